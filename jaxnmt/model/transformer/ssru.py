"""The simpler simple recurrent unit, in place of self-attention (Kim et al. 2019, section 3.1)."""

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool

from jaxnmt.model.network import Dropout
from jaxnmt.model.transformer.architecture import TransformerArchitecture
from jaxnmt.model.transformer.sublayer import Linear, Live, Rows, Sublayer


class Ssru(Sublayer):
    def __init__(self, architecture: TransformerArchitecture, *, rngs: nnx.Rngs) -> None:
        super().__init__(architecture)
        width = architecture.width
        self.gates = Linear(width, 2 * width, bias=False, rngs=rngs)  # candidate, then forget
        self.forget_bias = nnx.Param(jnp.zeros(width))
        self.out = Linear(width, width, rngs=rngs) if architecture.ssru_projection else None

    def __call__(self, x: Rows, mask: Bool[Array, "sentences time"], dropout: Dropout) -> Rows:
        def advance(cell: Array, gates: tuple[Array, Array]) -> tuple[Array, Array]:
            cell = _blend(cell, *gates)
            return cell, cell

        live = mask.ravel()
        new, forget = (g.reshape(*mask.shape, -1).swapaxes(0, 1) for g in self._gates(x, live))
        _, cells = jax.lax.scan(advance, jnp.zeros_like(new[0]), (new, forget))
        output = jax.nn.relu(cells.swapaxes(0, 1).reshape(x.shape))
        return self.leave(x, output, [self.out], live, dropout)

    def step(self, x: Rows, cell: Rows, live: Live) -> tuple[Rows, Rows]:
        cell = _blend(cell, *self._gates(x, live))
        return self.leave(x, jax.nn.relu(cell), [self.out], live), cell

    def _gates(self, x: Rows, live: Live) -> tuple[Rows, Rows]:
        new, forget = jnp.split(self.enter_through(self.gates, x, live), 2, axis=-1)
        return new, jax.nn.sigmoid(forget + self.forget_bias[...][None])


def _blend(cell: Rows, new: Rows, forget: Rows) -> Rows:
    return new + forget * (cell - new)
