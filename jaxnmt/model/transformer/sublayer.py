"""What every sublayer is made of, and the simplest of them."""

import functools
from collections.abc import Sequence
from typing import Any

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

    def __call__(
        self, x: Rows, live: Live, before: Norm | None = None
    ) -> Float[Array, "rows outputs"]:
        return feed_forward(x, [self.affine], live, before=before)


class LayerNorm(nnx.Module):
    def __init__(self, architecture: TransformerArchitecture) -> None:
        self.epsilon = architecture.epsilon
        self.scale = nnx.Param(jnp.ones(architecture.width))
        self.bias = (
            nnx.Param(jnp.zeros(architecture.width)) if architecture.norm == "layer" else None
        )

    @property
    def norm(self) -> Norm:
        return Norm(self.scale[...], None if self.bias is None else self.bias[...], self.epsilon)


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
        inner: Float[Array, "rows inputs"],
        maps: Sequence[Linear | None],
        live: Live,
        dropout: Dropout | None = None,
        before: Norm | None = None,
    ) -> Rows:
        """Takes `inner` through the last maps, if any, and joins it to the original input `x`."""
        a, chain = self.architecture, [linear.affine for linear in maps if linear is not None]
        through = functools.partial(
            feed_forward, inner, chain, live, activation=a.activation, gated=a.gated, before=before
        )
        if dropout is None and (around := self._fused_after(x)):
            return through(**around)
        y = through()
        return _operate(self.after, dropout(y) if dropout else y, x, self.norm_after)

    def _fused_after(self, x: Rows) -> dict[str, Any] | None:
        """The keywords with which an operation does all that follows it, if it can."""
        if self.after not in _FUSED:
            return None
        norm = None if self.norm_after is None else self.norm_after.norm
        return {"residual": x if "a" in self.after else None, "after": norm}


class Sublayer(Wrapped):
    def __init__(self, architecture: TransformerArchitecture) -> None:
        super().__init__(architecture, architecture.before, architecture.after)

    def enter_through(self, linear: Linear, x: Rows, live: Live) -> Float[Array, "rows outputs"]:
        inner, norm = self._before_last_norm(x)
        return linear(inner, live, norm)

    def _before_last_norm(self, x: Rows) -> tuple[Rows, Norm | None]:
        """`enter`, but for a norm that the first map can apply on its way."""
        norm = None if self.norm_before is None else self.norm_before.norm
        return _operate(self.before[:-1], x, x, self.norm_before), norm


class FeedForward(Sublayer):
    def __init__(
        self, architecture: TransformerArchitecture, hidden: tuple[int, ...], *, rngs: nnx.Rngs
    ) -> None:
        super().__init__(architecture)
        a = architecture
        outputs = (*(2 * width if a.gated else width for width in hidden), a.width)
        shapes = zip((a.width, *hidden), outputs, strict=True)
        self.maps = nnx.List(Linear(*shape, bias=a.biases, rngs=rngs) for shape in shapes)

    def __call__(self, x: Rows, live: Live, dropout: Dropout | None = None) -> Rows:
        inner, norm = self._before_last_norm(x)
        return self.leave(x, inner, list(self.maps), live, dropout, norm)


def _operate(operations: Operations, y: Rows, original: Rows, layer: LayerNorm | None) -> Rows:
    for operation in operations:
        y = normalize(y, layer.norm) if operation == "n" and layer is not None else y + original
    return y
