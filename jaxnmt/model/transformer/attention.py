"""The attention sublayers. Each runs on whole sentences at once, or on one word of each row."""

from typing import NamedTuple

import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float, Int

from jaxnmt.model.network import Dropout, Place
from jaxnmt.model.transformer.architecture import TransformerArchitecture
from jaxnmt.model.transformer.sublayer import Linear, Live, Rows, Sublayer
from jaxnmt.ops import multi_head
from jaxnmt.ops.feed_forward import feed_forward
from jaxnmt.ops.matmul import is_packed, storage_dtype
from jaxnmt.ops.multi_head import Memory

Mask = Bool[Array, "sentences time"]  # whole sentences' rows are these, flattened


class Ancestry(NamedTuple):
    """Where in the cache this step writes, and where each hypothesis' words so far are."""

    first_slot: Int[Array, ""]
    addresses: Int[Array, "rows steps"]


class _Attention(Sublayer):
    def __init__(
        self, architecture: TransformerArchitecture, heads: int, *, rngs: nnx.Rngs
    ) -> None:
        super().__init__(architecture)
        self.heads, width = heads, architecture.width
        self.out = Linear(width, width, rngs=rngs) if architecture.attention_projection else None

    def _attend(
        self, made_by: Linear, queries: Array, memory: Memory, sequence: Array, live: Live
    ) -> tuple[Rows, Float[Array, "rows time"]]:
        sizes = {"width": self.architecture.width, "heads": self.heads}
        native = is_packed(made_by.affine.matrix)
        return multi_head.attend(queries, memory, sequence, live, **sizes, native=native)

    def _attend_together(
        self, queries: Rows, keys: Array, values: Array, visible: Bool[Array, "sentences _ time"]
    ) -> Rows:
        q, k, v = (x.reshape(len(visible), -1, x.shape[-1]) for x in (queries, keys, values))
        return multi_head.attend_together(q, k, v, visible, heads=self.heads).reshape(queries.shape)


class SelfAttention(_Attention):
    def __init__(
        self, architecture: TransformerArchitecture, heads: int, *, causal: bool, rngs: nnx.Rngs
    ) -> None:
        super().__init__(architecture, heads, rngs=rngs)
        self.causal = causal
        self.qkv = Linear(architecture.width, 3 * architecture.width, rngs=rngs)

    def __call__(self, x: Rows, mask: Mask, dropout: Dropout | None = None) -> Rows:
        (sentences, time), live = mask.shape, mask.ravel()
        qkv = self.qkv(self.enter(x), live)
        if is_packed(self.qkv.affine.matrix) and not self.causal:  # that kernel skips padding
            memory, sentence = in_order(qkv, mask), jnp.repeat(jnp.arange(sentences), time)
            attended, _ = self._attend(self.qkv, qkv, memory, sentence, live)
        else:
            visible = mask[:, None]
            if self.causal:
                visible &= jnp.tri(time, dtype=bool)[None]
            queries, keys, values = jnp.split(qkv, 3, axis=-1)
            attended = self._attend_together(queries, keys, values, visible)
        return self.leave(x, attended, [self.out], live, dropout)

    def empty_cache(self, slots: int) -> Float[Array, "slots pair"]:
        dtype = storage_dtype(self.qkv.affine.matrix)
        return jnp.zeros((slots, 2 * self.architecture.width), dtype)

    def step(
        self, x: Rows, cache: Float[Array, "slots pair"], ancestry: Ancestry, place: Place
    ) -> tuple[Rows, Float[Array, "slots pair"]]:
        qkv = self.qkv(self.enter(x), place.live)
        native = is_packed(self.qkv.affine.matrix)
        cache = multi_head.remember(cache, qkv, ancestry.first_slot, native=native)
        memory = Memory(cache, ancestry.addresses, place.position + 1)
        attended, _ = self._attend(self.qkv, qkv, memory, jnp.arange(len(x)), place.live)
        return self.leave(x, attended, [self.out], place.live), cache


class ContextAttention(_Attention):
    def __init__(self, architecture: TransformerArchitecture, *, rngs: nnx.Rngs) -> None:
        super().__init__(architecture, architecture.decoder.heads, rngs=rngs)
        self.query = Linear(architecture.width, architecture.width, rngs=rngs)
        self.key_value = Linear(architecture.width, 2 * architecture.width, rngs=rngs)

    def __call__(
        self,
        x: Rows,
        live: Live,
        context: Float[Array, "tokens width"],
        mask: Mask,
        dropout: Dropout,
    ) -> Rows:
        keys, values = jnp.split(self.key_value(context, mask.ravel()), 2, axis=-1)
        queries = self.query(self.enter(x), live)
        attended = self._attend_together(queries, keys, values, mask[:, None])
        return self.leave(x, attended, [self.out], live, dropout)

    def memorize(self, context: Float[Array, "tokens width"], mask: Mask) -> Memory:
        """Keys and values, once for a sentence: all of its hypotheses read the one copy."""
        affine = self.key_value.affine
        pairs = feed_forward(context, [affine], mask.ravel(), dtype=storage_dtype(affine.matrix))
        return in_order(pairs, mask)

    def step(self, x: Rows, memory: Memory, place: Place) -> tuple[Rows, Float[Array, "rows time"]]:
        queries = self.query(self.enter(x), place.live)
        attended, weights = self._attend(self.query, queries, memory, place.sentence, place.live)
        return self.leave(x, attended, [self.out], place.live), weights


def in_order(slots: Float[Array, "tokens columns"], mask: Mask) -> Memory:
    addresses = jnp.arange(mask.size, dtype=jnp.int32).reshape(mask.shape)
    return Memory(slots, addresses, mask.sum(axis=1, dtype=jnp.int32))
