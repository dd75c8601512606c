"""A chain of affine maps, with the residual connection and layer normalisation that follow it."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

import cpu_kernels
from jaxnmt.ops.matmul import Matrix, matmul

_ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "relu": jax.nn.relu,
    "swish": jax.nn.swish,
    "gelu": functools.partial(jax.nn.gelu, approximate=False),
}


class Affine(NamedTuple):
    matrix: Matrix
    bias: Float[Array, " outputs"] | None


class Norm(NamedTuple):
    scale: Float[Array, " width"]
    bias: Float[Array, " width"]
    epsilon: float


def feed_forward(
    x: Float[Array, "rows inputs"],
    maps: Sequence[Affine],
    live: Bool[Array, " rows"],
    *,
    activation: str = "relu",
    residual: Float[Array, "rows outputs"] | None = None,
    norm: Norm | None = None,
    dtype: jax.typing.DTypeLike = jnp.float32,
) -> Float[Array, "rows outputs"]:
    """norm(residual + maps(x)), with the activation between one map and the next.

    Rows that are not `live` may be skipped.
    """
    if maps and isinstance(maps[0].matrix, cpu_kernels.PackedMatrix):
        fused: Callable[..., Array] = cpu_kernels.feed_forward
        return fused(
            x, maps, live, activation=activation, residual=residual, norm=norm, dtype=dtype
        )

    for index, (matrix, bias) in enumerate(maps):
        x = matmul(_ACTIVATIONS[activation](x) if index else x, matrix, bias, live)
    if residual is not None:
        x += residual
    return (x if norm is None else normalize(x, norm)).astype(dtype)


def normalize(x: Float[Array, "rows width"], norm: Norm) -> Float[Array, "rows width"]:
    centred = x - x.mean(axis=-1, keepdims=True)
    variance = jnp.square(centred).mean(axis=-1, keepdims=True)
    return centred * jax.lax.rsqrt(variance + norm.epsilon) * norm.scale[None] + norm.bias[None]
