"""The training loss: label-smoothed cross-entropy of the real target words."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

import cpu_kernels
from jaxnmt.model.architecture import Architecture, Weights
from jaxnmt.model.families import network_from
from jaxnmt.model.network import Dropout
from jaxnmt.ops.output import CpuOutputLayer, OutputLayer
from jaxnmt.ops.table import as_floats
from jaxnmt.runtime.backends import Backend
from train.batches import Batch

Features = Float[Array, "words width"]
Embedding = Float[Array, "vocab width"]
Bias = Float[Array, " vocab"]
PerWord = Float[Array, " words"]

# A GPU would otherwise round the inputs to TF32.
_dot = functools.partial(jnp.matmul, precision=jax.lax.Precision.HIGHEST)


def batch_loss(
    architecture: Architecture,
    weights: Weights,
    batch: Batch,
    dropout: Dropout = lambda x: x,
    label_smoothing: float = 0.0,
    *,
    backend: Backend,
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The smoothed loss and the plain cross-entropy, summed over one device's words."""
    source, source_lengths, target, positions = map(jnp.asarray, batch)
    scored = jnp.zeros(target.size, bool).at[positions].max(positions >= 0).reshape(target.shape)
    live = scored.at[0].set(scored.any(axis=0))  # a language's token is read, and not scored
    marked, layer, _ = backend.for_training(architecture, weights)
    model = network_from(architecture, marked)
    features = model(source[..., None], source_lengths, target, live, dropout)
    smoothed, plain = word_losses(
        features.reshape(target.size, -1)[positions],
        layer,
        target.ravel()[positions],
        positions >= 0,
        label_smoothing,
    )
    return smoothed.sum(), plain.sum()


def word_losses(
    features: Features,
    layer: OutputLayer,
    words: Int[Array, " words"],
    live: Bool[Array, " words"],
    label_smoothing: float,
) -> tuple[PerWord, PerWord]:
    """Each word's smoothed and plain cross-entropy, or zero if it is not `live`."""
    embedding, bias = as_floats(layer.table), layer.bias
    if isinstance(layer, CpuOutputLayer):
        summarize = cpu_kernels.differentiable.log_partition_and_mean
        log_partition, mean = summarize(features, embedding, bias, live)
    else:
        log_partition = _log_partition(features, embedding, bias)
        mean = _dot(features, embedding.mean(axis=0)) + bias.mean()  # linear, so needs no logits
    right = (features * embedding[words]).sum(axis=-1) + bias[words]
    plain = log_partition - right
    smoothed = plain + label_smoothing * (right - mean)
    return jnp.where(live, smoothed, 0), jnp.where(live, plain, 0)


@jax.custom_vjp
def _log_partition(features: Features, embedding: Embedding, bias: Bias) -> PerWord:
    return _log_partition_forward(features, embedding, bias)[0]


def _log_partition_forward(
    features: Features, embedding: Embedding, bias: Bias
) -> tuple[PerWord, tuple[Array, ...]]:
    logits = _dot(features, embedding.T) + bias[None]
    peak = logits.max(axis=-1)
    odds = jnp.exp(logits - peak[:, None])
    total = odds.sum(axis=-1)
    return peak + jnp.log(total), (features, embedding, odds, total)


def _log_partition_backward(
    saved: tuple[Array, ...], cotangent: PerWord
) -> tuple[Features, Embedding, Bias]:
    # The softmax is never formed: its denominator scales the small side of each product.
    features, embedding, odds, total = saved
    scale = cotangent / total
    d_features = scale[:, None] * _dot(odds, embedding)
    return d_features, _dot(odds.T, scale[:, None] * features), _dot(scale, odds)


_log_partition.defvjp(_log_partition_forward, _log_partition_backward)
