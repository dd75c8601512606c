"""Telling linear work from quadratic, whatever the machine and its load."""

import gc
import time


def is_linear(work, size):
    """`work(16 * size)` may take 48 times the CPU time, where a square would take 256 times.

    A disturbance can only make linear work look slow, so the best of a few tries counts.
    """

    def seconds(size):
        start = time.thread_time()
        work(size)
        return time.thread_time() - start

    gc.disable()  # its passes cost by all that other tests have left in the process
    try:
        return any(48 * seconds(size) + 0.2 > seconds(16 * size) for _ in range(4))
    finally:
        gc.enable()
