"""The encoder: stacks of recurrent layers over the embedded source."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float, Int

from jaxnmt.model.recurrent.architecture import Layer, RecurrentArchitecture
from jaxnmt.model.recurrent.cells import Drive, RecurrentLayer, State
from jaxnmt.ops.repeats import once_per_word

Mask = Bool[Array, "time sentences"]
Words = Int[Array, "time sentences factors"]
Inputs = tuple[Drive | Array, Array, Array | None]  # with the mask and the words

_THIN_BATCH = 32


class Encoder(nnx.Module):
    def __init__(self, architecture: RecurrentArchitecture, *, rngs: nnx.Rngs) -> None:
        stacks = architecture.encoder_stacks
        embedding = sum(architecture.source_embedding_widths)
        self.stacks = nnx.List(_build(stack, embedding, rngs) for stack in stacks)
        self.top = _build(architecture.encoder_top, sum(s[-1].width for s in stacks), rngs)

    def __call__(
        self,
        x: Float[Array, "time sentences embedding"],
        mask: Mask,
        words: Words | None = None,
        *,
        skip_padding: bool,
    ) -> Float[Array, "time sentences context"]:
        """`skip_padding` stops at the longest sentence, in a loop that has no gradient.

        Given the `words` that `x` embeds, those that a position repeats are projected only once.
        """
        steps = mask.any(axis=1).sum() if skip_padding else None

        def through(layers: Sequence[RecurrentLayer], x: Array, words: Array | None) -> Array:
            for layer in layers:
                y = _unroll(layer, x, mask, words, steps)
                x, words = x + y if layer.spec.residual else y, None
            return x

        sides = jnp.concatenate([through(stack, x, words) for stack in self.stacks], axis=-1)
        return through(self.top, sides, None)


def _build(specs: tuple[Layer, ...], inputs: int, rngs: nnx.Rngs) -> nnx.List:
    widths = [inputs, *(spec.width for spec in specs)]
    return nnx.List(RecurrentLayer(spec, (widths[i],), rngs=rngs) for i, spec in enumerate(specs))


def _unroll(
    layer: RecurrentLayer,
    x: Float[Array, "time sentences inputs"],
    mask: Mask,
    words: Words | None,
    steps: Int[Array, ""] | None,
) -> Float[Array, "time sentences width"]:
    # Projecting all time steps at once makes one efficient product out of many thin ones. A batch
    # that is wide enough already is better off without that large intermediate.
    at_once = steps is None or x.shape[1] <= _THIN_BATCH

    def step(state: State, inputs: Inputs) -> tuple[State, Array]:
        drive, live, ids = inputs
        if not isinstance(drive, Drive):
            drive = once_per_word(layer.drive, layer.input_matrix, drive, ids, live)
        # Padding is on the right, so a zero state there is a backward layer's start state.
        state = jax.tree.map(lambda s: jnp.where(live[:, None], s, 0), layer(drive, state, live))
        return state, state.hidden

    zeros = jnp.zeros((x.shape[1], layer.spec.width))
    start = State(zeros, zeros if layer.spec.has_memory else None)
    inputs = (layer.drive(x, mask) if at_once else x, mask, words)
    if steps is None:
        return jax.lax.scan(step, start, inputs, reverse=layer.spec.reverse)[1]
    return _scan_prefix(step, start, inputs, steps, reverse=layer.spec.reverse)


def _scan_prefix(
    step: Callable[[State, Inputs], tuple[State, Array]],
    start: State,
    inputs: Inputs,
    steps: Int[Array, ""],
    *,
    reverse: bool,
) -> Float[Array, "time sentences width"]:
    """`lax.scan` over the first `steps` inputs. Later outputs are zero."""

    def body(index: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        state, outputs = carry
        time = steps - 1 - index if reverse else index
        state, output = step(state, jax.tree.map(lambda x: x[time], inputs))
        return state, jax.lax.dynamic_update_index_in_dim(outputs, output, time, axis=0)

    outputs = jnp.zeros((len(inputs[1]), *start.hidden.shape))
    return jax.lax.fori_loop(0, steps, body, (start, outputs))[1]
