"""What containers share: from a tensor's bytes to its `Chunks`."""

import math
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np
from jaxtyping import Shaped


def stream_chunks(
    read: Callable[[int], bytes | memoryview], size: int, dtype: np.dtype, count: int
) -> Iterator[Shaped[np.ndarray, " values"]]:
    """The `Chunks` of the next `size` values that `read` gives."""
    for left in range(size, 0, -count):
        yield np.frombuffer(read(min(left, count) * dtype.itemsize), dtype, min(left, count))


def reader_at(file: IO[bytes], offset: int) -> Callable[[int], bytes]:
    """Reads on from `offset`, wherever others move the file meanwhile."""

    def read(length: int) -> bytes:
        nonlocal offset
        file.seek(offset)
        offset += length
        return file.read(length)

    return read


def sliced_chunks(
    array: Any, shape: tuple[int, ...], count: int
) -> Iterator[Shaped[np.ndarray, " values"]]:
    """The `Chunks` of anything whose rows can be sliced. `count` is a whole number of rows."""
    rows = count // math.prod(shape[1:])
    for start in range(0, shape[0], rows):
        yield array[start : min(start + rows, shape[0])].ravel()


def check_length(shape: tuple[int, ...], dtype: np.dtype, length: int, *, padded: bool) -> None:
    spare = length - math.prod(shape) * dtype.itemsize
    if min(shape, default=0) < 0 or spare < 0 or (spare and not padded):
        raise ValueError(f"shape {list(shape)} does not match its {length:,} bytes")


def named_dtype(name: str) -> np.dtype:
    if name == "bfloat16":
        import ml_dtypes  # noqa: F401 (it teaches NumPy the name)
    return np.dtype(name)
