"""The whole network, as training and search call it."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float, Int

from jaxnmt.model.architecture import Architecture, Weights
from jaxnmt.model.cells import Drive
from jaxnmt.model.decoder import Decoder, DecoderState, Step
from jaxnmt.model.encoder import Encoder
from jaxnmt.ops.attention import Source

Dropout = Callable[[Array], Array]


class Seq2Seq(nnx.Module):
    """Maps words to the features that the output layer (`jaxnmt.ops.output`) turns into words.

    Sequences are time-major, padded on the right, and their lengths count the end-of-sentence.
    """

    def __init__(self, architecture: Architecture, *, rngs: nnx.Rngs) -> None:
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

    @staticmethod
    def from_weights(architecture: Architecture, weights: Weights) -> "Seq2Seq":
        """The network around existing weights: arrays, tracers, or their packed forms."""
        graph, abstract = _abstract(architecture)
        params = [
            (path, nnx.Param(weights[_name(path)])) for path, _ in nnx.to_flat_state(abstract)
        ]
        return nnx.merge(graph, nnx.from_flat_state(params))

    def weights(self) -> Weights:
        return _by_name(nnx.state(self))

    def encode(
        self, words: Int[Array, "time sentences factors"], lengths: Int[Array, " sentences"]
    ) -> tuple[Source, DecoderState]:
        mask = _mask(lengths, len(words))
        context = self.encoder(self._embed_source(words), mask, skip_padding=True)
        return self.decoder.begin(context, mask)

    def step(
        self,
        state: DecoderState,
        previous: Int[Array, " rows"],
        source: Source,
        sentence: Int[Array, " rows"],
        live: Bool[Array, " rows"],
    ) -> tuple[DecoderState, Float[Array, "rows embedding"], Float[Array, "rows time"]]:
        """The next state, features and attention. `previous` is -1 before the first word."""
        embedded = self._embed_target(previous)
        drive = self.decoder.layers[0].drive(embedded, live)
        state, step = self.decoder(drive, state, source, sentence, live)
        return state, self.decoder.readout(embedded, step, live), step.attention

    def __call__(
        self,
        words: Int[Array, "time sentences factors"],
        lengths: Int[Array, " sentences"],
        target: Int[Array, "target_time sentences"],
        live: Bool[Array, "target_time sentences"],
        dropout: Dropout = lambda x: x,
    ) -> Float[Array, "target_time sentences embedding"]:
        """The features that predict each `live` word of `target` from those before it."""
        mask = _mask(lengths, len(words))
        context = self.encoder(dropout(self._embed_source(words)), mask, skip_padding=False)
        source, start = self.decoder.begin(dropout(context), mask)

        previous = jnp.pad(target[:-1], ((1, 0), (0, 0)), constant_values=-1)
        embedded = dropout(self._embed_target(previous))

        def advance(state: DecoderState, inputs: tuple[Drive, Array]) -> tuple[DecoderState, Step]:
            drive, live = inputs
            return self.decoder(drive, state, source, live=live)

        drives = self.decoder.layers[0].drive(embedded, live)
        _, steps = jax.lax.scan(advance, start, (drives, live))
        steps = Step(dropout(steps.top), steps.attended, steps.attention)
        return dropout(self.decoder.readout(embedded, steps, live))

    def _embed_source(
        self, words: Int[Array, "time sentences factors"]
    ) -> Float[Array, "time sentences embedding"]:
        tables = [self.target_embedding if t is None else t for t in self.source_embeddings]
        parts = [table[...][words[..., factor]] for factor, table in enumerate(tables)]
        return jnp.concatenate(parts, axis=-1).astype(jnp.float32)

    def _embed_target(self, words: Int[Array, "*rows"]) -> Float[Array, "*rows embedding"]:
        embedded = self.target_embedding[...][words].astype(jnp.float32)
        return jnp.where(words[..., None] < 0, 0, embedded)


def weight_shapes(architecture: Architecture) -> dict[str, tuple[int, ...]]:
    """The name and shape of every weight that `Seq2Seq.from_weights` needs."""
    return {name: x.shape for name, x in _by_name(_abstract(architecture)[1]).items()}


@functools.lru_cache(maxsize=16)
def _abstract(architecture: Architecture) -> tuple[nnx.GraphDef, nnx.State]:
    return nnx.split(nnx.eval_shape(lambda: Seq2Seq(architecture, rngs=nnx.Rngs(0))))


def _by_name(state: nnx.State) -> Weights:
    return {_name(path): param.get_value() for path, param in nnx.to_flat_state(state)}


def _name(path: tuple[object, ...]) -> str:
    return "/".join(map(str, path))


def _mask(lengths: Int[Array, " sentences"], time: int) -> Bool[Array, "time sentences"]:
    return jnp.arange(time)[:, None] < lengths[None, :]
