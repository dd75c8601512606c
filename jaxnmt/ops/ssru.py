"""One step of an SSRU (Kim et al. 2019). Its projection is ordered candidate, forget."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

import cpu_kernels
from jaxnmt.ops.feed_forward import Affine, Norm, feed_forward, normalize


def ssru(
    x: Float[Array, "rows width"],
    cell: Float[Array, "rows width"],
    projection: Affine,
    live: Bool[Array, " rows"],
    *,
    residual: Float[Array, "rows width"] | None = None,
    before: Norm | None = None,
    after: Norm | None = None,
) -> tuple[Float[Array, "rows width"], Float[Array, "rows width"]]:
    """after(residual + relu(the next cell)), and that cell. Rows not `live` may be skipped."""
    matrix, bias = projection
    if isinstance(matrix, cpu_kernels.PackedMatrix):
        return cpu_kernels.recurrent.ssru(x, cell, matrix, bias, live, residual, before, after)
    cell = blend(cell, feed_forward(x, [projection], live, before=before))
    y = jax.nn.relu(cell)
    return normalize(y if residual is None else y + residual, after), cell


def blend(
    cell: Float[Array, "rows width"], projected: Float[Array, "rows gates"]
) -> Float[Array, "rows width"]:
    """The next cell."""
    new, forget = jnp.split(projected, 2, axis=-1)
    return new + jax.nn.sigmoid(forget) * (cell - new)
