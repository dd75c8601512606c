"""A file's named arrays, whichever container holds them. Tensors are read only on request."""

import contextlib
import math
import re
import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Num, Shaped

from jaxnmt import limits
from jaxnmt.errors import JaxnmtError

METADATA = "special:model.yml"

# Training state, other tools' notes, an attention bias that the softmax cancels, and the fixed
# scales by which Bergamot quantises activations.
SKIPPED = re.compile(
    r"(adam|adadelta|adagrad|rmsprop|sgdmomentum)_.*|special:(?!model\.yml$).*"
    r"|history_errs|uidx|zipped_params|decoder_c_tt|.*_QuantMultA"
)
# Few enough to stay in cache, and enough that a reading thread seldom waits for the interpreter.
_CHUNK_VALUES = 1 << 20
_SLAB_ROWS = 16  # transposed together, they fill whole cache lines without evicting their own

Chunks: TypeAlias = Callable[[int], Iterator[Shaped[np.ndarray, " values"]]]
"""Yields a tensor's values in their stored order, so many at a time."""


class Tensor(NamedTuple):
    """What a file's headers say of one array."""

    shape: tuple[int, ...]
    dtype: np.dtype | None  # None for a type that NumPy lacks, such as Marian's packed matrices
    chunks: Chunks
    fortran_order: bool = False
    step: float | None = None  # of a quantised tensor: what the integer 1 stands for

    @property
    def is_real(self) -> bool:
        floating = self.dtype is not None and "float" in self.dtype.name  # bfloat16 too
        return floating or self.step is not None


class Tensors(dict[str, Tensor]):
    """An open file's tensors, by name."""

    def __init__(self, container: str) -> None:
        self.container = container  # what the content turned out to be, such as `.npz`
        self._reading = threading.Lock()  # threads take turns at the file, a chunk at a time

    def __missing__(self, name: str) -> Tensor:
        raise JaxnmtError(f"tensor {name!r} is missing")

    def any_match(self, pattern: str) -> bool:
        return any(re.search(pattern, name) for name in self)

    def matrix_shape(self, name: str) -> tuple[int, int]:
        shape = self[name].shape
        if len(shape) != 2 or 0 in shape:
            raise JaxnmtError(f"tensor {name!r} has shape {list(shape)}, but should be a matrix")
        return shape

    def read_bytes(self, name: str) -> bytes:
        tensor, limit = self[name], limits.MAX_MODEL_METADATA_BYTES
        if tensor.dtype is None or math.prod(tensor.shape) * tensor.dtype.itemsize > limit:
            raise JaxnmtError(f"{name} should be text of at most {limit:,} bytes")
        with decoding(name):
            return b"".join(chunk.tobytes() for chunk in tensor.chunks(limit))

    def read_rows(
        self, name: str, width: int, *, integers: bool = False
    ) -> Iterator[Num[np.ndarray, "some width"]]:
        """The tensor's values in their stored order, a few rows at a time.

        They are float32, unless a quantised tensor's own `integers` are asked for.
        """
        tensor = self[name]
        with decoding(name):
            chunks = tensor.chunks(max(_SLAB_ROWS, _CHUNK_VALUES // width) * width)
            while (chunk := self._next(chunks)) is not None:
                with np.errstate(all="ignore"):
                    values = chunk.astype(np.float32, copy=False)
                    if tensor.step is not None:
                        values *= np.float32(tensor.step)
                if not np.isfinite(values).all():
                    raise JaxnmtError(f"tensor {name!r} holds NaN or infinite values")
                yield (chunk if integers else values).reshape(-1, width)

    def read_into(self, name: str, out: Num[np.ndarray, "rows columns"]) -> None:
        """Fills `out`, which may be any view, of floats or of a quantised tensor's integers."""
        out = out.T if self[name].fortran_order else out
        transposing = out.strides[1] > out.itemsize
        for rows in self.read_rows(name, out.shape[1], integers=out.dtype == np.int8):
            place, out = out[: len(rows)], out[len(rows) :]
            step = _SLAB_ROWS if transposing else len(rows)
            for start in range(0, len(rows), step):
                place[start : start + step] = rows[start : start + step]

    def _next(self, chunks: Iterator[np.ndarray]) -> np.ndarray | None:
        with self._reading:
            return next(chunks, None)


@contextlib.contextmanager
def decoding(name: str | None = None) -> Iterator[None]:
    """Zip, zlib, pickle and NumPy report damage in a dozen exception types, with no common base."""
    try:
        yield
    except JaxnmtError:
        raise
    except Exception as error:
        what = "the file" if name is None else f"tensor {name!r}"
        cause = " ".join(str(error).split())[:100] or type(error).__name__
        raise JaxnmtError(f"{what} is cut off or corrupt ({cause})") from None
