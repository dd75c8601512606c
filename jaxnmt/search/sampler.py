"""Drawing each hypothesis's next word at random."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import ArrayLike, Float, UInt32

from jaxnmt import limits
from jaxnmt.ops import sampling
from jaxnmt.ops.mixture import Choices, Member
from jaxnmt.ops.noise import Noise, fold_in
from jaxnmt.ops.output import Scope
from jaxnmt.search.beam import Rows


class Sampler(NamedTuple):
    """All are values of the batch, so that one program serves any seed, temperature and mass."""

    keys: UInt32[ArrayLike, "sentences 2"]
    temperature: Float[ArrayLike, ""]
    mass: Float[ArrayLike, ""] | None = None  # of the nucleus

    def draw(
        self, members: list[Member], rows: Rows, scope: Scope, top_k: int | None, *, softmax: bool
    ) -> Choices:
        """The noise depends on a sentence's key, a sample's slot and a word's position alone."""
        numbers = rows.position * limits.MAX_BEAM_SIZE + rows.slot
        keys = fold_in(jnp.asarray(self.keys)[rows.sentence], numbers)
        noise = Noise(keys, jnp.asarray(self.temperature))
        if top_k:
            return sampling.top_k(members, top_k, scope, noise, softmax=softmax)
        mass = None if self.mass is None else jnp.asarray(self.mass)
        return sampling.sample(members, scope, noise, mass, softmax=softmax)
