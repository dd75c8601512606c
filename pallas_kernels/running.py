"""The algorithm, whatever the lowering: Hoang et al. 2018, Algorithms 4 to 6.

A shard of the vocabulary is scanned tile by tile into a running maximum, sum and k-best, and
the shards' summaries are then reduced. The scan uses only what both Mosaic GPU and Triton can
lower: arithmetic, max, min, sum and loops. It takes one row, or a block of rows.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float32, Int32

# The running maximum starts finite, so that a score of -inf never meets -inf - -inf.
_LOWEST = float(jnp.finfo(jnp.float32).min)
_NO_ID = int(jnp.iinfo(jnp.int32).max)


class Tile(NamedTuple):
    """Neighbouring classes. Those past the end of the vocabulary score -inf."""

    scores: Float32[Array, "*rows tile"]
    banned: Bool[Array, "*#rows tile"]
    ids: Int32[Array, "*#rows tile"]


class Summary(NamedTuple):
    """All that is kept of the classes seen so far. Lists, so that it stays in registers."""

    scores: list[Float32[Array, "*rows"]]  # the k best, best first
    ids: list[Int32[Array, "*rows"]]
    softmax: list[Float32[Array, "*rows"]]  # maximum and sum of exp(score - maximum), or empty


def scan(
    load: Callable[[Int32[Array, ""]], Tile],
    first: Int32[Array, ""],
    stop: Int32[Array, ""],
    *,
    rows: tuple[int, ...],
    k: int,
    softmax: bool,
) -> Summary:
    """Summarises tiles `first` to `stop`, loading each once."""

    def step(index: Int32[Array, ""], seen: Summary) -> Summary:
        tile = load(index)
        if softmax:
            seen = _add_to_softmax(seen, tile)
        return _add_to_best(seen, tile)

    def full(value: float) -> Float32[Array, "*rows"]:
        return jnp.full(rows, value, jnp.float32)

    nothing = Summary(
        scores=[full(-jnp.inf)] * k,
        ids=[jnp.zeros(rows, jnp.int32)] * k,
        softmax=[full(_LOWEST), full(0)] if softmax else [],
    )
    return lax.fori_loop(first, stop, step, nothing)


def _add_to_softmax(seen: Summary, tile: Tile) -> Summary:
    old_max, total = seen.softmax
    new_max = jnp.maximum(old_max, tile.scores.max(-1))
    # Algorithm 4 rescales the sum by the difference itself; its derivation has the exponential.
    total *= jnp.exp(old_max - new_max)
    total += jnp.exp(tile.scores - _per_class(new_max)).sum(-1)
    return seen._replace(softmax=[new_max, total])


def _add_to_best(seen: Summary, tile: Tile) -> Summary:
    """Moves the tile's best class to the list for as long as it beats the list's last.

    That is k rounds at most, and ever fewer as the list improves.
    """
    Carry = tuple[Summary, Array, Array]

    def improves(carry: Carry) -> Bool[Array, ""]:
        seen, _, top = carry
        better = top > seen.scores[-1]
        return better.astype(jnp.int32).max() > 0 if better.ndim else better

    def move(carry: Carry) -> Carry:
        seen, left, top = carry
        top_id = jnp.where(left == _per_class(top), tile.ids, _NO_ID).min(-1)
        left = jnp.where(tile.ids == _per_class(top_id), -jnp.inf, left)
        return _insert(seen, top, top_id), left, left.max(-1)

    allowed = jnp.where(tile.banned, -jnp.inf, tile.scores)
    return lax.while_loop(improves, move, (seen, allowed, allowed.max(-1)))[0]


def _insert(seen: Summary, score: Float32[Array, "*rows"], id_: Int32[Array, "*rows"]) -> Summary:
    """Equal scores arrive in the order of their ids, so a newcomer goes behind its equals."""
    beaten = [score > held for held in seen.scores]

    def shift(held: list[Array], new: Array) -> list[Array]:
        arriving = [new, *(lax.select(b, h, new) for b, h in zip(beaten, held[:-1], strict=False))]
        return [lax.select(*choice) for choice in zip(beaten, arriving, held, strict=True)]

    return seen._replace(scores=shift(seen.scores, score), ids=shift(seen.ids, id_))


def _per_class(value: Array) -> Array:
    return value[:, None] if value.ndim else value


class Shards(NamedTuple):
    """Every shard's summary, as a kernel leaves it in device memory."""

    scores: Float32[Array, "rows shards k"]
    ids: Int32[Array, "rows shards k"]
    softmax: Float32[Array, "rows shards 2"] | None = None


def reduce_top_k(shards: Shards) -> tuple[Float32[Array, "rows k"], Int32[Array, "rows k"]]:
    """The k best of all shards. Shards are in the order of their ids, and top_k is stable."""
    assert shards.softmax is not None
    k = shards.scores.shape[-1]
    maxima, totals = jnp.unstack(shards.softmax, axis=-1)
    maximum = maxima.max(-1, keepdims=True)
    total = (totals * jnp.exp(maxima - maximum)).sum(-1, keepdims=True)
    scores, places = lax.top_k(lax.collapse(shards.scores, 1), k)
    log_probs = jnp.where(scores == -jnp.inf, -jnp.inf, scores - maximum - jnp.log(total))
    return log_probs, jnp.take_along_axis(lax.collapse(shards.ids, 1), places, axis=-1)


def reduce_argmax(shards: Shards) -> Int32[Array, " rows"]:
    winner = shards.scores.argmax(axis=1)
    return jnp.take_along_axis(shards.ids[..., 0], winner, axis=1)[:, 0]
