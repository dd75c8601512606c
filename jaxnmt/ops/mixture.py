"""The output layers of an ensemble, as one operation. A single model is an ensemble of one.

A class's score is the weighted sum of the models' log-probabilities. The best of that sum need not
be among any model's own best, so the layers cannot be searched one by one.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from cpu_kernels import mixture as kernel
from jaxnmt.ops import output
from jaxnmt.ops.output import CpuOutputLayer, OutputLayer, Scope


class Member(NamedTuple):
    weight: float
    layer: OutputLayer
    features: Float[Array, "rows width"]


class Choices(NamedTuple):
    """Once the classes run out, `scores` is -inf.

    Where the softmax is skipped, scores are right only up to an amount that their row shares.
    """

    scores: Float[Array, "rows k"]
    ids: Int[Array, "rows k"]
    log_probs: Float[Array, "rows k models"]


def best(members: list[Member], k: int, scope: Scope, *, softmax: bool = True) -> Choices:
    """The k classes of each live row that score highest. Best first, and ties to the lowest id."""
    weight, layer, features = members[0]
    on_cpu = isinstance(layer, CpuOutputLayer)
    if len(members) == 1 and weight == 1 and (softmax or k == 1 or not on_cpu):
        log_probs, ids = output.best_classes(layer, features, k, scope, softmax=softmax or k > 1)
        return Choices(log_probs, ids, log_probs[..., None])
    return fused(members, k, scope, softmax) if on_cpu else reference(members, k, scope)


def reference(members: list[Member], k: int, scope: Scope) -> Choices:
    scores, log_probs = distribution(members, scope)
    highest, columns = output.top_columns(scores, k, scope)
    return at_columns(scores, log_probs, columns, scope)._replace(scores=highest)


def fused(members: list[Member], k: int, scope: Scope, softmax: bool, **draw: Any) -> Choices:
    """On the C++ kernels."""
    models = []
    for weight, layer, x in members:
        assert isinstance(layer, CpuOutputLayer)
        models.append(kernel.Model(weight, x, layer.table, layer.bias, layer.screen))
    return Choices(*kernel.choose(models, k, softmax=softmax, **scope._asdict(), **draw))


def distribution(
    members: list[Member], scope: Scope
) -> tuple[Float[Array, "rows columns"], list[Float[Array, "rows columns"]]]:
    """The score of every class, or -inf where it is barred, and each model's log-probabilities."""
    log_probs = [jax.nn.log_softmax(output.logits(layer, x, scope)) for _, layer, x in members]
    return output.without_barred(_weighted(members, log_probs), scope), log_probs


def at_columns(
    scores: Float[Array, "rows columns"],
    log_probs: list[Float[Array, "rows columns"]],
    columns: Int[Array, "rows k"],
    scope: Scope,
) -> Choices:
    """Some columns of a `distribution`."""
    total, *each = (jnp.take_along_axis(x, columns, axis=-1) for x in (scores, *log_probs))
    return Choices(total, output.class_ids(columns, scope), jnp.stack(each, axis=-1))


def force(members: list[Member], found: Choices, wanted: Int[Array, " rows"]) -> Choices:
    """Leaves each row whose `wanted` is not -1 with that one choice."""
    # Two log-probabilities differ by what their logits do, so the softmax is not needed again.
    log_probs = [
        found.log_probs[:, 0, index]
        + (output.logits_of(layer, x, wanted) - output.logits_of(layer, x, found.ids[:, 0]))
        for index, (_, layer, x) in enumerate(members)
    ]
    free, first = wanted[:, None] < 0, jnp.arange(found.ids.shape[1])[None] == 0
    only = jnp.where(first, _weighted(members, log_probs)[:, None], -jnp.inf)
    return Choices(
        jnp.where(free, found.scores, only),
        jnp.where(free, found.ids, wanted[:, None]),
        jnp.where(free[..., None], found.log_probs, jnp.stack(log_probs, axis=-1)[:, None]),
    )


def _weighted(
    members: list[Member], log_probs: list[Float[Array, "*shape"]]
) -> Float[Array, "*shape"]:
    """A class that any model rules out is impossible, whatever that model's weight."""
    total = sum(member.weight * x for member, x in zip(members, log_probs, strict=True))
    return jnp.where(jnp.isfinite(total), total, -jnp.inf)
