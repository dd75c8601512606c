"""The kernels that training uses: float32, on plain arrays, and each with its gradients."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from cpu_kernels import ops

_BLOCK_CLASSES = 256

Saved = tuple[Array, ...]


@jax.custom_vjp
def dense(
    x: Float[Array, "rows inputs"],
    matrix: Float[Array, "inputs outputs"],
    bias: Float[Array, " outputs"],
) -> Float[Array, "rows outputs"]:
    """x @ matrix + bias."""
    return jax.ffi.ffi_call("jaxnmt_dense", ops.floats(len(x), len(bias)))(x, matrix, bias)


def _dense_forward(x: Array, matrix: Array, bias: Array) -> tuple[Array, Saved]:
    return dense(x, matrix, bias), (x, matrix)


def _dense_backward(saved: Saved, d_y: Array) -> tuple[Array, ...]:
    x, matrix = saved
    call = jax.ffi.ffi_call("jaxnmt_dense_gradients", _like(x, matrix, matrix[0]))
    return tuple(call(x, matrix, d_y))


dense.defvjp(_dense_forward, _dense_backward)


@jax.custom_vjp
def attend(
    query: Float[Array, "rows width"],
    vector: Float[Array, " width"],
    keys: Float[Array, "time rows width"],
    values: Float[Array, "time rows width"],
    lengths: Int[Array, " rows"],
) -> tuple[Float[Array, "rows width"], Float[Array, "rows time"]]:
    """The attended values and their weights, where row i reads sentence i."""
    sentence, live = jnp.arange(len(query)), jnp.ones(len(query), bool)
    return ops.attend(query, vector, keys, values, lengths, sentence, live)


def _attend_forward(*inputs: Array) -> tuple[tuple[Array, Array], Saved]:
    attended, weights = attend(*inputs)
    return (attended, weights), (*inputs, weights)


def _attend_backward(saved: Saved, d_outputs: tuple[Array, Array]) -> tuple[Array | None, ...]:
    query, _, keys, _, _, weights = saved
    call = jax.ffi.ffi_call("jaxnmt_attend_gradients", _like(query, query, keys))
    d_query, d_vectors, d_keys = call(*saved, *d_outputs)
    # Left to XLA, which fuses this product into the sum over time steps.
    d_values = weights.T[..., None] * d_outputs[0][None]
    return d_query, d_vectors.sum(axis=0), d_keys, d_values, None


attend.defvjp(_attend_forward, _attend_backward)


@jax.custom_vjp
def log_partition_and_mean(
    x: Float[Array, "rows width"],
    table: Float[Array, "classes width"],
    bias: Float[Array, " classes"],
) -> tuple[Float[Array, " rows"], Float[Array, " rows"]]:
    """The log-sum-exp and the mean of each row of x @ table.T + bias."""
    return _partition_forward(x, table, bias)[0]


def _partition_forward(x: Array, table: Array, bias: Array) -> tuple[tuple[Array, Array], Saved]:
    per_row = ops.floats(len(x))
    blocks = ops.floats(-(-len(table) // _BLOCK_CLASSES), len(x), _BLOCK_CLASSES)
    call = jax.ffi.ffi_call("jaxnmt_partition", (per_row, per_row, blocks))
    log_partition, mean, logits = call(x, table, bias)
    return (log_partition, mean), (x, table, logits, log_partition)


def _partition_backward(saved: Saved, d_outputs: tuple[Array, Array]) -> tuple[Array, ...]:
    x, table, _, _ = saved
    call = jax.ffi.ffi_call("jaxnmt_partition_gradients", _like(x, table, table[:, 0]))
    return tuple(call(*saved, *d_outputs))


log_partition_and_mean.defvjp(_partition_forward, _partition_backward)


def _like(*arrays: Array) -> list[jax.ShapeDtypeStruct]:
    return [ops.floats(*x.shape) for x in arrays]
