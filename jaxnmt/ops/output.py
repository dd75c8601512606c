"""The fused output layer: projection, bias, softmax and k-best (Hoang et al. 2018, section 2.2)."""

import dataclasses
from typing import NamedTuple, no_type_check

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, UInt8

import cpu_kernels
from jaxnmt.ops.gpu_kernel import GpuKernel
from jaxnmt.ops.matmul import matmul
from jaxnmt.ops.table import Table, as_floats, look_up


@no_type_check  # at run time, that is: like any pytree, it also carries host arrays and shapes
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class OutputLayer:
    """In plain XLA. Each subclass selects a kernel."""

    table: Table  # [classes, width]
    bias: Float[Array, " classes"]

    def plain(self) -> "OutputLayer":
        return OutputLayer(self.table, self.bias)

    def unscreened(self) -> "OutputLayer":
        return self

    def leave_to_xla(self, work: str) -> None:
        """Raises if the user asked for a kernel that cannot do this work."""


@no_type_check
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class CpuOutputLayer(OutputLayer):
    screen: UInt8[Array, " bytes"] | None = None  # an eight-bit copy

    def unscreened(self) -> OutputLayer:
        return CpuOutputLayer(self.table, self.bias)


@no_type_check
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class GpuOutputLayer(OutputLayer):
    kernel: GpuKernel = dataclasses.field(metadata={"static": True})

    def leave_to_xla(self, work: str) -> None:
        self.kernel.decline(work)


class Scope(NamedTuple):
    """Which rows matter, and which classes they may choose."""

    live: Bool[Array, " rows"]
    sentence: Int[Array, " rows"]
    # Never chosen, but still part of the softmax, unless it is renormalised.
    banned: Bool[Array, " classes"]
    # For each sentence, the only classes in its softmax: ascending, then padded with -1.
    shortlists: Int[Array, "sentences listed"] | None = None
    # For each row, more classes that it treats as banned, padded with -1.
    excluded: Int[Array, "rows excluded"] | None = None
    # Leaves banned and excluded classes out of the softmax. Known when tracing, so off is None
    # in a scope that is an argument of a compiled function.
    renormalise: bool | None = None


class Best(NamedTuple):
    """Best first, and ties to the lowest id. Once the classes run out, `log_probs` is -inf."""

    log_probs: Float[Array, "rows k"]
    ids: Int[Array, "rows k"]


def best_classes(
    layer: OutputLayer, x: Float[Array, "rows width"], k: int, scope: Scope, *, softmax: bool = True
) -> Best:
    """The k likeliest classes of each live row.

    Without `softmax`, which needs k = 1, this is argmax alone and the class found scores zero.
    """
    assert softmax or k == 1
    if isinstance(layer, CpuOutputLayer):
        found = cpu_kernels.best_classes(
            x, layer.table, layer.bias, k=k, softmax=softmax, screen=layer.screen, **scope._asdict()
        )
        return Best(*found)
    plain = scope.shortlists is None and scope.excluded is None
    if isinstance(layer, GpuOutputLayer) and plain and layer.kernel.serves(k):
        table = as_floats(layer.table)
        bias = jnp.where(scope.banned, -jnp.inf, layer.bias) if scope.renormalise else layer.bias
        return Best(*layer.kernel.best_classes(x, table, bias, scope.banned, k, softmax))

    scores = logits(layer, x, scope)
    best, columns = top_columns(scores, k, scope)
    if not softmax:
        return Best(jnp.where(best > -jnp.inf, 0, best), class_ids(columns, scope))
    # Only the winners are normalised.
    top = scores.max(axis=-1, keepdims=True)
    log_sum = jnp.log(jnp.exp(scores - top).sum(axis=-1, keepdims=True))
    return Best(best - top - log_sum, class_ids(columns, scope))


def reference(layer: OutputLayer, x: Float[Array, "rows width"], k: int, scope: Scope) -> Best:
    """`best_classes` in separate passes: the paper's Algorithm 3."""
    log_probs, columns = top_columns(jax.nn.log_softmax(logits(layer, x, scope)), k, scope)
    return Best(log_probs, class_ids(columns, scope))


def logits(
    layer: OutputLayer, x: Float[Array, "rows width"], scope: Scope
) -> Float[Array, "rows columns"]:
    """One column for each class or, with shortlists, for each entry of the row's list."""
    layer.leave_to_xla("a shortlist, an ensemble, a weighted model or excluded words")
    scores = matmul(x, as_floats(layer.table).T, layer.bias)
    if scope.shortlists is not None:
        lists = scope.shortlists[scope.sentence]
        scores = jnp.where(lists < 0, -jnp.inf, jnp.take_along_axis(scores, lists, axis=-1))
    return without_barred(scores, scope) if scope.renormalise else scores


def logits_of(
    layer: OutputLayer, x: Float[Array, "rows width"], ids: Int[Array, " rows"]
) -> Float[Array, " rows"]:
    """The logit of one class in each row."""
    weights = look_up(layer.table, ids)
    if not isinstance(layer, CpuOutputLayer):  # as `matmul` rounds it
        x = x.astype(weights.dtype).astype(jnp.float32)
    return (x * weights.astype(jnp.float32)).sum(axis=-1) + layer.bias[ids]


def top_columns(
    scores: Float[Array, "rows columns"], k: int, scope: Scope
) -> tuple[Float[Array, "rows k"], Int[Array, "rows k"]]:
    """The k highest scores of classes that may be chosen, and their columns."""
    scores = without_barred(scores, scope)
    if k == 1:
        return scores.max(axis=-1, keepdims=True), scores.argmax(axis=-1, keepdims=True)
    best, columns = jax.lax.top_k(scores, min(k, scores.shape[-1]))
    spare = ((0, 0), (0, k - best.shape[-1]))
    return jnp.pad(best, spare, constant_values=-jnp.inf), jnp.pad(columns, spare)


def without_barred(
    scores: Float[Array, "rows columns"], scope: Scope
) -> Float[Array, "rows columns"]:
    """With -inf for the classes that are banned or excluded."""
    lists = None if scope.shortlists is None else scope.shortlists[scope.sentence]
    scores = jnp.where(
        scope.banned[None] if lists is None else scope.banned[lists], -jnp.inf, scores
    )
    if scope.excluded is None:
        return scores
    if lists is not None:
        found = (lists[:, :, None] == scope.excluded[:, None, :]).any(axis=-1)
        return jnp.where(found, -jnp.inf, scores)
    rows = jnp.arange(len(scores))[:, None]
    return scores.at[rows, scope.excluded].set(-jnp.inf, mode="drop", wrap_negative_indices=False)


def class_ids(columns: Int[Array, "rows k"], scope: Scope) -> Int[Array, "rows k"]:
    if scope.shortlists is None:
        return columns
    return jnp.maximum(scope.shortlists[scope.sentence[:, None], columns], 0)
