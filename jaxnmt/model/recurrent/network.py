"""The whole RNN, as training and search call it."""

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float, Int

from jaxnmt.model.network import Dropout, Network, Place, Prediction
from jaxnmt.model.recurrent.architecture import RecurrentArchitecture
from jaxnmt.model.recurrent.cells import Drive
from jaxnmt.model.recurrent.decoder import Decoder, DecoderState, Step
from jaxnmt.model.recurrent.encoder import Encoder
from jaxnmt.ops.attention import Source
from jaxnmt.ops.repeats import once_per_word
from jaxnmt.ops.table import look_up


class RecurrentNetwork(Network):
    def __init__(self, architecture: RecurrentArchitecture, *, rngs: nnx.Rngs) -> None:
        def embedding(words: int, width: int) -> nnx.Param:
            return nnx.Param(nnx.initializers.normal(width**-0.5)(rngs.params(), (words, width)))

        self.architecture = a = architecture
        factors = enumerate(zip(a.source_vocab_sizes, a.source_embedding_widths, strict=True))
        self.source_embeddings = nnx.List(
            None if factor == 0 and a.tie_source else embedding(*shape) for factor, shape in factors
        )
        target = (a.target_vocab_size, a.target_embedding_width)
        self.target_embedding = embedding(*target)
        self.output_embedding = None if a.tie_output else embedding(*target)
        self.output_bias = nnx.Param(jnp.zeros(a.target_vocab_size))
        self.encoder = Encoder(architecture, rngs=rngs)
        self.decoder = Decoder(architecture, rngs=rngs)

    def encode(
        self,
        words: Int[Array, "time sentences factors"],
        lengths: Int[Array, " sentences"],
        beam: int = 1,
    ) -> tuple[Source, DecoderState]:
        mask = _mask(lengths, len(words))
        context = self.encoder(self._embed_source(words), mask, words, skip_padding=True)
        return self.decoder.begin(context, mask, beam)

    def step(
        self, source: Source, state: DecoderState, cache: None, place: Place, aligning: bool = False
    ) -> Prediction:
        project, matrix = self.decoder.project_word, self.decoder.layers[0].input_matrix
        embedded, words = self._embed_target(place.word), place.word[:, None]
        drive, from_word = once_per_word(project, matrix, embedded, words, place.live)
        state, step = self.decoder(drive, state, source, place.sentence, place.live)
        features = self.decoder.readout(from_word, step, place.live)
        return Prediction(state, cache, features, step.attended.weights)

    def __call__(
        self,
        words: Int[Array, "time sentences factors"],
        lengths: Int[Array, " sentences"],
        target: Int[Array, "target_time sentences"],
        live: Bool[Array, "target_time sentences"],
        dropout: Dropout = lambda x: x,
    ) -> Float[Array, "target_time sentences embedding"]:
        mask = _mask(lengths, len(words))
        context = self.encoder(dropout(self._embed_source(words)), mask, skip_padding=False)
        source, start = self.decoder.begin(dropout(context), mask)

        previous = jnp.pad(target[:-1], ((1, 0), (0, 0)), constant_values=-1)
        embedded = dropout(self._embed_target(previous))

        def advance(state: DecoderState, inputs: tuple[Drive, Array]) -> tuple[DecoderState, Step]:
            drive, live = inputs
            return self.decoder(drive, state, source, live=live)

        drives, from_words = self.decoder.project_word(embedded, live)
        _, steps = jax.lax.scan(advance, start, (drives, live))
        steps = Step(dropout(steps.top), steps.attended)
        return dropout(self.decoder.readout(from_words, steps, live))

    def _embed_source(
        self, words: Int[Array, "time sentences factors"]
    ) -> Float[Array, "time sentences embedding"]:
        tables = [self.target_embedding if t is None else t for t in self.source_embeddings]
        parts = [look_up(table.get_value(), words[..., i]) for i, table in enumerate(tables)]
        return jnp.concatenate(parts, axis=-1).astype(jnp.float32)

    def _embed_target(self, words: Int[Array, "*rows"]) -> Float[Array, "*rows embedding"]:
        embedded = look_up(self.target_embedding.get_value(), words).astype(jnp.float32)
        return jnp.where(words[..., None] < 0, 0, embedded)


def _mask(lengths: Int[Array, " sentences"], time: int) -> Bool[Array, "time sentences"]:
    return jnp.arange(time)[:, None] < lengths[None, :]
