"""What only a program, and never a library, may do to its process."""

import contextlib
import gc
import logging
import os
import signal
import sys
from typing import NoReturn


def start() -> None:
    """Call before NumPy is imported."""
    # Reading a config imports NumPy, so cpu-threads is not known yet. One thread is within any
    # limit, and enough: no model runs on BLAS.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ[name] = "1"
    # Importing JAX makes a great many objects and no garbage.
    gc.set_threshold(100_000)
    # Ctrl-C ends us at once, even inside an import or a compiler.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    logging.getLogger().addHandler(logging.NullHandler())  # keeps other libraries' logs away


def limit_threads(cpu_threads: int) -> None:
    """Sizes XLA's thread pool, unless JAX has started already."""
    if cpu_threads and "jax" not in sys.modules:
        os.environ["PJRT_NPROC"] = str(min(cpu_threads, os.cpu_count() or 1))
        os.environ["JAX_PLATFORMS"] = "cpu"  # and no GPU's memory is claimed


def leave(status: int) -> NoReturn:
    """Exits without tearing JAX down, or waiting for a batch or a reader that nobody needs."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with contextlib.suppress(OSError):
            stream.flush()
    os._exit(status)
