"""Marian's shrinking beam search, over a batch that only ever holds live hypotheses.

Two layouts meet here. `Beams` has a slot for every hypothesis that a sentence could have, and holds
only scalars. `Rows` is what the model computes: after each step the live hypotheses are compacted
to its front (Hoang et al. 2018, Algorithm 2), and waiting sentences take the rows that came free.
Once none are waiting, the search moves down a ladder of ever fewer rows, a `while_loop` for each.

In sampling, hypotheses do not compete: each keeps its slot and has one continuation. Greedy search
is the same with one slot.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

PyTree: TypeAlias = Any


class Rows(NamedTuple):
    """The hypotheses that one step extends."""

    state: PyTree  # leaves [rows, ...]
    word: Int[Array, " rows"]  # the last one, or -1
    position: Int[Array, " rows"]  # words so far
    sentence: Int[Array, " rows"]
    slot: Int[Array, " rows"]  # in its sentence's beam
    live: Bool[Array, " rows"]


class Expansion(NamedTuple):
    """The best continuations of each row. Those that score -inf do not exist."""

    state: PyTree
    log_probs: Float[Array, "rows choices"]  # as many as the beam, or one if independent
    words: Int[Array, "rows choices"]
    notes: PyTree = None  # leaves [rows, choices, ...], to be kept with the words that are chosen
    cache: PyTree = None


StepFunction: TypeAlias = Callable[[Rows, PyTree], Expansion]
"""Takes the rows and a cache, which the search hands from step to step and never rearranges."""


class Trellis(NamedTuple):
    """Every hypothesis that was ever in a beam."""

    words: Int[Array, "sentences steps beam"]
    parents: Int[Array, "sentences steps beam"]  # slots of the step before
    scores: Float[Array, "sentences steps beam"]  # summed log-probabilities
    ended: Bool[Array, "sentences steps beam"]  # by end-of-sentence, or at the length limit
    notes: PyTree


class Usage(NamedTuple):
    """Rows, summed over steps."""

    live: Int[Array, ""]
    held: Int[Array, ""]


class Beams(NamedTuple):
    scores: Float[Array, "sentences beam"]  # -inf in a slot with no live hypothesis
    words: Int[Array, "sentences beam"]
    row: Int[Array, "sentences beam"]  # where each slot's state is
    position: Int[Array, " sentences"]
    width: Int[Array, " sentences"]  # hypotheses yet to finish, so the most rows it can need
    active: Bool[Array, " sentences"]  # has rows: neither finished nor waiting


class _Search(NamedTuple):
    beams: Beams
    rows: Rows
    cache: PyTree
    trellis: Trellis
    usage: Usage


def beam_search(
    step: StepFunction,
    start: PyTree,
    limits: Int[Array, " sentences"],
    *,
    beam: int,
    eos: int,
    max_steps: int,
    ladder: Sequence[int],
    cache: PyTree = None,
    independent: bool = False,
) -> tuple[Trellis, Usage]:
    """Searches from `start`, whose leaves are [sentences, ...].

    A sentence gets at most its limit of words, which is at most `max_steps`; padding has a limit of
    zero. `ladder` is the falling numbers of rows, the first at least `beam`. If `independent`, each
    slot is a search of its own.
    """

    def run_rung(search: _Search, size: int, next_size: int) -> _Search:
        return jax.lax.while_loop(
            lambda search: search.beams.width.sum() > next_size,
            lambda search: _advance(search, step, start, limits, eos),
            search._replace(rows=jax.tree.map(lambda x: x[:size], search.rows)),
        )

    first_scores = jnp.where(independent | (jnp.arange(beam) == 0), 0, -jnp.inf)
    search = _begin(step, start, cache, limits, first_scores, max_steps, ladder[0])
    for size, next_size in zip(ladder, [*ladder[1:], 0], strict=True):
        search = run_rung(search, size, next_size)
    return search.trellis, search.usage


def _begin(
    step: StepFunction,
    start: PyTree,
    cache: PyTree,
    limits: Int[Array, " sentences"],
    first_scores: Float[Array, " beam"],
    max_steps: int,
    size: int,
) -> _Search:
    sentences, beam = len(limits), len(first_scores)
    slots = jnp.zeros((sentences, beam), jnp.int32)
    beams = Beams(
        scores=jnp.broadcast_to(first_scores.astype(jnp.float32), slots.shape),
        words=slots - 1,
        row=slots,
        position=slots[:, 0],
        width=jnp.where(limits > 0, beam, 0),
        active=jnp.zeros(sentences, bool),
    )
    beams, rows = _compact(beams, start, start, size)

    shape = (sentences, max_steps, beam)
    notes = jax.eval_shape(step, rows, cache).notes
    trellis = Trellis(
        words=jnp.zeros(shape, jnp.int32),
        parents=jnp.zeros(shape, jnp.int32),
        scores=jnp.zeros(shape, jnp.float32),
        ended=jnp.zeros(shape, bool),
        notes=jax.tree.map(lambda x: jnp.zeros(shape + x.shape[2:], x.dtype), notes),
    )
    return _Search(beams, rows, cache, trellis, Usage(jnp.int32(0), jnp.int32(0)))


def _advance(
    search: _Search, step: StepFunction, start: PyTree, limits: Int[Array, " sentences"], eos: int
) -> _Search:
    beams, rows, cache, trellis, usage = search
    sentences, size = len(limits), len(rows.live)
    active, expansion = beams.active, step(rows, cache)

    with jax.named_scope("select"):
        candidates = beams.scores[..., None] + expansion.log_probs[beams.row]
        scores, parents, choice, kept = _select(candidates, beams.width)
        row = jnp.take_along_axis(beams.row, parents, axis=1, mode="clip")
        words, notes = jax.tree.map(lambda x: x[row, choice], (expansion.words, expansion.notes))

        ended = kept & ((words == eos) | (beams.position + 1 >= limits)[:, None])
        alive = kept & ~ended
        width = jnp.where(alive.any(axis=1), beams.width - ended.sum(axis=1), 0)

    with jax.named_scope("record"):
        # A position past the end drops the write of a sentence that took no step.
        at = jnp.arange(sentences), jnp.where(active, beams.position, trellis.words.shape[1])
        trellis = jax.tree.map(
            lambda history, x: history.at[at].set(x, mode="drop", unique_indices=True),
            trellis,
            Trellis(words, parents, scores, ended, notes),
        )
        usage = Usage(usage.live + rows.live.sum(), usage.held + size)

    scores = jnp.where(alive, scores, -jnp.inf)
    beams = _where(active, Beams(scores, words, row, beams.position + 1, width, active), beams)
    return _Search(*_compact(beams, expansion.state, start, size), expansion.cache, trellis, usage)


@jax.named_scope("compact")
def _compact(beams: Beams, state: PyTree, start: PyTree, size: int) -> tuple[Beams, Rows]:
    """Gives each live hypothesis a row, in slot order. Reordering the beam comes with it."""
    # Widths only shrink, so a sentence that has once fitted is never turned out again.
    active = (beams.width > 0) & (jnp.cumsum(beams.width) <= size)
    live = (active[:, None] & (beams.scores > -jnp.inf)).ravel()
    counts = jnp.cumsum(live)
    target = jnp.where(live, counts - 1, size)
    slot = jnp.zeros(size, jnp.int32).at[target].set(jnp.arange(live.size), mode="drop")
    sentence, place = jnp.divmod(slot, beams.scores.shape[1])
    position = beams.position[sentence]
    state = _where(
        position == 0,
        jax.tree.map(lambda x: x[sentence], start),
        jax.tree.map(lambda x: x[beams.row.ravel()[slot]], state),
    )
    word = beams.words.ravel()[slot]
    rows = Rows(state, word, position, sentence, place, jnp.arange(size) < counts[-1])
    row = jnp.maximum(counts - 1, 0).reshape(beams.row.shape)
    return beams._replace(row=row, active=active), rows


def _select(
    candidates: Float[Array, "sentences beam choices"], width: Int[Array, " sentences"]
) -> tuple[Array, Array, Array, Array]:
    """For each slot: its new score, its parent, which of its choices, and whether it is in use."""
    sentences, beam, choices = candidates.shape
    slots = jnp.broadcast_to(jnp.arange(beam), (sentences, beam))
    if choices == 1:
        return candidates[..., 0], slots, jnp.zeros_like(slots), candidates[..., 0] > -jnp.inf
    # NaN, which only an overflowing model produces, would otherwise rank first.
    flat = jnp.where(jnp.isnan(candidates), -jnp.inf, candidates).reshape(sentences, -1)
    scores, best = jax.lax.top_k(flat, beam)
    return scores, best // choices, best % choices, (slots < width[:, None]) & (scores > -jnp.inf)


def _where(condition: Bool[Array, " n"], yes: PyTree, no: PyTree) -> PyTree:
    """Chooses between two pytrees along their leaves' first axis."""

    def choose(a: Array, b: Array) -> Array:
        return jnp.where(jnp.expand_dims(condition, range(1, a.ndim)), a, b)

    return jax.tree.map(choose, yes, no)
