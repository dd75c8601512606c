"""Additive attention over each row's own sentence."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

import cpu_kernels
from jaxnmt.ops.matmul import CpuMatrix, matmul

# From here on, projecting each source word costs clearly less than each hypothesis at each step.
_LEAST_SHARING_BEAM = 3


class Source(NamedTuple):
    """Encoded sentences. All hypotheses of a sentence share its one copy."""

    keys: Float[Array, "time sentences context"]
    values: Float[Array, "time sentences context"]
    lengths: Int[Array, " sentences"]
    # Linear maps of the values. Attending to one is the same as mapping what was attended.
    projections: tuple[Float[Array, "time sentences _"], ...] = ()


class Attended(NamedTuple):
    values: Float[Array, "*rows context"]
    weights: Float[Array, "*rows time"]
    projections: tuple[Float[Array, "*rows _"], ...] = ()


class CpuVector(NamedTuple):
    """An attention vector that selects the C++ kernel."""

    values: Float[Array, " context"]


def projections(
    values: Float[Array, "time sentences context"],
    mask: Bool[Array, "time sentences"],
    readers: Sequence[Float[Array, "context _"] | cpu_kernels.PackedMatrix | CpuMatrix],
    beam: int,
) -> tuple[Float[Array, "time sentences _"], ...]:
    """The values times each matrix that would read what is attended, or none if that costs more.

    So many hypotheses as the `beam` share a sentence.
    """
    skips_padding = all(isinstance(matrix, cpu_kernels.PackedMatrix) for matrix in readers)
    if beam < _LEAST_SHARING_BEAM or not skips_padding:
        return ()
    return tuple(matmul(values, matrix, None, mask) for matrix in readers)


@jax.named_scope("attend")
def attend(
    query: Float[Array, "rows context"],
    vector: Float[Array, " context"] | CpuVector,
    source: Source,
    sentence: Int[Array, " rows"] | None = None,
    live: Bool[Array, " rows"] | None = None,
) -> Attended:
    """Row i reads `sentence[i]`, by default sentence i."""
    keys, values, lengths, projected = source
    if isinstance(vector, CpuVector):
        live = jnp.ones(len(query), bool) if live is None else live
        operands = query, vector.values, keys, values, lengths
        if sentence is None:
            assert not projected, "they have no gradient"
            return Attended(*cpu_kernels.differentiable.attend(*operands, live))
        attended, weights = cpu_kernels.attend(*operands, sentence, live)
        average = cpu_kernels.recurrent.average
        averages = (average(weights, x, lengths, sentence, live) for x in projected)
        return Attended(attended, weights, tuple(averages))

    if sentence is not None:
        keys, values, *others = (x[:, sentence] for x in (keys, values, *projected))
        lengths, projected = lengths[sentence], tuple(others)
    energies = (jnp.tanh(keys + query[None]) * vector[None, None]).sum(axis=-1)
    real = jnp.arange(len(keys))[:, None] < jnp.maximum(lengths, 1)[None, :]
    weights = jax.nn.softmax(energies, axis=0, where=real)
    attended, *others = ((weights[..., None] * x).sum(axis=0) for x in (values, *projected))
    return Attended(attended, weights.T, tuple(others))
