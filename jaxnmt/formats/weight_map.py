"""Maps that say which of a file's tensors make up each weight, and their use both ways."""

import functools
import math
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float32, Num
from numpy.typing import DTypeLike

from jaxnmt import limits
from jaxnmt.errors import JaxnmtError
from jaxnmt.formats.tensors import METADATA, Tensors
from jaxnmt.model.architecture import Weights
from jaxnmt.ops.table import Quantised, Table

_ALIGNMENT = 64  # at which XLA on a CPU takes a buffer without copying it
_MOST_READ_AHEAD = 1 << 28  # values: a gigabyte


class Part(NamedTuple):
    """A tensor that supplies some columns of a weight."""

    name: str | None  # None for columns that are zero, and stored nowhere
    shape: tuple[int, ...]  # of those columns
    blocks: tuple[int, ...] = (0,)  # the tensor's equal column blocks, in our order
    spare_blocks: int = 0  # further blocks, stored and never used
    transposed: bool = False

    @property
    def stored_shape(self) -> tuple[int, int]:
        """A vector is one row."""
        rows, columns = (1, *self.shape)[-2:]
        columns += columns // len(self.blocks) * self.spare_blocks
        return (columns, rows) if self.transposed else (rows, columns)


WeightMap: TypeAlias = dict[str, list[Part]]
"""Each weight is its parts, side by side."""


class Unread(NamedTuple):
    """A weight that is still in its file, so that it can be converted before the next is read."""

    shape: tuple[int, ...]
    read: Callable[..., Table]  # may be given the type of float to read it in


def under(path: str, weights: WeightMap) -> WeightMap:
    return {f"{path}/{name}": parts for name, parts in weights.items()}


def read_weights(
    weight_map: WeightMap,
    tensors: Tensors,
    ignored: Collection[str] = (),
    *,
    compact: bool = False,
    enough: Callable[[], bool] = lambda: False,
) -> Weights:
    """Checks every tensor's header, then reads each straight into its place.

    If `compact`, a matrix whose parts are all in eight bits stays so, one that is stored transposed
    stays so in memory, and most of a large model is left `Unread`. So is all the rest, once there
    is `enough`.
    """
    stored = {part.name: part for parts in weight_map.values() for part in parts if part.name}
    for name, part in stored.items():
        _check_header(name, part, tensors)
    if unused := sorted(tensors.keys() - {*stored, *ignored, METADATA}):
        others = f" (and {len(unused) - 1} more)" if len(unused) > 1 else ""
        raise JaxnmtError(f"tensor {unused[0]!r}{others} is not used by this kind of model")
    if sum(math.prod(part.shape) for part in stored.values()) > limits.MAX_MODEL_PARAMETERS:
        raise JaxnmtError(f"the model has over {limits.MAX_MODEL_PARAMETERS:,} parameters")

    weights: Weights = {}
    values = 0
    for name, parts in weight_map.items():
        weight = Unread(_shape(parts), functools.partial(_read, parts, tensors, compact))
        size = math.prod(weight.shape)
        huge = size > _MOST_READ_AHEAD // 4  # and perhaps wanted in fewer bits
        if compact and (huge or values + size > _MOST_READ_AHEAD or enough()):
            weights[name] = weight
        else:
            weights[name], values = weight.read(), values + size
    return weights


def _read(
    parts: list[Part], tensors: Tensors, compact: bool, floats: DTypeLike = np.float32
) -> Table:
    shape = _shape(parts)
    steps = [tensors[x.name].step for x in parts if x.name and tensors[x.name].dtype == np.int8]
    integers = compact and len(shape) == 2 and len(steps) == len(parts)
    dtype = np.dtype(np.int8 if integers else floats)
    transposed = compact and all(part.transposed for part in parts)
    weight = _aligned(shape[::-1], dtype).T if transposed else _aligned(shape, dtype)
    for part, columns in _columns(parts, weight):
        if part.name is None:
            columns[...] = 0
        elif part.blocks == (0,) and not part.spare_blocks:
            tensors.read_into(part.name, columns.T if part.transposed else columns)
        else:
            whole = np.empty(part.stored_shape, weight.dtype)
            tensors.read_into(part.name, whole)
            blocks = np.hsplit(whole, len(part.blocks) + part.spare_blocks)
            np.concatenate([blocks[index] for index in part.blocks], axis=1, out=columns)
    if not integers:
        return weight
    return Quantised(weight, np.repeat(np.array(steps, np.float32), [x.shape[1] for x in parts]))


def to_tensors(
    weight_map: WeightMap, weights: Weights, *, flat_vectors: bool
) -> dict[str, Float32[np.ndarray, "..."]]:
    """The inverse of `read_weights`."""
    if odd := sorted(weight_map.keys() ^ weights.keys()):
        state = "is missing" if odd[0] in weight_map else "is not part of the architecture"
        raise JaxnmtError(f"weight {odd[0]!r} {state}")
    tensors = {}
    for weight, parts in weight_map.items():
        array = np.asarray(weights[weight], np.float32)
        if array.shape != _shape(parts):
            raise JaxnmtError(f"weight {weight!r} has shape {array.shape}, not {_shape(parts)}")
        if not np.isfinite(array).all():
            raise JaxnmtError(f"weight {weight!r} holds NaN or infinite values")
        for part, columns in _columns(parts, array):
            if part.name is None:
                if columns.any():
                    raise JaxnmtError(f"weight {weight!r} has values where the format has zeros")
                continue
            ours = np.hsplit(columns, len(part.blocks))
            theirs = [ours[index] for index in np.argsort(part.blocks)]
            tensor = np.hstack(theirs + [np.ones_like(ours[0])] * part.spare_blocks)
            if part.transposed:
                tensor = tensor.T
            elif flat_vectors and array.ndim == 1:
                tensor = tensor[0]
            tensors[part.name] = tensor
    return tensors


def _check_header(name: str, part: Part, tensors: Tensors) -> None:
    shape, dtype = tensors[name].shape, tensors[name].dtype
    if not tensors[name].is_real:
        raise JaxnmtError(f"tensor {name!r} holds {dtype or 'packed'} values, not floating point")
    expected = part.stored_shape
    size = math.prod(expected)
    if shape not in ([(size,), (1, size), (size, 1)] if len(part.shape) == 1 else [expected]):
        raise JaxnmtError(f"tensor {name!r} has shape {list(shape)}, not {list(expected)}")


def _shape(parts: list[Part]) -> tuple[int, ...]:
    return (*parts[0].shape[:-1], sum(part.shape[-1] for part in parts))


def _columns(
    parts: list[Part], weight: Num[np.ndarray, "..."]
) -> Iterator[tuple[Part, Num[np.ndarray, "rows columns"]]]:
    ends = np.cumsum([part.shape[-1] for part in parts])
    return zip(parts, np.hsplit(np.atleast_2d(weight), ends[:-1]), strict=True)


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> Num[np.ndarray, "..."]:
    size = math.prod(shape) * dtype.itemsize
    try:
        memory = np.empty(size + _ALIGNMENT, np.uint8)
    except MemoryError:
        raise JaxnmtError(f"no memory for a weight of shape {list(shape)}") from None
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)
