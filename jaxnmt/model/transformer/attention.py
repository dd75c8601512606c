"""The attention sublayers. Each runs on whole sentences at once, or on one word of each row."""

from typing import NamedTuple

import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float, Int

from jaxnmt.model.network import Dropout, Place
from jaxnmt.model.transformer.architecture import Stack, TransformerArchitecture
from jaxnmt.model.transformer.sublayer import Linear, Live, Rows, Sublayer
from jaxnmt.ops import multi_head
from jaxnmt.ops.feed_forward import feed_forward
from jaxnmt.ops.multi_head import Bias, Heads, Memory, Slots

Mask = Bool[Array, "sentences time"]  # whole sentences' rows are these, flattened


class Ancestry(NamedTuple):
    """Where in the cache this step writes, and where each hypothesis' words so far are."""

    first_slot: Int[Array, ""]
    addresses: Int[Array, "rows steps"]


class _Attention(Sublayer):
    def __init__(
        self, architecture: TransformerArchitecture, stack: Stack, *, rngs: nnx.Rngs
    ) -> None:
        super().__init__(a := architecture)
        self.heads = Heads(stack.heads, a.attention_width(stack), a.scale_attention)
        shape = self.heads.width, a.width
        self.out = Linear(*shape, bias=a.biases, rngs=rngs) if a.attention_projection else None

    def _projection(self, count: int, rngs: nnx.Rngs) -> Linear:
        """To so many of a query, a key and a value."""
        a = self.architecture
        return Linear(a.width, count * self.heads.width, bias=a.biases, rngs=rngs)


class SelfAttention(_Attention):
    def __init__(
        self, architecture: TransformerArchitecture, stack: Stack, *, causal: bool, rngs: nnx.Rngs
    ) -> None:
        super().__init__(architecture, stack, rngs=rngs)
        self.causal = causal
        self.qkv = self._projection(3, rngs)

    def __call__(self, x: Rows, mask: Mask, bias: Bias | None, dropout: Dropout | None) -> Rows:
        inner, norm = self._before_last_norm(x)
        attended = multi_head.attend_within(
            inner, self.qkv.affine, norm, mask, self.heads, bias, causal=self.causal
        )
        return self.leave(x, attended, [self.out], mask.ravel(), dropout)

    def step(
        self, x: Rows, cache: Slots, ancestry: Ancestry, place: Place, bias: Bias | None
    ) -> tuple[Rows, Slots]:
        qkv = self.enter_through(self.qkv, x, place.live)
        cache = multi_head.remember(cache, qkv, ancestry.first_slot)
        memory = Memory(cache, ancestry.addresses, place.position + 1)
        attended, _ = multi_head.attend(
            qkv, memory, jnp.arange(len(x)), place.live, self.heads, bias, place.position
        )
        return self.leave(x, attended, [self.out], place.live), cache


class ContextAttention(_Attention):
    def __init__(self, architecture: TransformerArchitecture, *, rngs: nnx.Rngs) -> None:
        super().__init__(architecture, architecture.decoder, rngs=rngs)
        self.query = self._projection(1, rngs)
        self.key_value = self._projection(2, rngs)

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
        queries = self.enter_through(self.query, x, live).reshape(len(mask), -1, self.heads.width)
        attended = multi_head.attend_together(queries, keys, values, mask[:, None], self.heads)
        return self.leave(x, attended.reshape(len(x), -1), [self.out], live, dropout)

    def memorize(self, context: Float[Array, "tokens width"], mask: Mask) -> Memory:
        """Keys and values, once for a sentence: all of its hypotheses read the one copy."""
        affine = self.key_value.affine
        dtype = multi_head.slot_dtype(affine.matrix)
        pairs = feed_forward(context, [affine], mask.ravel(), dtype=dtype)
        return multi_head.in_order(multi_head.as_slots(pairs, affine.matrix), mask)

    def step(
        self, x: Rows, memory: Memory, place: Place, *, pooled: bool
    ) -> tuple[Rows, Float[Array, "rows time"]]:
        queries = self.enter_through(self.query, x, place.live)
        attended, weights = multi_head.attend(
            queries, memory, place.sentence, place.live, self.heads, pooled=pooled
        )
        return self.leave(x, attended, [self.out], place.live), weights
