"""Choosing classes by a weighted sum of output layers' logits: for ensembles, and for sampling."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, UInt8

from cpu_kernels.calls import call, floats, or_empty
from cpu_kernels.output import Table, table_operands

_WHOLE_BLOCKS = 256  # a multiple of the classes that the kernels take at a time


class Model(NamedTuple):
    weight: float
    x: Float[Array, "rows width"]
    table: Table
    bias: Float[Array, " classes"]
    screen: UInt8[Array, " bytes"] | None


def choose(
    models: Sequence[Model],
    k: int,
    *,
    softmax: bool,
    banned: Bool[Array, " classes"],
    excluded: Int[Array, "rows excluded"] | None,
    shortlists: Int[Array, "sentences listed"] | None,
    sentence: Int[Array, " rows"],
    live: Bool[Array, " rows"],
    renormalise: bool | None = None,
    keys: Int[Array, "rows 2"] | None = None,
    temperature: Float[ArrayLike, ""] = 0.0,
    mass: Float[ArrayLike, ""] | None = None,
) -> tuple[Float[Array, "rows k"], Int[Array, "rows k"], Float[Array, "rows k models"]]:
    """The k classes whose weighted sums are highest: those sums, their ids, and their terms.

    The terms are log-probabilities or, without `softmax`, logits. With `keys`, classes are ranked
    with Gumbel noise times `temperature`. With `mass`, one is chosen from within that nucleus.
    """
    rows = len(live)
    results = [
        floats(rows, k),
        jax.ShapeDtypeStruct((rows, k), jnp.int32),
        floats(rows, k, len(models)),
    ]
    operands = [
        *(banned, or_empty(excluded, jnp.int32, 2), or_empty(shortlists, jnp.int32, 2)),
        *(sentence, live, or_empty(keys, jnp.int32, 2), jnp.float32(temperature)),
        np.array([model.weight for model in models], np.float32),
    ]
    for _, x, table, bias, screen in models:
        operands += x, *table_operands(table), bias, or_empty(screen, jnp.uint8, 1)
    kernel = "mixture_highest"
    if mass is not None:
        columns = len(banned) if shortlists is None else shortlists.shape[1]
        results.append(floats(rows, 2, columns + -columns % _WHOLE_BLOCKS))  # working memory
        kernel, operands = "mixture_nucleus", [jnp.float32(mass), *operands]
    scores, ids, terms, *_ = call(kernel, results, *operands, settings=[softmax, bool(renormalise)])
    return scores, ids, terms
