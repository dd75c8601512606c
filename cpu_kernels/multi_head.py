"""Dot-product attention with several heads."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, BFloat16, Bool, Float, Int

from cpu_kernels.calls import call, floats, or_empty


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


def remember(
    slots: BFloat16[Array, "slots columns"],
    rows: Float[Array, "rows row_columns"],
    first_slot: Int[Array, ""],
) -> BFloat16[Array, "slots columns"]:
    """Writes the last columns of each row into consecutive slots, in place."""
    result = jax.ShapeDtypeStruct(slots.shape, slots.dtype)
    return call("remember", result, slots, rows, first_slot[None], input_output_aliases={0: 0})
