"""Marian's shrinking beam search, over a batch that only ever holds live hypotheses.

Two layouts meet here. `Beams` has a slot for every hypothesis that a sentence could have, and holds
only scalars. `Rows` is what the model computes: before each step the hypotheses are compacted to
its front (Hoang et al. 2018, Algorithm 2), and waiting sentences take the rows that came free.
Once none are waiting, the search moves down a ladder of ever fewer rows, a `while_loop` for each.

A sentence books a row for each hypothesis that it could still have. Under a threshold it has fewer,
so the rows are overbooked. Should the beams then outgrow them, the latest sentences start again.

In sampling, hypotheses do not compete: each keeps its slot and has one continuation. Greedy search
is the same with one slot.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxnmt.search.pruning import Pruning, Records

PyTree: TypeAlias = Any

# Young beams are narrow. With more booked than this, many would have to start again as they grow.
_OVERBOOKING = 4 / 3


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
    row: Int[Array, "sentences beam"]  # of the step before, which holds each slot's state
    position: Int[Array, " sentences"]
    width: Int[Array, " sentences"]  # hypotheses yet to finish, so the most rows it can need
    records: Records


class _Problem(NamedTuple):
    step: StepFunction
    start: PyTree
    fresh: Beams  # of sentences that have not begun
    limits: Int[Array, " sentences"]
    eos: int
    pruning: Pruning
    hidden_steps: int


class _Search(NamedTuple):
    beams: Beams
    state: PyTree  # leaves [rows, ...], as the last step left them
    demand: Int[Array, ""]  # the rows that all sentences could have used in that step
    cache: PyTree
    trellis: Trellis
    usage: Usage


class _Selection(NamedTuple):
    scores: Float[Array, "sentences beam"]  # -inf in a slot that stays empty
    parents: Int[Array, "sentences beam"]
    choices: Int[Array, "sentences beam"]  # among the parents' continuations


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
    pruning: Pruning | None = None,
    hidden_steps: int = 0,
) -> tuple[Trellis, Usage]:
    """Searches from `start`, whose leaves are [sentences, ...].

    A sentence gets at most its limit of words, which is at most `max_steps`; padding has a limit of
    zero. `ladder` is the falling numbers of rows, the first at least `beam`. If `independent`, each
    slot is a search of its own. The first `hidden_steps` words count in no ranking.
    """
    step = jax.jit(step, inline=True)  # so that learning its shapes costs no trace of its own

    def run_rung(search: _Search, size: int, next_size: int) -> _Search:
        return jax.lax.while_loop(
            lambda search: (search.demand > next_size) & search.beams.width.any(),
            lambda search: _advance(search, problem, size),
            search._replace(state=jax.tree.map(lambda x: x[:size], search.state)),
        )

    slots = jnp.zeros((len(limits), beam), jnp.int32)
    begun = independent | (jnp.arange(beam) == 0)
    beams = Beams(
        scores=jnp.where(begun[None], slots.astype(jnp.float32), -jnp.inf),
        words=slots - 1,
        row=slots,
        position=slots[:, 0],
        width=jnp.where(limits > 0, jnp.int32(beam), 0),
        records=Records(*jnp.full((2, len(limits)), -jnp.inf, jnp.float32)),
    )
    problem = _Problem(step, start, beams, limits, eos, pruning or Pruning(), hidden_steps)
    search = _begin(step, beams, start, cache, max_steps, ladder[0])
    for size, next_size in zip(ladder, [*ladder[1:], 0], strict=True):
        search = run_rung(search, size, next_size)
    return search.trellis, search.usage


def _begin(
    step: StepFunction, beams: Beams, start: PyTree, cache: PyTree, max_steps: int, size: int
) -> _Search:
    state = jax.tree.map(lambda x: jnp.zeros((size, *x.shape[1:]), x.dtype), start)
    none = jnp.zeros(size, jnp.int32)
    notes = jax.eval_shape(step, Rows(state, none, none, none, none, none > 0), cache).notes
    shape = (len(beams.scores), max_steps, beams.scores.shape[1])
    trellis = Trellis(
        words=jnp.zeros(shape, jnp.int32),
        parents=jnp.zeros(shape, jnp.int32),
        scores=jnp.zeros(shape, jnp.float32),
        ended=jnp.zeros(shape, bool),
        notes=jax.tree.map(lambda x: jnp.zeros(shape + x.shape[2:], x.dtype), notes),
    )
    usage = Usage(jnp.int32(0), jnp.int32(0))
    return _Search(beams, state, beams.width.sum(), cache, trellis, usage)


def _advance(search: _Search, problem: _Problem, size: int) -> _Search:
    beams, state, _, cache, trellis, usage = search
    step, start, fresh, limits, eos, pruning, hidden_steps = problem

    with jax.named_scope("compact"):
        needs, active = beams.width, beams.width > 0
        if pruning.threshold is not None:
            active &= jnp.cumsum(beams.width) <= int(_OVERBOOKING * size)
            needs = (beams.scores > -jnp.inf).sum(axis=1) * active
        ends = jnp.cumsum(needs)
        active &= ends <= size
        rows, row = _compact(beams, active, ends - needs, state, start, size)

    expansion = step(rows, cache)

    with jax.named_scope("select"):
        candidates = beams.scores[..., None] + _take(expansion.log_probs, row)
        scores, parents, choices = _select(candidates, beams.width)
        row = jnp.take_along_axis(row, parents, axis=1, mode="clip")
        words, notes = jax.tree.map(lambda x: x[row, choices], (expansion.words, expansion.notes))

        kept, position = pruning.close_enough(scores, beams.records), beams.position + 1
        ended = kept & ((words == eos) | (position >= limits)[:, None])
        live = jnp.where(kept & ~ended, scores, -jnp.inf)
        length, best_ended = position - hidden_steps, scores.max(1, where=ended, initial=-jnp.inf)
        records = pruning.updated(beams.records, best_ended, length)
        goes_on = pruning.may_win(live.max(axis=1), length, limits - hidden_steps, records)
        width = jnp.where(goes_on, beams.width - ended.sum(axis=1), 0)
        live = jnp.where(goes_on[:, None], live, -jnp.inf)

    with jax.named_scope("record"):
        # A position past the end drops the write of a sentence that took no step.
        at = jnp.arange(len(limits)), jnp.where(active, beams.position, trellis.words.shape[1])
        trellis = jax.tree.map(
            lambda history, x: history.at[at].set(x, mode="drop", unique_indices=True),
            trellis,
            Trellis(words, parents, scores, ended, notes),
        )
        usage = Usage(usage.live + rows.live.sum(), usage.held + size)

    demand = beams.width.sum()
    if pruning.threshold is not None:  # otherwise needs only shrink, and none is turned out
        beams = _where(beams.width > 0, fresh, beams)
    beams = _where(active, Beams(live, words, row, position, width, records), beams)
    return _Search(beams, expansion.state, demand, expansion.cache, trellis, usage)


def _compact(
    beams: Beams,
    active: Bool[Array, " sentences"],
    first_rows: Int[Array, " sentences"],
    state: PyTree,
    start: PyTree,
    size: int,
) -> tuple[Rows, Int[Array, "sentences beam"]]:
    """Gives each live hypothesis a row, and says which. Reordering the beam comes with it."""
    beam, live = beams.scores.shape[1], active[:, None] & (beams.scores > -jnp.inf)
    row = jnp.where(live, first_rows[:, None] + jnp.cumsum(live, axis=1) - 1, size)
    owners = jnp.full(size, -1, jnp.int32).at[row.ravel()].set(jnp.arange(live.size), mode="drop")
    owner = jnp.maximum(owners, 0)
    sentence, slot = jax.lax.div(owner, beam), jax.lax.rem(owner, beam)
    position = _take(beams.position, sentence)
    word, parent_row = _take(beams.words.ravel(), owner), _take(beams.row.ravel(), owner)
    state = _where(position == 0, _take(start, sentence), _take(state, parent_row))
    return Rows(state, word, position, sentence, slot, owners >= 0), jnp.minimum(row, size - 1)


def _select(
    candidates: Float[Array, "sentences beam choices"], width: Int[Array, " sentences"]
) -> _Selection:
    sentences, beam, choices = candidates.shape
    slots = jnp.broadcast_to(jnp.arange(beam), (sentences, beam))
    if choices == 1:
        return _Selection(candidates[..., 0], slots, jnp.zeros_like(slots))
    # NaN, which only an overflowing model produces, would otherwise rank first.
    flat = jnp.where(jnp.isnan(candidates), -jnp.inf, candidates).reshape(sentences, -1)
    scores, best = jax.lax.top_k(flat, beam)
    scores = jnp.where(slots < width[:, None], scores, -jnp.inf)
    return _Selection(scores, jax.lax.div(best, choices), jax.lax.rem(best, choices))


def _take(arrays: PyTree, indices: Int[Array, "..."]) -> PyTree:
    return jax.tree.map(lambda x: jnp.take(x, indices, axis=0, mode="clip"), arrays)


def _where(condition: Bool[Array, " n"], yes: PyTree, no: PyTree) -> PyTree:
    """Chooses between two pytrees along their leaves' first axis."""

    def choose(a: Array, b: Array) -> Array:
        return jnp.where(jnp.expand_dims(condition, range(1, a.ndim)), a, b)

    return jax.tree.map(choose, yes, no)
