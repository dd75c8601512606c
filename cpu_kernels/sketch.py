"""Greedy search's output layer, in which a sketch of the weights rules out most classes."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt8

from cpu_kernels.calls import call, or_empty
from cpu_kernels.output import best_classes, pack_screen
from cpu_kernels.products import PackedMatrix, matmul, pack_matrix

_SHARE_OF_WIDTH = 3 / 8
_SAMPLE = 4096  # classes from which the directions are found
_CHUNK = 1024  # classes that are projected at a time, in cache


class Sketch(NamedTuple):
    mean: Float[Array | np.ndarray, " width"]  # of the classes' weights
    directions: PackedMatrix  # orthonormal: those in which the weights vary most
    outline: UInt8[Array | np.ndarray, " outline"]  # a screen of their coordinates along those
    listed: UInt8[Array | np.ndarray, " listed"]  # a screen of them whole, for the classes left


def pack_sketch(
    table: Float[np.ndarray, "classes width"], bias: Float[np.ndarray, " classes"]
) -> Sketch | None:
    """None where there can be no screen."""
    if (listed := pack_screen(table, bias, listed=True)) is None:
        return None
    sample = table[:: max(1, len(table) // _SAMPLE)]
    mean = np.full(len(table), 1 / len(table), np.float32) @ table
    count = max(1, round(table.shape[1] * _SHARE_OF_WIDTH))
    spread = (sample - mean).T @ (sample - mean)
    directions = np.linalg.eigh(spread.astype(np.float64))[1][:, -count:].astype(np.float32)
    along, across = np.empty((len(table), count), np.float32), np.empty(len(table), np.float32)
    for first in range(0, len(table), _CHUNK):
        part = slice(first, first + _CHUNK)
        centred = table[part] - mean
        along[part] = centred @ directions
        across[part] = _across(*(np.vecdot(x, x) for x in (centred, along[part])))
    if (outline := pack_screen(along, bias, listed=False, across=across)) is None:
        return None
    return Sketch(mean, pack_matrix(directions, int8=False), outline, listed)


def best_class(
    x: Float[Array, "rows width"],
    table: Float[Array, "classes width"],
    bias: Float[Array, " classes"],
    sketch: Sketch,
    screen: UInt8[Array, " bytes"],
    banned: Bool[Array, " classes"],
    excluded: Int[Array, "rows excluded"] | None,
    live: Bool[Array, " rows"],
) -> tuple[Float[Array, "rows 1"], Int[Array, "rows 1"]]:
    """What `best_classes` gives for k = 1, with no softmax and no shortlists."""
    lists, listed = shortlists(x, table, bias, sketch, banned, excluded, live)
    best = functools.partial(
        best_classes,
        x,
        table,
        bias,
        banned,
        1,
        softmax=False,
        sentence=jnp.arange(len(x)),
        excluded=excluded,
    )
    few = best(screen=jnp.asarray(sketch.listed), shortlists=lists, live=listed)
    rest = best(screen=screen, shortlists=None, live=live & ~listed)
    return jax.tree.map(functools.partial(jnp.where, listed[:, None]), few, rest)


def shortlists(
    x: Float[Array, "rows width"],
    table: Float[Array, "classes width"],
    bias: Float[Array, " classes"],
    sketch: Sketch,
    banned: Bool[Array, " classes"],
    excluded: Int[Array, "rows excluded"] | None,
    live: Bool[Array, " rows"],
) -> tuple[Int[Array, "rows listed"], Bool[Array, " rows"]]:
    """Classes among which each row's best is, up to a -1, and which rows have so short a list."""
    along = matmul(x, sketch.directions, None, live)
    across = _across((x * x).sum(axis=1), (along * along).sum(axis=1))
    results = (
        jax.ShapeDtypeStruct((len(x), len(table) // 4 + 2), jnp.int32),
        jax.ShapeDtypeStruct((len(x),), bool),
    )
    operands = x, along, across, table, bias, sketch.mean, sketch.outline, banned
    lists, listed = call("shortlist", results, *operands, or_empty(excluded, jnp.int32, 2), live)
    return lists, listed


def _across(whole: Any, along: Any) -> Any:
    """The norm of the rest, from two squared norms, rounded up by far more than they can err."""
    return (1.0002 * whole - along) ** 0.5
