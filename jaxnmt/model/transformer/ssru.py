"""The simpler simple recurrent unit, in place of self-attention (Kim et al. 2019, section 3.1)."""

import functools

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool

from jaxnmt.model.network import Dropout
from jaxnmt.model.transformer.architecture import TransformerArchitecture
from jaxnmt.model.transformer.sublayer import Linear, Live, Rows, Sublayer
from jaxnmt.ops.feed_forward import Affine, feed_forward
from jaxnmt.ops.ssru import blend, ssru


class Ssru(Sublayer):
    def __init__(self, architecture: TransformerArchitecture, *, rngs: nnx.Rngs) -> None:
        super().__init__(architecture)
        width = architecture.width
        self.gates = Linear(width, 2 * width, bias=False, rngs=rngs)  # candidate, then forget
        self.forget_bias = nnx.Param(jnp.zeros(width))
        self.out = Linear(width, width, rngs=rngs) if architecture.ssru_projection else None

    def __call__(self, x: Rows, mask: Bool[Array, "sentences time"], dropout: Dropout) -> Rows:
        def advance(cell: Array, projected: Array) -> tuple[Array, Array]:
            cell = blend(cell, projected)
            return cell, cell

        live, (inner, norm) = mask.ravel(), self._before_last_norm(x)
        projected = feed_forward(inner, [self._projection], live, before=norm)
        by_time = projected.reshape(*mask.shape, -1).swapaxes(0, 1)
        _, cells = jax.lax.scan(advance, jnp.zeros((len(mask), x.shape[1]), by_time.dtype), by_time)
        output = jax.nn.relu(cells.swapaxes(0, 1).reshape(x.shape))
        return self.leave(x, output, [self.out], live, dropout)

    def step(self, x: Rows, cell: Rows, live: Live) -> tuple[Rows, Rows]:
        inner, norm = self._before_last_norm(x)
        advance = functools.partial(ssru, inner, cell, self._projection, live, before=norm)
        if self.out is None and (around := self._fused_after(x)):
            return advance(**around)
        output, cell = advance()
        return self.leave(x, output, [self.out], live), cell

    @property
    def _projection(self) -> Affine:
        forget = self.forget_bias[...]
        return Affine(self.gates.affine.matrix, jnp.concatenate([jnp.zeros_like(forget), forget]))
