"""What every sublayer is made of, and the simplest of them."""

import itertools
from collections.abc import Sequence

import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float

from jaxnmt.model.network import Dropout
from jaxnmt.model.transformer.architecture import Operations, TransformerArchitecture
from jaxnmt.ops.feed_forward import Affine, Norm, feed_forward, normalize

Rows = Float[Array, "rows width"]
Live = Bool[Array, " rows"]

_FUSED = ("an", "a", "n", "")


class Linear(nnx.Module):
    def __init__(self, inputs: int, outputs: int, *, bias: bool = True, rngs: nnx.Rngs) -> None:
        self.kernel = nnx.Param(nnx.initializers.glorot_uniform()(rngs.params(), (inputs, outputs)))
        self.bias = nnx.Param(jnp.zeros(outputs)) if bias else None

    @property
    def affine(self) -> Affine:
        return Affine(self.kernel.get_value(), None if self.bias is None else self.bias[...])

    def __call__(self, x: Rows, live: Live) -> Float[Array, "rows outputs"]:
        return feed_forward(x, [self.affine], live)


class LayerNorm(nnx.Module):
    def __init__(self, architecture: TransformerArchitecture) -> None:
        self.epsilon = architecture.epsilon
        self.scale = nnx.Param(jnp.ones(architecture.width))
        self.bias = nnx.Param(jnp.zeros(architecture.width))

    @property
    def norm(self) -> Norm:
        return Norm(self.scale[...], self.bias[...], self.epsilon)


class Wrapped(nnx.Module):
    """A sublayer or a stack, with Marian's operations before and after it."""

    def __init__(
        self, architecture: TransformerArchitecture, before: Operations, after: Operations
    ) -> None:
        self.architecture, self.before, self.after = architecture, before, after
        self.norm_before = LayerNorm(architecture) if "n" in before else None
        self.norm_after = LayerNorm(architecture) if "n" in after else None

    def enter(self, x: Rows) -> Rows:
        return _operate(self.before, x, x, self.norm_before)

    def leave(
        self,
        x: Rows,
        inner: Rows,
        maps: Sequence[Linear | None],
        live: Live,
        dropout: Dropout | None = None,
    ) -> Rows:
        """Takes `inner` through the last maps, if any, and joins it to the original input `x`."""
        chain = [linear.affine for linear in maps if linear is not None]
        activation = self.architecture.activation
        if dropout is None and self.after in _FUSED:
            residual = x if "a" in self.after else None
            norm = None if self.norm_after is None else self.norm_after.norm
            return feed_forward(
                inner, chain, live, activation=activation, residual=residual, norm=norm
            )
        y = feed_forward(inner, chain, live, activation=activation)
        return _operate(self.after, dropout(y) if dropout else y, x, self.norm_after)


class Sublayer(Wrapped):
    def __init__(self, architecture: TransformerArchitecture) -> None:
        super().__init__(architecture, architecture.before, architecture.after)


class FeedForward(Sublayer):
    def __init__(
        self, architecture: TransformerArchitecture, hidden: tuple[int, ...], *, rngs: nnx.Rngs
    ) -> None:
        super().__init__(architecture)
        widths = (architecture.width, *hidden, architecture.width)
        self.maps = nnx.List(Linear(*pair, rngs=rngs) for pair in itertools.pairwise(widths))

    def __call__(self, x: Rows, live: Live, dropout: Dropout | None = None) -> Rows:
        return self.leave(x, self.enter(x), list(self.maps), live, dropout)


def _operate(operations: Operations, y: Rows, original: Rows, layer: LayerNorm | None) -> Rows:
    for operation in operations:
        y = normalize(y, layer.norm) if operation == "n" and layer is not None else y + original
    return y
