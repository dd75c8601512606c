"""The projection that every other module is made of."""

import itertools

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float

from jaxnmt.model.recurrent.architecture import NormStyle
from jaxnmt.ops.matmul import Matrix, matmul

_EPSILON = {"marian": 1e-9, "marian-multiplicative": 1e-9, "nematus": 1e-5}


class Dense(nnx.Module):
    """xW + b, with either tool's layer normalisation.

    `groups` are the widths of the output's parts, which are normalised one by one.
    """

    def __init__(
        self,
        inputs: int,
        groups: tuple[int, ...],
        *,
        bias: bool = True,
        norm: NormStyle | None = None,
        rngs: nnx.Rngs,
    ) -> None:
        outputs = sum(groups)
        self.groups = groups
        self.norm = norm
        self.kernel = nnx.Param(nnx.initializers.glorot_uniform()(rngs.params(), (inputs, outputs)))
        self.bias = nnx.Param(jnp.zeros(outputs)) if bias else None
        self.scale = nnx.Param(jnp.ones(outputs)) if norm else None
        self.shift = nnx.Param(jnp.zeros(outputs)) if norm == "nematus" else None

    @property
    def matrix(self) -> Matrix:
        return self.kernel.get_value()

    @property
    def affine(self) -> tuple[Matrix, Float[Array, " outputs"] | None]:
        """The matrix and the bias, which without a `norm` are all there is."""
        return self.matrix, _value(self.bias)

    def __call__(
        self,
        x: Float[Array, "*rows inputs"],
        live: Bool[Array, "*rows"] | None = None,
        product: Float[Array, "*rows outputs"] | None = None,
    ) -> Float[Array, "*rows outputs"]:
        """Rows that are not `live` may be skipped, and then hold arbitrary finite values.

        `product` is xW, if it is known already.
        """
        before, after = (None, self.bias) if self.norm == "marian" else (self.bias, self.shift)
        if product is None:
            y = matmul(x, self.matrix, _value(before), live)
        else:
            y = _plus(product, before)
        if self.norm is None or self.scale is None:
            return y

        parts = jnp.split(y, list(itertools.accumulate(self.groups[:-1])), axis=-1)
        y = jnp.concatenate([_standardize(part, _EPSILON[self.norm]) for part in parts], axis=-1)
        return _plus(y * jnp.broadcast_to(self.scale[...], y.shape), after)


def _plus(
    y: Float[Array, "*rows outputs"], bias: nnx.Param | None
) -> Float[Array, "*rows outputs"]:
    return y if bias is None else y + jnp.broadcast_to(bias[...], y.shape)


def _value(param: nnx.Param | None) -> Float[Array, " outputs"] | None:
    return None if param is None else param[...]


def _standardize(x: Float[Array, "*rows width"], epsilon: float) -> Float[Array, "*rows width"]:
    centred = x - x.mean(axis=-1, keepdims=True)
    return centred * jax.lax.rsqrt(jnp.square(centred).mean(axis=-1, keepdims=True) + epsilon)
