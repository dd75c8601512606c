"""The output layer, and the packing of its screen."""

from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Float32, Int, Int8, UInt8

from cpu_kernels.calls import call, call_on_host, floats, or_empty, packing_space

Table: TypeAlias = (
    Float[Any, "classes width"] | tuple[Int8[Any, "classes width"], Float32[Any, " width"]]
)
"""Weights in float32 or bfloat16, or integers and what 1 stands for in each column."""


def table_operands(table: Table) -> tuple[Any, Any]:
    return table if isinstance(table, tuple) else (table, or_empty(None, jnp.float32, 1))


def pack_screen(
    table: Table, bias: Float32[np.ndarray, " classes"], *, listed: bool
) -> UInt8[np.ndarray, " bytes"] | None:
    """An eight-bit copy of an output layer, for use with shortlists (`listed`) or without.

    None if a weight is so large that the bounds on the copy's errors could overflow.
    """
    weights, steps = table_operands(table)
    screen, usable = packing_space("screen_size", *weights.shape, listed), np.zeros(1, bool)
    call_on_host("pack_screen", [screen, usable], weights, steps, bias, settings=[listed])
    return screen if usable[0] else None


def best_classes(
    x: Float[Array, "rows width"],
    table: Table,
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
    renormalise: bool | None = None,
) -> tuple[Float[Array, "rows k"], Int[Array, "rows k"]]:
    """The k best log-probabilities and ids. Without `softmax`, each class found scores zero.

    `renormalise` leaves the banned and excluded classes out of the softmax.
    """
    results = (floats(len(x), k), jax.ShapeDtypeStruct((len(x), k), jnp.int32))
    optional = (
        or_empty(excluded, jnp.int32, 2),
        or_empty(screen, jnp.uint8, 1),
        or_empty(shortlists, jnp.int32, 2),
    )
    operands = x, *table_operands(table), bias, banned, *optional, sentence, live
    settings = [softmax, bool(renormalise)]
    log_probs, ids = call("best_classes", results, *operands, settings=settings)
    return log_probs, ids
