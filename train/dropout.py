"""Dropout, with a new mask at each call. It spends 8 random bits on a value, not 32."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray, UInt

from jaxnmt.model.network import Dropout


def threefry_dropout(key: PRNGKeyArray, rate: float) -> Dropout:
    """An RNN's. Its checkpoints resume to the same bytes only with these very masks."""

    def draw(count: int) -> UInt[Array, " count"]:
        nonlocal key
        key, subkey = jax.random.split(key)
        return jax.random.bits(subkey, (-(-count // 4),), jnp.uint32).view(jnp.uint8)[:count]

    return _dropout(draw, rate)


def hashed_dropout(key: PRNGKeyArray, rate: float) -> Dropout:
    """A Transformer's, which has a mask for every sublayer.

    On a CPU, JAX's generator makes two loops of each mask, and they are slow to compile. A hash
    of a counter fuses into whatever reads it.
    """
    seed, drawn = jax.random.bits(key, (), jnp.uint32), 0

    def draw(count: int) -> UInt[Array, " count"]:
        nonlocal drawn
        x = jnp.arange(count, dtype=jnp.uint32) + np.uint32(drawn % 2**32)
        drawn += count
        x = x * np.uint32(0x9E3779B9) + seed
        for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):  # MurmurHash3's finaliser
            x = (x ^ (x >> shift)) * np.uint32(factor)
        return x >> 24

    return _dropout(draw, rate)


def _dropout(draw_bytes: Callable[[int], Array], rate: float) -> Dropout:
    threshold = min(round(rate * 256), 255)

    def dropout(x: Array) -> Array:
        keep = draw_bytes(x.size).reshape(x.shape) >= threshold
        return jnp.where(keep, x * (256 / (256 - threshold)), 0)

    return dropout if threshold else lambda x: x
