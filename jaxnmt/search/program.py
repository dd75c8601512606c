"""The one function that is compiled: encode a batch, then search it."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxnmt.model.architecture import Architecture, Weights
from jaxnmt.ops import output
from jaxnmt.ops.output import Best, OutputLayer, Scope
from jaxnmt.search.beam import Expansion, PyTree, Rows, Trellis, Usage, beam_search


class Prepared(NamedTuple):
    """One model, ready to run."""

    weights: Weights
    output: OutputLayer


@dataclasses.dataclass(frozen=True)
class Task:
    """What to compute. With a batch's shapes, it determines the program."""

    architectures: tuple[Architecture, ...]
    weights: tuple[float, ...]  # of the models in the ensemble
    eos: int
    beam: int
    scores: bool = True  # may be off at beam 1, which skips the softmax
    attention: bool = False
    screen: bool = True


class Batch(NamedTuple):
    words: Int[ArrayLike, "time sentences factors"]
    lengths: Int[ArrayLike, " sentences"]
    limits: Int[ArrayLike, " sentences"]  # on the output's length; zero for padding
    banned: Bool[ArrayLike, " classes"]
    forced: Int[ArrayLike, "sentences steps"] | None = None  # padded with -1
    shortlists: Int[ArrayLike, "sentences listed"] | None = None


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

    words, lengths, limits, banned, forced, shortlists = jax.tree.map(jnp.asarray, batch)
    networks = [
        network_from(architecture, model.weights)
        for architecture, model in zip(task.architectures, models, strict=True)
    ]
    layers = [
        m.output if task.screen else dataclasses.replace(m.output, screen=None) for m in models
    ]
    with jax.named_scope("encoder"):
        sources, starts = zip(*(net.encode(words, lengths) for net in networks), strict=True)
    rooms = [
        net.with_cache(x, ladder[0], max_steps) for net, x in zip(networks, starts, strict=True)
    ]
    start, caches = zip(*rooms, strict=True)

    def step(rows: Rows, caches: PyTree) -> Expansion:
        place = Place(rows.word, rows.position, rows.sentence, rows.live)
        with jax.named_scope("decoder"):
            each = zip(networks, sources, rows.state, caches, strict=True)
            predictions = [
                net.step(source, state, cache, place) for net, source, state, cache in each
            ]
        state, caches, features, attentions = zip(*predictions, strict=True)
        scope = Scope(rows.live, rows.sentence, banned, shortlists)
        wanted = None if forced is None else forced[rows.sentence, rows.position]
        with jax.named_scope("output"):
            predict = _single if task.weights == (1.0,) else _ensemble
            best, by_model = predict(task, layers, features, scope, wanted)
        attention = None
        if task.attention:  # the first model's, as in Marian
            attention = jnp.repeat(attentions[0][:, None], task.beam, axis=1)
        return Expansion(state, *best, Notes(by_model, attention), caches)

    return beam_search(
        step,
        start,
        limits,
        beam=task.beam,
        eos=task.eos,
        max_steps=max_steps,
        ladder=ladder,
        cache=caches,
    )


def _single(
    task: Task,
    layers: list[OutputLayer],
    features: tuple[Float[Array, "rows _width"], ...],
    scope: Scope,
    wanted: Int[Array, " rows"] | None,
) -> tuple[Best, None]:
    (layer,), (x,) = layers, features
    best = output.best_classes(layer, x, task.beam, scope, softmax=task.scores or task.beam > 1)
    if wanted is None:
        return best, None
    # Two log-probabilities differ by what their logits do, so the softmax is not needed again.
    gap = output.logits_of(layer, x, wanted) - output.logits_of(layer, x, best.ids[:, 0])
    return _force(best, wanted, best.log_probs[:, 0] + gap), None


def _ensemble(
    task: Task,
    layers: list[OutputLayer],
    features: tuple[Float[Array, "rows _width"], ...],
    scope: Scope,
    wanted: Int[Array, " rows"] | None,
) -> tuple[Best, Float[Array, "rows beam models"]]:
    """The best of a sum need not be among any model's own best, so this cannot be fused."""
    each = [
        jax.nn.log_softmax(output.logits(layer, x, scope))
        for layer, x in zip(layers, features, strict=True)
    ]
    total = sum(weight * x for weight, x in zip(task.weights, each, strict=True))
    total = jnp.where(each[0] > -jnp.inf, total, -jnp.inf)  # a weight may be zero or negative
    log_probs, columns = output.top_columns(total, task.beam, scope)
    if wanted is not None:
        rows, column = jnp.arange(len(wanted)), wanted
        if scope.shortlists is not None:
            listed = scope.shortlists[scope.sentence] == wanted[:, None]
            column = jnp.where(wanted < 0, wanted, listed.argmax(axis=-1))
        log_probs, columns = _force(Best(log_probs, columns), column, total[rows, column])
    by_model = jnp.stack([jnp.take_along_axis(x, columns, axis=-1) for x in each], axis=-1)
    return Best(log_probs, output.class_ids(columns, scope)), by_model


def _force(best: Best, wanted: Int[Array, " rows"], log_probs: Float[Array, " rows"]) -> Best:
    """Leaves each row whose `wanted` is not -1 with that one continuation."""
    free = wanted[:, None] < 0
    only = jnp.full_like(best.log_probs, -jnp.inf).at[:, 0].set(log_probs)
    return Best(jnp.where(free, best.log_probs, only), jnp.where(free, best.ids, wanted[:, None]))
