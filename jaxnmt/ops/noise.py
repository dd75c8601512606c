"""Gumbel noise that is a hash of a row's key and a class's id.

So any class's noise can be had alone, and is the same on every back end, with or without a
shortlist. `jax.random` draws whole arrays. cpu_kernels/src/mixture/noise.h has the same function.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32


class Noise(NamedTuple):
    keys: UInt32[Array, "rows 2"]
    temperature: Float[Array, ""]

    def at(self, ids: Int[Array, "#rows columns"]) -> Float[Array, "rows columns"]:
        """Add this to scores, and the highest is a sample of softmax(scores / temperature)."""
        bits = _scramble(_scramble(ids.astype(jnp.uint32) ^ self.keys[:, :1]) + self.keys[:, 1:])
        # Counting from the top, where floats are dense, gives the rarest words their true chance.
        tail = jnp.minimum(((bits >> 1).astype(jnp.float32) + 0.5) * 2.0**-31, 1 - 2.0**-24)
        return self.temperature * -jnp.log(-jnp.log1p(-tail))


def fold_in(keys: UInt32[Array, "rows 2"], numbers: Int[Array, " rows"]) -> UInt32[Array, "rows 2"]:
    """An unrelated key for each number."""
    return _scramble(keys ^ _scramble(keys[:, ::-1] + numbers.astype(jnp.uint32)[:, None]))


def _scramble(x: UInt32[Array, "*shape"]) -> UInt32[Array, "*shape"]:
    """MurmurHash3's last step, after which each bit depends on all."""
    x = (x ^ x >> 16) * np.uint32(0x85EBCA6B)
    x = (x ^ x >> 13) * np.uint32(0xC2B2AE35)
    return x ^ x >> 16
