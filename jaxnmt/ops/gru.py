"""One step of a GRU (Cho et al. 2014). Blocks of gates are ordered reset, update, candidate."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

import cpu_kernels
from jaxnmt.ops.matmul import Matrix, matmul


def gru(
    driven: Float[Array, "rows gates"],
    hidden: Float[Array, "rows width"],
    matrix: Matrix,
    bias: Float[Array, " gates"] | None,
    live: Bool[Array, " rows"] | None,
) -> Float[Array, "rows width"]:
    """The next state, given the input's projection. Rows that are not `live` may be skipped."""
    if isinstance(matrix, cpu_kernels.PackedMatrix):
        live = jnp.ones(len(hidden), bool) if live is None else live
        return cpu_kernels.recurrent.gru(driven, hidden, matrix, bias, live)
    return gate(driven, matmul(hidden, matrix, bias, live), hidden)


def gate(
    driven: Float[Array, "rows gates"],
    recurrent: Float[Array, "rows gates"],
    hidden: Float[Array, "rows width"],
) -> Float[Array, "rows width"]:
    """The next state, given both projections."""
    x_reset, x_update, x_new = jnp.split(driven, 3, axis=-1)
    h_reset, h_update, h_new = jnp.split(recurrent, 3, axis=-1)
    new = jnp.tanh(x_new + jax.nn.sigmoid(x_reset + h_reset) * h_new)
    return new + jax.nn.sigmoid(x_update + h_update) * (hidden - new)
