"""Memory for packed weights. All of it starts on a cache line, so JAX uses it without a copy."""

import threading

import numpy as np
from jaxtyping import UInt8

_LINE = 64


def aligned_zeros(size: int) -> UInt8[np.ndarray, " {size}"]:
    memory = np.zeros(size + _LINE, np.uint8)
    start = -memory.ctypes.data % _LINE
    return memory[start : start + size]


class Arena:
    """Keeps one model's matrices side by side, in slabs.

    Each step reads all of them, which takes fewer address translations from huge pages, and NumPy
    asks for those only for large arrays. The unused end of a slab is never touched, so is free.
    """

    def __init__(self, slab_bytes: int = 64 << 20) -> None:
        self._slab_bytes = slab_bytes
        self._unused = aligned_zeros(0)
        self._taking = threading.Lock()

    def zeros(self, size: int) -> UInt8[np.ndarray, " {size}"]:
        with self._taking:
            if size > len(self._unused):
                self._unused = aligned_zeros(max(size, self._slab_bytes))
            taken, self._unused = self._unused[:size], self._unused[size + -size % _LINE :]
        return taken
