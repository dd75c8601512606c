"""The kernels as JAX functions, and the packing of their weights."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt8

from cpu_kernels.library import load

_PANEL_WIDTH = 16


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class PackedMatrix:
    """An [inputs, outputs] matrix, laid out in the order that `matmul` reads it."""

    panels: UInt8[Array | np.ndarray, "panels bytes"]
    outputs: int = dataclasses.field(metadata={"static": True})
    int8: bool = dataclasses.field(metadata={"static": True})


def pack_matrix(matrix: Float[np.ndarray, "inputs outputs"], *, int8: bool) -> PackedMatrix:
    matrix = np.ascontiguousarray(matrix, np.float32)
    inputs, outputs = matrix.shape
    count, size = -(-outputs // _PANEL_WIDTH), load().jaxnmt_matrix_panel_bytes(inputs, int8)
    panels = _aligned_zeros(count * size).reshape(count, size)
    load().jaxnmt_pack_matrix(matrix.ctypes.data, inputs, outputs, int8, panels.ctypes.data)
    return PackedMatrix(panels, outputs, int8)


def pack_screen(
    table: Float[np.ndarray, "classes width"], bias: Float[np.ndarray, " classes"], *, listed: bool
) -> UInt8[np.ndarray, " bytes"]:
    """An eight-bit copy of an output layer, for use with shortlists (`listed`) or without."""
    table, bias = (np.ascontiguousarray(x, np.float32) for x in (table, bias))
    screen = _aligned_zeros(load().jaxnmt_screen_bytes(*table.shape, listed))
    load().jaxnmt_pack_screen(
        table.ctypes.data, bias.ctypes.data, *table.shape, listed, screen.ctypes.data
    )
    return screen


def matmul(
    x: Float[Array, "rows inputs"],
    matrix: PackedMatrix,
    bias: Float[Array, " outputs"] | None,
    live: Bool[Array, " rows"],
) -> Float[Array, "rows outputs"]:
    """x @ matrix + bias. Dead rows are zero."""
    target = "jaxnmt_matmul_int8" if matrix.int8 else "jaxnmt_matmul_float32"
    call = jax.ffi.ffi_call(target, floats(len(x), matrix.outputs))
    return call(x, matrix.panels, _or_empty(bias, jnp.float32, 1), live)


def attend(
    query: Float[Array, "rows width"],
    vector: Float[Array, " width"],
    keys: Float[Array, "time sentences width"],
    values: Float[Array, "time sentences width"],
    lengths: Int[Array, " sentences"],
    sentence: Int[Array, " rows"],
    live: Bool[Array, " rows"],
) -> tuple[Float[Array, "rows width"], Float[Array, "rows time"]]:
    """The attended values and their weights. Dead rows are zero."""
    call = jax.ffi.ffi_call("jaxnmt_attend", (floats(*query.shape), floats(len(query), len(keys))))
    attended, weights = call(query, vector, keys, values, lengths, sentence, live)
    return attended, weights


def best_classes(
    x: Float[Array, "rows width"],
    table: Float[Array, "classes width"],
    bias: Float[Array, " classes"],
    banned: Bool[Array, " classes"],
    k: int,
    *,
    softmax: bool,
    screen: UInt8[Array, " bytes"] | None,
    shortlists: Int[Array, "sentences listed"] | None,
    sentence: Int[Array, " rows"],
    live: Bool[Array, " rows"],
) -> tuple[Float[Array, "rows k"], Int[Array, "rows k"]]:
    """The k best log-probabilities and ids. Without `softmax`, each class found scores zero."""
    results = (floats(len(x), k), jax.ShapeDtypeStruct((len(x), k), jnp.int32))
    optional = _or_empty(screen, jnp.uint8, 1), _or_empty(shortlists, jnp.int32, 2)
    log_probs, ids = jax.ffi.ffi_call("jaxnmt_best_classes", results)(
        x, table, bias, banned, *optional, sentence, live, softmax=softmax
    )
    return log_probs, ids


def logits(
    x: Float[Array, "rows width"],
    table: Float[Array, "classes width"],
    bias: Float[Array, " classes"],
    *,
    shortlists: Int[Array, "sentences listed"] | None,
    sentence: Int[Array, " rows"],
    live: Bool[Array, " rows"],
) -> Float[Array, "rows columns"]:
    """Every class's logit, or those of each row's shortlist. Padding and dead rows are zero."""
    columns = len(table) if shortlists is None else shortlists.shape[1]
    call = jax.ffi.ffi_call("jaxnmt_logits", floats(len(x), columns))
    return call(x, table, bias, _or_empty(shortlists, jnp.int32, 2), sentence, live)


def floats(*shape: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, jnp.float32)


def _or_empty(x: Array | None, dtype: jax.typing.DTypeLike, rank: int) -> Array:
    return jnp.zeros((0,) * rank, dtype) if x is None else x


def _aligned_zeros(size: int) -> UInt8[np.ndarray, " size"]:
    """On a cache line, which also lets JAX use the memory without a copy."""
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size]
