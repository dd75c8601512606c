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
from jaxnmt.ops.multi_head import Memory, Slots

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
        self, queries: Array, memory: Memory, sequence: Array, live: Live
    ) -> tuple[Rows, Float[Array, "rows time"]]:
        sizes = {"width": self.architecture.width, "heads": self.heads}
        return multi_head.attend(queries, memory, sequence, live, **sizes)


class SelfAttention(_Attention):
    def __init__(
        self, architecture: TransformerArchitecture, heads: int, *, causal: bool, rngs: nnx.Rngs
    ) -> None:
        super().__init__(architecture, heads, rngs=rngs)
        self.causal = causal
        self.qkv = Linear(architecture.width, 3 * architecture.width, rngs=rngs)

    def __call__(self, x: Rows, mask: Mask, dropout: Dropout | None = None) -> Rows:
        live = mask.ravel()
        triples = multi_head.as_slots(self.qkv(self.enter(x), live), self.qkv.affine.matrix)
        attended = multi_head.attend_within(triples, mask, heads=self.heads, causal=self.causal)
        return self.leave(x, attended, [self.out], live, dropout)

    def empty_cache(self, slots: int) -> Slots:
        matrix = self.qkv.affine.matrix
        pairs = jnp.zeros((slots, 2 * self.architecture.width), multi_head.slot_dtype(matrix))
        return multi_head.as_slots(pairs, matrix)

    def step(self, x: Rows, cache: Slots, ancestry: Ancestry, place: Place) -> tuple[Rows, Slots]:
        qkv = self.qkv(self.enter(x), place.live)
        cache = multi_head.remember(cache, qkv, ancestry.first_slot)
        memory = Memory(cache, ancestry.addresses, place.position + 1)
        attended, _ = self._attend(qkv, memory, jnp.arange(len(x)), place.live)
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
        pairs = self.key_value(context, mask.ravel()).reshape(*mask.shape, -1)
        keys, values = jnp.split(pairs, 2, axis=-1)
        queries = self.query(self.enter(x), live).reshape(len(mask), -1, keys.shape[-1])
        attended = multi_head.attend_together(
            queries, keys, values, mask[:, None], heads=self.heads
        )
        return self.leave(x, attended.reshape(len(x), -1), [self.out], live, dropout)

    def memorize(self, context: Float[Array, "tokens width"], mask: Mask) -> Memory:
        """Keys and values, once for a sentence: all of its hypotheses read the one copy."""
        affine = self.key_value.affine
        dtype = multi_head.slot_dtype(affine.matrix)
        pairs = feed_forward(context, [affine], mask.ravel(), dtype=dtype)
        return multi_head.in_order(multi_head.as_slots(pairs, affine.matrix), mask)

    def step(self, x: Rows, memory: Memory, place: Place) -> tuple[Rows, Float[Array, "rows time"]]:
        queries = self.query(self.enter(x), place.live)
        attended, weights = self._attend(queries, memory, place.sentence, place.live)
        return self.leave(x, attended, [self.out], place.live), weights
