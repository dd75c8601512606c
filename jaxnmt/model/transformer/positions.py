"""How a stack is told where its words stand."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float, Int

from jaxnmt.model.transformer.architecture import (
    LearnedPositions,
    RelativePositions,
    Stack,
    TransformerArchitecture,
)
from jaxnmt.ops.multi_head import Bias


class Placing(NamedTuple):
    """For sentences of up to some length. A model has one or the other."""

    signals: Float[Array, "time width"] | None  # to add to the embeddings
    bias: Bias | None  # of self-attention, in every layer

    def add_to(
        self, embedded: Float[Array, "*rows width"], positions: Int[Array, "*#rows"]
    ) -> Float[Array, "*rows width"]:
        return embedded if self.signals is None else embedded + self.signals[positions]


class Positions(nnx.Module):
    def __init__(
        self, architecture: TransformerArchitecture, stack: Stack, *, causal: bool, rngs: nnx.Rngs
    ) -> None:
        self.architecture, self.causal = architecture, causal
        initializer = nnx.initializers.normal(architecture.width**-0.5)
        match architecture.positions:
            case LearnedPositions(rows):
                self.table = nnx.Param(initializer(rngs.params(), (rows, architecture.width)))
            case RelativePositions(buckets):
                self.table = nnx.Param(initializer(rngs.params(), (buckets, stack.heads)))

    def __call__(self, time: int) -> Placing:
        a = self.architecture
        positions = a.first_position + jnp.arange(time)
        match a.positions:
            case LearnedPositions(rows):  # only padding lies beyond the table
                return Placing(self.table[...][jnp.minimum(positions, rows - 1)], None)
            case RelativePositions() as relative:
                distances = np.arange(1 - time, time)
                return Placing(None, self.table[...][bucket(distances, relative, self.causal)].T)
        return Placing(_sinusoids(a, positions), None)


def bucket(
    distances: Int[np.ndarray, " distances"], relative: RelativePositions, causal: bool
) -> Int[np.ndarray, " distances"]:
    """Of a key's position less the query's (Raffel et al. 2020, section 2.1).

    Each direction that can be seen has its share of the buckets. Half of these hold one distance
    each, and the rest widen geometrically.
    """
    share = relative.buckets if causal else relative.buckets // 2
    exact = share // 2
    far = np.maximum(-distances, 0) if causal else np.abs(distances)
    # Some distances lie on a boundary, so this rounds to float32 wherever T5's own code does.
    ratios = np.maximum(far, exact).astype(np.float32) / exact
    logs = np.log(ratios, dtype=np.float64).astype(np.float32)
    steps = logs / math.log(relative.max_distance / exact) * (share - exact)
    buckets = np.where(far < exact, far, np.minimum(exact + steps.astype(int), share - 1))
    return buckets if causal else buckets + share * (distances > 0)


def _sinusoids(
    a: TransformerArchitecture, positions: Int[Array, " time"]
) -> Float[Array, "time width"]:
    """Sines and then cosines, of waves whose rates fall geometrically from 1."""
    waves = a.width // 2
    span = waves - (a.slowest_position_wave == "reached")
    rates = 10_000.0 ** (-np.arange(waves) / max(span, 1))
    angles = positions[:, None] * jnp.asarray(rates, jnp.float32)[None]
    return jnp.concatenate([jnp.sin(angles), jnp.cos(angles)], axis=-1)
