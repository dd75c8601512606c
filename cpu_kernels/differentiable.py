"""The kernels that training uses: float32, on plain arrays, and each with its gradients.

Rows that are not `live` are zero in every result, and add nothing to any gradient.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from cpu_kernels import recurrent
from cpu_kernels.calls import call, floats

_BLOCK_CLASSES = 256

Saved = tuple[Array, ...]
Gradients = tuple[Array | None, ...]  # None for integers and masks


@jax.custom_vjp
def dense(
    x: Float[Array, "rows inputs"],
    matrix: Float[Array, "inputs outputs"],
    bias: Float[Array, " outputs"],
    live: Bool[Array, " rows"],
) -> Float[Array, "rows outputs"]:
    """x @ matrix + bias."""
    return call("dense", floats(len(x), len(bias)), x, matrix, bias, live)


def _dense_forward(x: Array, matrix: Array, bias: Array, live: Array) -> tuple[Array, Saved]:
    return dense(x, matrix, bias, live), (x, matrix, live)


def _dense_backward(saved: Saved, d_y: Array) -> Gradients:
    x, matrix, _ = saved
    results = floats(*x.shape), floats(*matrix.shape), floats(matrix.shape[1])
    return *call("dense_gradients", results, *saved, d_y), None


dense.defvjp(_dense_forward, _dense_backward)


@jax.custom_vjp
def attend(
    query: Float[Array, "rows width"],
    vector: Float[Array, " width"],
    keys: Float[Array, "time rows width"],
    values: Float[Array, "time rows width"],
    lengths: Int[Array, " rows"],
    live: Bool[Array, " rows"],
) -> tuple[Float[Array, "rows width"], Float[Array, "rows time"]]:
    """The attended values and their weights, where row i reads sentence i."""
    sentence = jnp.arange(len(query))
    return recurrent.attend(query, vector, keys, values, lengths, sentence, live)


def _attend_forward(*inputs: Array) -> tuple[tuple[Array, Array], Saved]:
    attended, weights = attend(*inputs)
    return (attended, weights), (*inputs, weights)


def _attend_backward(saved: Saved, d_outputs: tuple[Array, Array]) -> Gradients:
    query, _, keys, *_, weights = saved
    results = floats(*query.shape), floats(*query.shape), floats(*keys.shape)
    d_query, d_vectors, d_keys = call("attend_gradients", results, *saved, *d_outputs)
    # Left to XLA, which fuses this product into the sum over time steps.
    d_values = weights.T[..., None] * d_outputs[0][None]
    return d_query, d_vectors.sum(axis=0), d_keys, d_values, None, None


attend.defvjp(_attend_forward, _attend_backward)


@jax.custom_vjp
def log_partition_and_mean(
    x: Float[Array, "rows width"],
    table: Float[Array, "classes width"],
    bias: Float[Array, " classes"],
    live: Bool[Array, " rows"],
) -> tuple[Float[Array, " rows"], Float[Array, " rows"]]:
    """The log-sum-exp and the mean of each row of x @ table.T + bias."""
    return _partition_forward(x, table, bias, live)[0]


def _partition_forward(
    x: Array, table: Array, bias: Array, live: Array
) -> tuple[tuple[Array, Array], Saved]:
    blocks = floats(-(-len(table) // _BLOCK_CLASSES), len(x), _BLOCK_CLASSES)
    results = floats(len(x)), floats(len(x)), blocks
    log_partition, mean, logits = call("partition", results, x, table, bias, live)
    return (log_partition, mean), (x, table, live, logits, log_partition)


def _partition_backward(saved: Saved, d_outputs: tuple[Array, Array]) -> Gradients:
    x, table, *_ = saved
    results = floats(*x.shape), floats(*table.shape), floats(len(table))
    return *call("partition_gradients", results, *saved, *d_outputs), None


log_partition_and_mean.defvjp(_partition_forward, _partition_backward)
