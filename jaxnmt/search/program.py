"""The one function that is compiled: encode a batch, then search it."""

import dataclasses
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxnmt.model.architecture import Architecture, Weights
from jaxnmt.ops import mixture
from jaxnmt.ops.mixture import Choices, Member
from jaxnmt.ops.output import OutputLayer, Scope
from jaxnmt.search import guards, language
from jaxnmt.search.beam import Expansion, PyTree, Rows, Trellis, Usage, beam_search
from jaxnmt.search.guards import Guard
from jaxnmt.search.pruning import Pruning
from jaxnmt.search.sampler import Sampler


class Prepared(NamedTuple):
    """One model, ready to run."""

    weights: Weights
    output: OutputLayer
    exact_weights: Weights | None = None  # float32 twins of those in sixteen bits, for scoring

    def exact(self) -> "Prepared":
        return Prepared(self.weights | (self.exact_weights or {}), self.output.unscreened())


@dataclasses.dataclass(frozen=True)
class Task:
    """What to compute. With a batch's structure and shapes, it determines the program."""

    architectures: tuple[Architecture, ...]
    weights: tuple[float, ...]  # of the models in the ensemble
    eos: int
    beam: int  # with a sampler, the number of samples
    scores: bool = True  # may be off at beam 1, which skips the softmax
    attention: Literal["marian", "best"] | None = None  # what Marian shows, or what aligns best
    exact: bool = False  # with no screen, and no sixteen-bit products
    top_k: int | None = None  # the likeliest words, to which a sampler keeps
    renormalise: bool = False  # banned and guarded words are left out of the softmax


class Batch(NamedTuple):
    words: Int[ArrayLike, "time sentences factors"]
    lengths: Int[ArrayLike, " sentences"]
    limits: Int[ArrayLike, " sentences"]  # on the output's length; zero for padding
    banned: Bool[ArrayLike, " classes"]
    forced: Int[ArrayLike, "sentences steps"] | None = None  # padded with -1
    shortlists: Int[ArrayLike, "sentences listed"] | None = None
    guards: tuple[Guard, ...] = ()
    sampler: Sampler | None = None
    pruning: Pruning | None = None
    # The token that opens each translation. Nothing else here counts it, and neither do results.
    languages: Int[ArrayLike, " sentences"] | None = None


class Notes(NamedTuple):
    """What the trellis keeps beside each word. Each costs nothing when it is None."""

    model_log_probs: Float[Array, "*hypotheses models"] | None
    attention: Float[Array, "*hypotheses time"] | None


def search_batch(
    task: Task, ladder: tuple[int, ...], max_steps: int, models: tuple[Prepared, ...], batch: Batch
) -> tuple[Trellis, Usage]:
    # Imported here because a program from the cache is never traced, and Flax is slow to import.
    from jaxnmt.model.families import network_from
    from jaxnmt.model.network import Place

    words, lengths, limits = map(jnp.asarray, (batch.words, batch.lengths, batch.limits))
    models = tuple(model.exact() for model in models) if task.exact else models
    networks = [
        network_from(architecture, model.weights)
        for architecture, model in zip(task.architectures, models, strict=True)
    ]
    layers = [model.output for model in models]
    with jax.named_scope("encoder"):
        encoded = [net.encode(words, lengths, task.beam) for net in networks]
    sources, starts = zip(*encoded, strict=True)
    hidden_steps = int(batch.languages is not None)
    steps = hidden_steps + max_steps
    rooms = [net.with_cache(x, ladder[0], steps) for net, x in zip(networks, starts, strict=True)]
    starts, caches = zip(*rooms, strict=True)

    def step(rows: Rows, caches: PyTree) -> Expansion:
        states, guarded = rows.state
        place = Place(rows.word, rows.position, rows.sentence, rows.live)
        with jax.named_scope("decoder"):
            predictions = [
                net.step(source, state, cache, place, task.attention == "best")
                for net, source, state, cache in zip(networks, sources, states, caches, strict=True)
            ]
        states, caches, features, attentions = zip(*predictions, strict=True)
        with jax.named_scope("output"):
            seen = language.hide(rows) if hidden_steps else rows
            guarded, excluded = guards.step(batch.guards, guarded, seen)
            members = [Member(*x) for x in zip(task.weights, layers, features, strict=True)]
            found = _next_words(task, batch, members, seen, excluded)
            if hidden_steps:
                found = language.impose(found, rows, jnp.asarray(batch.languages))
        scores, ids, log_probs = found
        attention = None
        if task.attention:  # the first model's, as in Marian
            attention = jnp.repeat(attentions[0][:, None], ids.shape[1], axis=1)
        notes = Notes(None if task.weights == (1.0,) else log_probs, attention)
        return Expansion((states, guarded), scores, ids, notes, caches)

    trellis, usage = beam_search(
        step,
        (starts, [guard.start(len(limits), max_steps) for guard in batch.guards]),
        jnp.where(limits > 0, hidden_steps + limits, 0),
        beam=task.beam,
        eos=task.eos,
        max_steps=steps,
        ladder=ladder,
        cache=caches,
        independent=batch.sampler is not None,
        pruning=batch.pruning,
        hidden_steps=hidden_steps,
    )
    return jax.tree.map(lambda x: x[:, hidden_steps:], trellis), usage


def _next_words(
    task: Task,
    batch: Batch,
    members: list[Member],
    rows: Rows,
    excluded: Int[Array, "rows excluded"] | None,
) -> Choices:
    banned, forced, lists = jax.tree.map(
        jnp.asarray, (batch.banned, batch.forced, batch.shortlists)
    )
    wanted = None if forced is None else forced[rows.sentence, rows.position]
    if wanted is not None and excluded is not None:  # a prefix overrules the guards
        excluded = jnp.where(wanted[:, None] < 0, excluded, guards.NO_WORD)
    scope = Scope(rows.live, rows.sentence, banned, lists, excluded, task.renormalise)
    softmax = task.scores or task.beam > 1
    if batch.sampler:
        found = batch.sampler.draw(members, rows, scope, task.top_k, softmax=softmax)
    else:
        found = mixture.best(members, task.beam, scope, softmax=softmax)
    return found if wanted is None else mixture.force(members, found, wanted)
