"""The decoder, whose layers look back, then at the source, and then feed forward.

Self-attention's keys and values are written once and never moved. Each step takes a block of slots,
one for each row, and a hypothesis carries only the addresses of its words. So reordering a beam,
compacting the rows or refilling them moves a few integers. There is a block for every word that a
translation may have. A step takes the first that is older than every live hypothesis, so no more
are ever touched than the longest translation needs.
"""

from typing import NamedTuple

import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float, Int

from jaxnmt.model.network import Dropout, Place, Prediction
from jaxnmt.model.transformer.architecture import TransformerArchitecture
from jaxnmt.model.transformer.attention import Ancestry, ContextAttention, Mask, SelfAttention
from jaxnmt.model.transformer.ssru import Ssru
from jaxnmt.model.transformer.sublayer import FeedForward, Rows, Wrapped
from jaxnmt.ops import multi_head
from jaxnmt.ops.multi_head import Bias, Memory, Slots

Source = dict[int, Memory]  # by the index of a layer's parameters


class State(NamedTuple):
    cells: tuple[Float[Array, "rows width"], ...] = ()  # of each SSRU
    addresses: Int[Array, "rows steps"] | None = None  # of slots


class Blocks(NamedTuple):
    ages: Int[Array, " steps"]  # steps since each was written
    layers: tuple[Slots, ...]


class DecoderLayer(nnx.Module):
    def __init__(self, architecture: TransformerArchitecture, *, rngs: nnx.Rngs) -> None:
        stack = architecture.decoder
        self.history = (
            Ssru(architecture, rngs=rngs)
            if architecture.history == "ssru"
            else SelfAttention(architecture, stack, causal=True, rngs=rngs)
        )
        self.context = ContextAttention(architecture, rngs=rngs)
        self.feed_forward = FeedForward(architecture, stack.hidden, rngs=rngs)


class Decoder(Wrapped):
    def __init__(self, architecture: TransformerArchitecture, *, rngs: nnx.Rngs) -> None:
        super().__init__(architecture, architecture.before_stack, architecture.after_stack)
        indices = architecture.decoder.distinct_layers
        self.layers = nnx.Dict({str(i): DecoderLayer(architecture, rngs=rngs) for i in indices})

    def __call__(
        self,
        embedded: Rows,
        mask: Mask,
        bias: Bias | None,
        context: Float[Array, "tokens width"],
        source_mask: Array,
        dropout: Dropout,
    ) -> Rows:
        x, live = self.enter(embedded), mask.ravel()
        for _, layer in self._in_order():
            if isinstance(layer.history, Ssru):
                x = layer.history(x, mask, dropout)
            else:
                x = layer.history(x, mask, bias, dropout)
            x = layer.context(x, live, context, source_mask, dropout)
            x = layer.feed_forward(x, live, dropout)
        return self.leave(embedded, x, [], live)

    def begin(self, context: Float[Array, "tokens width"], mask: Mask) -> tuple[Source, State]:
        layers = dict(self._in_order())
        source = {index: layer.context.memorize(context, mask) for index, layer in layers.items()}
        if self.architecture.history != "ssru":
            return source, State(addresses=jnp.zeros((len(mask), 0), jnp.int32))
        cell = jnp.zeros((len(mask), self.architecture.width))
        return source, State(cells=(cell,) * len(self.architecture.decoder.layers))

    def with_blocks(self, start: State, rows: int, steps: int) -> tuple[State, Blocks | None]:
        if start.addresses is None:
            return start, None
        every = (layer.history for _, layer in self._in_order())
        histories = [x for x in every if isinstance(x, SelfAttention)]
        projections = [x.qkv.affine.matrix for x in histories]
        layers = multi_head.empty_slots(projections, steps * rows, histories[0].heads)
        start = State(addresses=jnp.zeros((len(start.addresses), steps), jnp.int32))
        return start, Blocks(jnp.full(steps, steps, jnp.int32), layers)

    def step(
        self,
        embedded: Rows,
        source: Source,
        state: State,
        blocks: Blocks | None,
        place: Place,
        bias: Bias | None,
        aligning: bool,
    ) -> Prediction:
        ancestry = None
        if blocks is not None and state.addresses is not None:
            ancestry, blocks = _extend(state.addresses, blocks, place)

        pooled = self.architecture.pooled_layers if aligning else ()
        x, cells, caches, attentions = self.enter(embedded), [], [], []
        for depth, (index, layer) in enumerate(self._in_order()):
            if isinstance(layer.history, Ssru):
                x, cell = layer.history.step(x, state.cells[depth], place.live)
                cells.append(cell)
            else:
                assert ancestry is not None and blocks is not None
                x, cache = layer.history.step(x, blocks.layers[depth], ancestry, place, bias)
                caches.append(cache)
            x, attention = layer.context.step(x, source[index], place, pooled=depth in pooled)
            attentions.append(attention)
            x = layer.feed_forward(x, place.live)
        attention = attentions[self.architecture.alignment_layer]
        if pooled:
            attention = jnp.stack([attentions[depth] for depth in pooled]).sum(axis=0)
            attention /= jnp.where(place.live, attention.sum(axis=-1), 1)[:, None]
        return Prediction(
            State(tuple(cells), ancestry.addresses if ancestry else None),
            blocks and blocks._replace(layers=tuple(caches)),
            self.leave(embedded, x, [], place.live),
            attention,
        )

    def _in_order(self) -> list[tuple[int, DecoderLayer]]:
        return [(index, self.layers[str(index)]) for index in self.architecture.decoder.layers]


def _extend(
    addresses: Int[Array, "rows steps"], blocks: Blocks, place: Place
) -> tuple[Ancestry, Blocks]:
    """Takes a block for this step, and gives each row's newest word a slot in it."""
    rows, steps = addresses.shape
    block = jnp.argmax(blocks.ages >= place.position.max(where=place.live, initial=0))
    ages = jnp.where(jnp.arange(steps) == block, 0, blocks.ages + 1)
    first_slot = block * (blocks.layers[0].shape[0] // steps)
    newest = jnp.arange(steps)[None] == place.position[:, None]
    own = first_slot + jnp.arange(rows, dtype=jnp.int32)
    ancestry = Ancestry(first_slot, jnp.where(newest, own[:, None], addresses))
    return ancestry, blocks._replace(ages=ages)
