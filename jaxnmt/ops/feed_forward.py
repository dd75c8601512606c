"""A chain of affine maps, with the residual connection and normalisations around it."""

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
    "gelu-tanh": functools.partial(jax.nn.gelu, approximate=True),
}


class Affine(NamedTuple):
    matrix: Matrix
    bias: Float[Array, " outputs"] | None


class Norm(NamedTuple):
    """Layer normalisation or, with no bias, RMS normalisation (Zhang and Sennrich 2019)."""

    scale: Float[Array, " _width"]
    bias: Float[Array, " _width"] | None
    epsilon: float


def feed_forward(
    x: Float[Array, "rows inputs"],
    maps: Sequence[Affine],
    live: Bool[Array, " rows"],
    *,
    activation: str = "relu",
    gated: bool = False,
    residual: Float[Array, "rows outputs"] | None = None,
    before: Norm | None = None,
    after: Norm | None = None,
    dtype: jax.typing.DTypeLike = jnp.float32,
) -> Float[Array, "rows outputs"]:
    """after(residual + maps(before(x))), with the activation between one map and the next.

    If `gated`, the first half of a hidden layer is activated, and multiplies the second (Shazeer
    2020). Rows that are not `live` may be skipped.
    """
    if maps and isinstance(maps[0].matrix, cpu_kernels.PackedMatrix):
        fused: Callable[..., Array] = cpu_kernels.feed_forward
        around = {"residual": residual, "before": before, "after": after}
        return fused(x, maps, live, activation=activation, gated=gated, **around, dtype=dtype)

    def activate(x: Array) -> Array:
        if not gated:
            return _ACTIVATIONS[activation](x)
        gates, values = jnp.split(x, 2, axis=-1)
        return _ACTIVATIONS[activation](gates) * values

    x = normalize(x, before)
    for index, (matrix, bias) in enumerate(maps):
        x = matmul(activate(x) if index else x, matrix, bias, live)
    return normalize(x if residual is None else x + residual, after).astype(dtype)


def normalize(x: Float[Array, "rows width"], norm: Norm | None) -> Float[Array, "rows width"]:
    if norm is None:
        return x
    if norm.bias is not None:
        x = x - x.mean(axis=-1, keepdims=True)
    variance = jnp.square(x).mean(axis=-1, keepdims=True)
    scaled = x * jax.lax.rsqrt(variance + norm.epsilon) * norm.scale[None]
    return scaled if norm.bias is None else scaled + norm.bias[None]
