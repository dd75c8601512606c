"""The conditional decoder with attention and deep output (Sennrich et al. 2017, section 2)."""

from typing import NamedTuple

import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float, Int

from jaxnmt.model.recurrent.architecture import RecurrentArchitecture
from jaxnmt.model.recurrent.cells import Drive, RecurrentLayer, State
from jaxnmt.model.recurrent.dense import Dense
from jaxnmt.ops.attention import Attended, Source, attend, projections

DecoderState = tuple[State, ...]  # one for each layer


class Step(NamedTuple):
    """What one time step computes, before the readout."""

    top: Float[Array, "*rows width"]
    attended: Attended


class Attention(nnx.Module):
    """Additive attention (Bahdanau et al. 2015)."""

    def __init__(self, architecture: RecurrentArchitecture, *, rngs: nnx.Rngs) -> None:
        context, norm = architecture.context_width, architecture.norm
        width = architecture.decoder[0].width
        self.key = Dense(context, (context,), norm=norm, rngs=rngs)
        self.query = Dense(width, (context,), bias=False, norm=norm, rngs=rngs)
        self.vector = nnx.Param(nnx.initializers.normal(context**-0.5)(rngs.params(), (context,)))

    def __call__(
        self,
        hidden: Float[Array, "rows width"],
        source: Source,
        sentence: Int[Array, " rows"] | None,
        live: Bool[Array, " rows"] | None,
    ) -> Attended:
        return attend(self.query(hidden, live), self.vector.get_value(), source, sentence, live)


class Readout(nnx.Module):
    """The hidden layer of the deep output."""

    def __init__(self, architecture: RecurrentArchitecture, *, rngs: nnx.Rngs) -> None:
        embedding, norm = architecture.target_embedding_width, architecture.norm
        self.previous = Dense(embedding, (embedding,), norm=norm, rngs=rngs)
        self.state = Dense(architecture.decoder[-1].width, (embedding,), norm=norm, rngs=rngs)
        self.context = Dense(architecture.context_width, (embedding,), norm=norm, rngs=rngs)

    def __call__(
        self,
        from_word: Float[Array, "*rows embedding"],
        step: Step,
        live: Bool[Array, "*rows"] | None = None,
    ) -> Float[Array, "*rows embedding"]:
        """`from_word` is `self.previous` of the previous word's embedding."""
        context = self.context(step.attended.values, live, *step.attended.projections[:1])
        return jnp.tanh(from_word + self.state(step.top, live) + context)


class Decoder(nnx.Module):
    def __init__(self, architecture: RecurrentArchitecture, *, rngs: nnx.Rngs) -> None:
        self.architecture = architecture
        base, *higher = architecture.decoder
        context = architecture.context_width
        below = base.width + (context if architecture.deep_context else 0)
        starts = 2 if architecture.start_memory == "learned" else 1
        self.start = Dense(context, (starts * base.width,), norm=architecture.norm, rngs=rngs)
        self.attention = Attention(architecture, rngs=rngs)
        self.layers = nnx.List(
            [RecurrentLayer(base, (architecture.target_embedding_width, context), rngs=rngs)]
            + [RecurrentLayer(layer, (below,), rngs=rngs) for layer in higher]
        )
        self.readout = Readout(architecture, rngs=rngs)

    def begin(
        self,
        context: Float[Array, "time sentences context"],
        mask: Bool[Array, "time sentences"],
        beam: int = 1,
    ) -> tuple[Source, DecoderState]:
        """Projects the attention keys, once for each sentence, and finds the start state.

        `context` is zero at padding. For a wide `beam`, it may also go through the matrices that
        the attended context would at every step: the readout's, and the second cell's.
        """
        lengths = mask.sum(axis=0, dtype=jnp.int32)
        readers = self.readout.context, *(cell.input for cell in self.layers[0].cells[1:])
        projected = projections(context, mask, [x.matrix for x in readers if x], beam)
        source = Source(self.attention.key(context, mask), context, lengths, projected)
        mean = context.sum(axis=0) / jnp.maximum(lengths, 1)[:, None].astype(context.dtype)
        hidden = memory = jnp.tanh(self.start(mean, lengths > 0))
        if self.architecture.start_memory == "learned":
            hidden, memory = jnp.split(hidden, 2, axis=-1)
        elif self.architecture.start_memory == "zero":
            memory = jnp.zeros_like(hidden)
        layers = self.architecture.decoder
        return source, tuple(State(hidden, memory if x.has_memory else None) for x in layers)

    def project_word(
        self, embedded: Float[Array, "*rows embedding"], live: Bool[Array, "*rows"]
    ) -> tuple[Drive, Float[Array, "*rows embedding"]]:
        """What the first layer and the readout take from the previous word."""
        return self.layers[0].drive(embedded, live), self.readout.previous(embedded, live)

    def __call__(
        self,
        drive: Drive,
        states: DecoderState,
        source: Source,
        sentence: Int[Array, " rows"] | None = None,
        live: Bool[Array, " rows"] | None = None,
    ) -> tuple[DecoderState, Step]:
        """One time step. `drive` is the first layer's, from the previous word's embedding.

        Row i attends to `sentence[i]`, or to sentence i if that is None.
        """
        base, *higher = self.layers
        state = base.cells[0](drive, states[0], live)
        attended = self.attention(state.hidden, source, sentence, live)
        new_states = [base.finish(attended.values, state, live, *attended.projections[1:])]
        top = new_states[0].hidden
        for layer, state in zip(higher, states[1:], strict=True):
            deep = self.architecture.deep_context
            x = jnp.concatenate([top, attended.values], axis=-1) if deep else top
            state = layer(layer.drive(x, live), state, live)
            top = top + state.hidden if layer.spec.residual else state.hidden
            new_states.append(state)
        return tuple(new_states), Step(top, attended)
