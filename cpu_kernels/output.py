"""The output layer, and the packing of its screen."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt8

from cpu_kernels.calls import call, call_on_host, floats, or_empty, packing_space


def pack_screen(
    table: Float[np.ndarray, "classes width"], bias: Float[np.ndarray, " classes"], *, listed: bool
) -> UInt8[np.ndarray, " bytes"] | None:
    """An eight-bit copy of an output layer, for use with shortlists (`listed`) or without.

    None if a weight is so large that the bounds on the copy's errors could overflow.
    """
    table, bias = (np.asarray(x, np.float32) for x in (table, bias))
    screen, usable = packing_space("screen_shape", 1, *table.shape, listed), np.zeros(1, bool)
    call_on_host("pack_screen", [screen, usable], table, bias, settings=[listed])
    return screen if usable[0] else None


def best_classes(
    x: Float[Array, "rows width"],
    table: Float[Array, "classes width"],
    bias: Float[Array, " classes"],
    banned: Bool[Array, " classes"],
    k: int,
    *,
    softmax: bool,
    screen: UInt8[Array, " bytes"] | None,
    shortlists: Int[Array, "sentences listed"] | None,
    sentence: Int[Array, " rows"],
    live: Bool[Array, " rows"],
    excluded: Int[Array, "rows excluded"] | None = None,
) -> tuple[Float[Array, "rows k"], Int[Array, "rows k"]]:
    """The k best log-probabilities and ids. Without `softmax`, each class found scores zero."""
    results = (floats(len(x), k), jax.ShapeDtypeStruct((len(x), k), jnp.int32))
    optional = (
        or_empty(excluded, jnp.int32, 2),
        or_empty(screen, jnp.uint8, 1),
        or_empty(shortlists, jnp.int32, 2),
    )
    operands = x, table, bias, banned, *optional, sentence, live
    log_probs, ids = call("best_classes", results, *operands, settings=[softmax])
    return log_probs, ids
