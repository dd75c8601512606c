"""The recurrent models' attention, and the commonest cells."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from cpu_kernels.calls import call, floats, or_empty
from cpu_kernels.products import FORMS, Norm, PackedMatrix, norm_operands


def attend(
    query: Float[Array, "rows width"],
    vector: Float[Array, " width"],
    keys: Float[Array, "time sentences width"],
    values: Float[Array, "time sentences width"],
    lengths: Int[Array, " sentences"],
    sentence: Int[Array, " rows"],
    live: Bool[Array, " rows"],
) -> tuple[Float[Array, "rows width"], Float[Array, "rows time"]]:
    """The attended values and their weights. Dead rows are zero."""
    results = floats(*query.shape), floats(len(query), len(keys))
    attended, weights = call(
        "attend", results, query, vector, keys, values, lengths, sentence, live
    )
    return attended, weights


def average(
    weights: Float[Array, "rows time"],
    values: Float[Array, "time sentences width"],
    lengths: Int[Array, " sentences"],
    sentence: Int[Array, " rows"],
    live: Bool[Array, " rows"],
) -> Float[Array, "rows width"]:
    """Further values, under the weights that `attend` gave. Dead rows are zero."""
    result = floats(len(weights), values.shape[-1])
    return call("average", result, weights, values, lengths, sentence, live)


def gru(
    driven: Float[Array, "rows gates"],
    hidden: Float[Array, "rows width"],
    matrix: PackedMatrix,
    bias: Float[Array, " gates"] | None,
    live: Bool[Array, " rows"],
) -> Float[Array, "rows width"]:
    """A GRU's next state, given the input's projection. Dead rows are zero."""
    operands = driven, hidden, matrix.panels, or_empty(bias, jnp.float32, 1), live
    return call("gru", floats(*hidden.shape), *operands, settings=[FORMS.index(matrix.form)])


def ssru(
    x: Float[Array, "rows width"],
    cell: Float[Array, "rows width"],
    matrix: PackedMatrix,
    bias: Float[Array, " gates"] | None,
    live: Bool[Array, " rows"],
    residual: Float[Array, "rows width"] | None,
    before: Norm | None,
    after: Norm | None,
) -> tuple[Float[Array, "rows width"], Float[Array, "rows width"]]:
    """after(residual + relu(the next cell)), and that cell. Dead rows are zero."""
    norms, epsilons = norm_operands(before, after)
    layer = matrix.panels, or_empty(bias, jnp.float32, 1)
    operands = x, cell, *layer, live, or_empty(residual, jnp.float32, 2), *norms
    settings = [FORMS.index(matrix.form), *epsilons]
    y, cell = call("ssru", [floats(*cell.shape)] * 2, *operands, settings=settings)
    return y, cell
