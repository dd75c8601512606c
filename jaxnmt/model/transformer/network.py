"""The whole Transformer, as training and search call it. Inside, a row is a token."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float, Int

from jaxnmt.model.network import Dropout, Network, Place, Prediction
from jaxnmt.model.transformer.architecture import TransformerArchitecture
from jaxnmt.model.transformer.decoder import Blocks, Decoder, Source, State
from jaxnmt.model.transformer.encoder import Encoder
from jaxnmt.model.transformer.positions import Placing, Positions
from jaxnmt.ops.table import look_up


class Cache(NamedTuple):
    blocks: Blocks | None
    placing: Placing


class TransformerNetwork(Network):
    def __init__(self, architecture: TransformerArchitecture, *, rngs: nnx.Rngs) -> None:
        def embedding(words: int) -> nnx.Param:
            initializer = nnx.initializers.normal(architecture.width**-0.5)
            return nnx.Param(initializer(rngs.params(), (words, architecture.width)))

        self.architecture = a = architecture
        self.source_embedding = None if a.tie_source else embedding(a.source_vocab_size)
        self.target_embedding = embedding(a.target_vocab_size)
        self.output_embedding = None if a.tie_output else embedding(a.target_vocab_size)
        self.output_bias = nnx.Param(jnp.zeros(a.target_vocab_size)) if a.output_bias else None
        self.encoder = Encoder(architecture, rngs=rngs)
        self.decoder = Decoder(architecture, rngs=rngs)
        self.source_positions = Positions(a, a.encoder, causal=False, rngs=rngs)
        self.target_positions = Positions(a, a.decoder, causal=True, rngs=rngs)

    def encode(
        self,
        words: Int[Array, "time sentences factors"],
        lengths: Int[Array, " sentences"],
        beam: int = 1,
    ) -> tuple[Source, State]:
        mask = jnp.arange(len(words))[None] < lengths[:, None]
        return self.decoder.begin(self._context(words, mask), mask)

    def with_cache(self, start: State, rows: int, steps: int) -> tuple[State, Cache]:
        start, blocks = self.decoder.with_blocks(start, rows, steps)
        return start, Cache(blocks, self.target_positions(steps))

    def step(
        self, source: Source, state: State, cache: Cache, place: Place, aligning: bool = False
    ) -> Prediction:
        blocks, placing = cache
        embedded = placing.add_to(self._embed_target(place.word), place.position)
        state, blocks, features, attention = self.decoder.step(
            embedded, source, state, blocks, place, placing.bias, aligning
        )
        return Prediction(state, Cache(blocks, placing), self._scaled(features), attention)

    def __call__(
        self,
        words: Int[Array, "time sentences factors"],
        lengths: Int[Array, " sentences"],
        target: Int[Array, "target_time sentences"],
        live: Bool[Array, "target_time sentences"],
        dropout: Dropout = lambda x: x,
    ) -> Float[Array, "target_time sentences width"]:
        mask = jnp.arange(len(words))[None] < lengths[:, None]
        context = self._context(words, mask, dropout)

        previous = jnp.pad(target[:-1], ((1, 0), (0, 0)), constant_values=-1).T
        placing = self.target_positions(len(target))
        embedded = placing.add_to(self._embed_target(previous), jnp.arange(len(target))[None])
        rows = dropout(embedded.reshape(target.size, -1))
        features = self.decoder(rows, live.T, placing.bias, context, mask, dropout)
        return self._scaled(features).reshape(embedded.shape).swapaxes(0, 1)

    def _context(
        self,
        words: Int[Array, "time sentences factors"],
        mask: Bool[Array, "sentences time"],
        dropout: Dropout | None = None,
    ) -> Float[Array, "tokens width"]:
        table = self.target_embedding if self.source_embedding is None else self.source_embedding
        placing = self.source_positions(len(words))
        embedded = self._look_up(table, words[..., 0].T)
        rows = placing.add_to(embedded, jnp.arange(len(words))[None]).reshape(mask.size, -1)
        return self.encoder(dropout(rows) if dropout else rows, mask, placing.bias, dropout)

    def _embed_target(self, words: Int[Array, "*rows"]) -> Float[Array, "*rows width"]:
        if (start := self.architecture.start_word) is not None:
            return self._look_up(self.target_embedding, jnp.where(words < 0, start, words))
        return jnp.where(words[..., None] < 0, 0, self._look_up(self.target_embedding, words))

    def _look_up(self, table: nnx.Param, words: Int[Array, "*rows"]) -> Float[Array, "*rows width"]:
        a = self.architecture
        embedded = look_up(table.get_value(), words)
        embedded = embedded.astype(jnp.promote_types(embedded.dtype, jnp.float32))
        return embedded * math.sqrt(a.width) if a.scale_embeddings else embedded

    def _scaled(self, features: Float[Array, "rows width"]) -> Float[Array, "rows width"]:
        a = self.architecture
        return features * a.width**-0.5 if a.scale_output else features
