"""The whole Transformer, as training and search call it. Inside, a row is a token."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Bool, Float, Int

from jaxnmt.model.network import Dropout, Network, Place, Prediction
from jaxnmt.model.transformer.architecture import TransformerArchitecture
from jaxnmt.model.transformer.decoder import Decoder, Ring, Source, State
from jaxnmt.model.transformer.encoder import Encoder
from jaxnmt.ops.table import look_up


class Cache(NamedTuple):
    ring: Ring
    signals: Float[Array, "steps width"]  # of each position


class TransformerNetwork(Network):
    def __init__(self, architecture: TransformerArchitecture, *, rngs: nnx.Rngs) -> None:
        def embedding(words: int) -> nnx.Param:
            initializer = nnx.initializers.normal(architecture.width**-0.5)
            return nnx.Param(initializer(rngs.params(), (words, architecture.width)))

        self.architecture = a = architecture
        self.source_embedding = None if a.tie_source else embedding(a.source_vocab_size)
        self.target_embedding = embedding(a.target_vocab_size)
        self.output_embedding = None if a.tie_output else embedding(a.target_vocab_size)
        self.output_bias = nnx.Param(jnp.zeros(a.target_vocab_size))
        self.encoder = Encoder(architecture, rngs=rngs)
        self.decoder = Decoder(architecture, rngs=rngs)

    def encode(
        self,
        words: Int[Array, "time sentences factors"],
        lengths: Int[Array, " sentences"],
        beam: int = 1,
    ) -> tuple[Source, State]:
        mask = jnp.arange(len(words))[None] < lengths[:, None]
        return self.decoder.begin(self.encoder(self._embed_source(words), mask), mask)

    def with_cache(self, start: State, rows: int, steps: int) -> tuple[State, Cache]:
        start, ring = self.decoder.with_ring(start, rows, steps)
        return start, Cache(ring, self._signals(steps))

    def step(self, source: Source, state: State, cache: Cache, place: Place) -> Prediction:
        embedded = self._embed_target(place.word) + cache.signals[place.position]
        prediction = self.decoder.step(embedded, source, state, cache.ring, place)
        return prediction._replace(cache=cache._replace(ring=prediction.cache))

    def __call__(
        self,
        words: Int[Array, "time sentences factors"],
        lengths: Int[Array, " sentences"],
        target: Int[Array, "target_time sentences"],
        live: Bool[Array, "target_time sentences"],
        dropout: Dropout = lambda x: x,
    ) -> Float[Array, "target_time sentences width"]:
        mask = jnp.arange(len(words))[None] < lengths[:, None]
        context = self.encoder(dropout(self._embed_source(words)), mask, dropout)

        previous = jnp.pad(target[:-1], ((1, 0), (0, 0)), constant_values=-1).T
        embedded = self._embed_target(previous) + self._signals(len(target))[None]
        rows = dropout(embedded.reshape(target.size, -1))
        features = self.decoder(rows, live.T, context, mask, dropout)
        return features.reshape(embedded.shape).swapaxes(0, 1)

    def _embed_source(
        self, words: Int[Array, "time sentences factors"]
    ) -> Float[Array, "tokens width"]:
        table = self.target_embedding if self.source_embedding is None else self.source_embedding
        embedded = self._look_up(table, words[..., 0].T) + self._signals(len(words))[None]
        return embedded.reshape(-1, self.architecture.width)

    def _embed_target(self, words: Int[Array, "*rows"]) -> Float[Array, "*rows width"]:
        if (start := self.architecture.start_word) is not None:
            return self._look_up(self.target_embedding, jnp.where(words < 0, start, words))
        return jnp.where(words[..., None] < 0, 0, self._look_up(self.target_embedding, words))

    def _look_up(self, table: nnx.Param, words: Int[Array, "*rows"]) -> Float[Array, "*rows width"]:
        a = self.architecture
        embedded = look_up(table.get_value(), words)
        embedded = embedded.astype(jnp.promote_types(embedded.dtype, jnp.float32))
        return embedded * math.sqrt(a.width) if a.scale_embeddings else embedded

    def _signals(self, time: int) -> Float[Array, "time width"]:
        """Sines and then cosines, of waves whose rates fall geometrically from 1."""
        waves = self.architecture.width // 2
        span = waves - (self.architecture.slowest_position_wave == "reached")
        rates = 10_000.0 ** (-np.arange(waves) / max(span, 1))
        angles = jnp.arange(time)[:, None] * jnp.asarray(rates, jnp.float32)[None]
        return jnp.concatenate([jnp.sin(angles), jnp.cos(angles)], axis=-1)
