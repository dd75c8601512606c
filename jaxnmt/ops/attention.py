"""Additive attention over each row's own sentence."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int


class Source(NamedTuple):
    """Encoded sentences. All hypotheses of a sentence share its one copy."""

    keys: Float[Array, "time sentences context"]
    values: Float[Array, "time sentences context"]
    lengths: Int[Array, " sentences"]


def attend(query, vector, source, sentence=None, live=None):
    keys, values, lengths = source
    if sentence is not None:
        keys, values, lengths = keys[:, sentence], values[:, sentence], lengths[sentence]
    energies = (jnp.tanh(keys + query[None]) * vector[None, None]).sum(axis=-1)
    real = jnp.arange(len(keys))[:, None] < jnp.maximum(lengths, 1)[None, :]
    weights = jax.nn.softmax(energies, axis=0, where=real)
    return (weights[..., None] * values).sum(axis=0), weights.T
