"""Timing a loaded engine that is given one sentence at a time."""

import sys
import time
from collections.abc import Callable


def time_each(translate: Callable[[str], str]) -> None:
    """Prints the translations of standard input, and then the seconds that they took."""
    lines = sys.stdin.buffer.read().decode().split("\n")[:-1]
    for line in sorted(lines, key=len, reverse=True)[:: max(1, len(lines) // 20)]:
        translate(line)  # so that every size of sentence has been seen
    start = time.perf_counter()
    translations = [translate(line) for line in lines]
    seconds = time.perf_counter() - start
    sys.stdout.buffer.write("".join(f"{line}\n" for line in [*translations, seconds]).encode())
