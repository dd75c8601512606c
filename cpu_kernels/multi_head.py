"""Scaled dot-product attention with several heads."""

import jax
from jaxtyping import Array, BFloat16, Bool, Float, Int

from cpu_kernels.calls import call, floats


def attend(
    queries: Float[Array, "rows query_columns"],
    slots: Float[Array, "slots columns"],
    addresses: Int[Array, "sequences time"],
    lengths: Int[Array, " sequences"],
    sequence: Int[Array, " rows"],
    live: Bool[Array, " rows"],
    *,
    width: int,
    heads: int,
) -> tuple[Float[Array, "rows width"], Float[Array, "rows time"]]:
    """The attended values, and the first head's weights. Dead rows are zero.

    A query is a row's first `width` columns. A slot, in float32 or bfloat16, ends with a key and a
    value.
    """
    results = floats(len(queries), width), floats(len(queries), addresses.shape[1])
    operands = queries, slots, addresses, lengths, sequence, live
    attended, weights = call("multi_head", results, *operands, settings=[heads])
    return attended, weights


def remember(
    slots: BFloat16[Array, "slots columns"],
    rows: Float[Array, "rows row_columns"],
    first_slot: Int[Array, ""],
) -> BFloat16[Array, "slots columns"]:
    """Writes the last columns of each row into consecutive slots, in place."""
    result = jax.ShapeDtypeStruct(slots.shape, slots.dtype)
    return call("remember", result, slots, rows, first_slot[None], input_output_aliases={0: 0})
