"""Dot-product attention with several heads."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, BFloat16, Bool, Float, Int

from cpu_kernels.calls import call, floats, or_empty
from cpu_kernels.products import FORMS, Norm, PackedMatrix, norm_operands


def attend(
    queries: Float[Array, "rows query_columns"],
    slots: Float[Array, "slots columns"],
    addresses: Int[Array, "sequences time"],
    lengths: Int[Array, " sequences"],
    sequence: Int[Array, " rows"],
    live: Bool[Array, " rows"],
    bias: Float[Array, "heads distances"] | None = None,
    positions: Int[Array, " rows"] | None = None,
    *,
    width: int,
    heads: int,
    scaled: bool,
    pooled: bool,
) -> tuple[Float[Array, "rows width"], Float[Array, "rows time"]]:
    """The attended values, and the first head's weights. Dead rows are zero.

    A query is a row's first `width` columns. A slot, in float32 or bfloat16, ends with a key and a
    value. The `bias` goes by a key's position less the query's, from 1 - time to time - 1. If
    `pooled`, the weights are the sum of the squares of all heads'.
    """
    results = floats(len(queries), width), floats(len(queries), addresses.shape[1])
    optional = or_empty(bias, jnp.float32, 2), or_empty(positions, jnp.int32, 1)
    operands = queries, slots, addresses, lengths, sequence, live, *optional
    attended, weights = call("multi_head", results, *operands, settings=[heads, scaled, pooled])
    return attended, weights


def attend_within(
    x: Float[Array, "tokens inputs"],
    lengths: Int[Array, " sentences"],
    projection: tuple[PackedMatrix, Float[Array, " _"] | None],
    before: Norm | None,
    bias: Float[Array, "heads distances"] | None,
    *,
    heads: int,
    scale: float,
) -> Float[Array, "tokens width"]:
    """Self-attention, among the queries, keys and values of projection(before(x)).

    Each sentence has equally many rows. Those past its length are zero.
    """
    (matrix, added), (norm, epsilon) = projection, norm_operands(before)
    biases = or_empty(added, jnp.float32, 1), or_empty(bias, jnp.float32, 2)
    return call(
        "attend_within",
        floats(len(x), matrix.outputs // 3),
        *(x, lengths, matrix.panels, *norm, *biases),
        settings=[FORMS.index(matrix.form), *epsilon, heads, scale],
    )


def reserve(shapes: Sequence[jax.ShapeDtypeStruct]) -> Sequence[Array]:
    """Arrays that hold anything. Only the parts that get written take up memory."""
    return call("reserve", shapes)


def remember(
    slots: BFloat16[Array, "slots columns"],
    rows: Float[Array, "rows row_columns"],
    first_slot: Int[Array, ""],
) -> BFloat16[Array, "slots columns"]:
    """Writes the last columns of each row into consecutive slots, in place."""
    result = jax.ShapeDtypeStruct(slots.shape, slots.dtype)
    return call("remember", result, slots, rows, first_slot[None], input_output_aliases={0: 0})
