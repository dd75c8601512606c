"""Additive attention over each row's own sentence."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

import cpu_kernels


class Source(NamedTuple):
    """Encoded sentences. All hypotheses of a sentence share its one copy."""

    keys: Float[Array, "time sentences context"]
    values: Float[Array, "time sentences context"]
    lengths: Int[Array, " sentences"]


class CpuVector(NamedTuple):
    """An attention vector that selects the C++ kernel."""

    values: Float[Array, " context"]


@jax.named_scope("attend")
def attend(
    query: Float[Array, "rows context"],
    vector: Float[Array, " context"] | CpuVector,
    source: Source,
    sentence: Int[Array, " rows"] | None = None,
    live: Bool[Array, " rows"] | None = None,
) -> tuple[Float[Array, "rows context"], Float[Array, "rows time"]]:
    """The attended values and their weights. Row i reads `sentence[i]`, by default sentence i."""
    if isinstance(vector, CpuVector):
        live = jnp.ones(len(query), bool) if live is None else live
        if sentence is None:
            return cpu_kernels.differentiable.attend(query, vector.values, *source, live)
        return cpu_kernels.attend(query, vector.values, *source, sentence, live)

    keys, values, lengths = source
    if sentence is not None:
        keys, values, lengths = keys[:, sentence], values[:, sentence], lengths[sentence]
    energies = (jnp.tanh(keys + query[None]) * vector[None, None]).sum(axis=-1)
    real = jnp.arange(len(keys))[:, None] < jnp.maximum(lengths, 1)[None, :]
    weights = jax.nn.softmax(energies, axis=0, where=real)
    return (weights[..., None] * values).sum(axis=0), weights.T
