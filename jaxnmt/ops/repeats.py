"""Projecting a word's embedding once, however many rows hold that word at the same step."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from cpu_kernels import PackedMatrix
from jaxnmt.ops.matmul import Matrix

Projection = TypeVar("Projection")

_SLOTS_PER_ROW = 8


def once_per_word(
    project: Callable[[Array, Array], Projection],
    matrix: Matrix,
    embedded: Float[Array, "rows embedding"],
    words: Int[Array, "rows factors"] | None,
    live: Bool[Array, " rows"],
) -> Projection:
    """`project(embedded, live)`, which must treat each row on its own, and multiplies by `matrix`.

    Given `words`, and if products skip dead rows, repeats are marked dead and then copied.
    """
    if words is None or len(words) == 1 or not isinstance(matrix, PackedMatrix):
        return project(embedded, live)
    rows, slots = jnp.arange(len(words)), _SLOTS_PER_ROW * len(words)
    # A hash table. A word that loses its slot to another is just projected in each of its rows.
    slot = words.sum(axis=-1) % slots
    holders = jnp.zeros(slots, rows.dtype).at[jnp.where(live, slot, slots)].set(rows, mode="drop")
    holder = holders[slot]
    twin = jnp.where(live & (words[holder] == words).all(axis=-1), holder, rows)
    return jax.tree.map(lambda y: y[twin], project(embedded, live & (twin == rows)))
