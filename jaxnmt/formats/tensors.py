"""A file's named arrays, whichever container holds them. Tensors are read only on request."""

import contextlib
import math
import re
from collections.abc import Callable, Iterator
from typing import IO, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float32, Shaped

from jaxnmt import limits
from jaxnmt.errors import JaxnmtError

METADATA = "special:model.yml"

# Training state, other tools' notes, an attention bias that the softmax cancels, and the fixed
# scales by which Bergamot quantises activations.
SKIPPED = re.compile(
    r"(adam|adadelta|adagrad|rmsprop|sgdmomentum)_.*|special:(?!model\.yml$).*"
    r"|history_errs|uidx|zipped_params|decoder_c_tt|.*_QuantMultA"
)
_CHUNK_VALUES = 1 << 16  # few enough to stay in cache while they are checked and placed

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

    def read_into(self, name: str, out: Float32[np.ndarray, "rows columns"]) -> None:
        """Fills `out`, which may be any view."""
        for place, values in self._beside(name, out):
            place[...] = values

    def equals(self, name: str, array: Float32[np.ndarray, "rows columns"]) -> bool:
        """Compares without holding the tensor in memory."""
        same_shape = self[name].shape == array.shape and self[name].is_real
        return same_shape and all(np.array_equal(*pair) for pair in self._beside(name, array))

    def _beside(
        self, name: str, array: Float32[np.ndarray, "rows columns"]
    ) -> Iterator[tuple[Float32[np.ndarray, "some columns"], Float32[np.ndarray, "some columns"]]]:
        """Successive parts of `array`, each with the tensor's values for it."""
        tensor = self[name]
        array = array.T if tensor.fortran_order else array
        rows = max(1, _CHUNK_VALUES // array.shape[1])
        parts = (array[start : start + rows] for start in range(0, len(array), rows))
        with decoding(name):
            for part, chunk in zip(parts, tensor.chunks(rows * array.shape[1]), strict=True):
                with np.errstate(all="ignore"):
                    values = chunk.astype(np.float32, copy=False)
                    if tensor.step is not None:
                        values *= np.float32(tensor.step)
                if not np.isfinite(values).all():
                    raise JaxnmtError(f"tensor {name!r} holds NaN or infinite values")
                yield part, values.reshape(part.shape)


def stream_chunks(
    data: IO[bytes], shape: tuple[int, ...], dtype: np.dtype, count: int
) -> Iterator[Shaped[np.ndarray, " values"]]:
    """The `Chunks` of a tensor that starts where `data` stands."""
    for left in range(math.prod(shape), 0, -count):
        yield np.frombuffer(data.read(min(left, count) * dtype.itemsize), dtype, min(left, count))


def check_length(shape: tuple[int, ...], dtype: np.dtype, length: int, *, padded: bool) -> None:
    spare = length - math.prod(shape) * dtype.itemsize
    if min(shape, default=0) < 0 or spare < 0 or (spare and not padded):
        raise ValueError(f"shape {list(shape)} does not match its {length:,} bytes")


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
