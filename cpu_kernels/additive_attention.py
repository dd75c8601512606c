"""The recurrent models' attention."""

from jaxtyping import Array, Bool, Float, Int

from cpu_kernels.calls import call, floats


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
