"""What runs on the devices: the first weights, one update, and the validation loss."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Float, Int

from jaxnmt.errors import JaxnmtError
from jaxnmt.model.architecture import Architecture, Weights
from jaxnmt.model.families import initial_weights
from jaxnmt.model.recurrent.architecture import RecurrentArchitecture
from jaxnmt.runtime.backends import Backend, choose_backend
from train.batches import Batch
from train.dropout import hashed_dropout, threefry_dropout
from train.loss import batch_loss
from train.options import Options

_DATA = "data"
_WHOLE, _SPLIT = PartitionSpec(), PartitionSpec(_DATA)


class State(NamedTuple):
    batches: Int[Array, ""]
    weights: Weights
    optimizer: optax.OptState
    average: Weights | None  # with exponential smoothing

    @property
    def model(self) -> Weights:
        """The weights to validate and to save."""
        return self.weights if self.average is None else self.average


class Outcome(NamedTuple):
    cross_entropy: Float[Array, ""]  # summed over the words
    words: Int[Array, ""]
    gradient_norm: Float[Array, ""]


class Learner:
    """Every device holds all of the state, and gets its own share of each batch."""

    def __init__(
        self, architecture: Architecture, options: Options, devices: Sequence[jax.Device]
    ) -> None:
        self._architecture, self._options = architecture, options
        self._is_recurrent = isinstance(architecture, RecurrentArchitecture)
        self._loss = functools.partial(batch_loss, architecture, backend=_backend(devices[0]))
        self._optimizer = optax.scale_by_adam(b1=0.9, b2=0.98, eps=1e-9)
        mesh = Mesh(np.array(devices), (_DATA,))
        self._everywhere = NamedSharding(mesh, _WHOLE)
        parallel = functools.partial(jax.shard_map, mesh=mesh, out_specs=_WHOLE, check_vma=False)
        # Two programs make a step, so that the optimizer is not compiled again for every shape.
        self._jitted_gradients = jax.jit(
            parallel(self._gradients, in_specs=(_WHOLE, _WHOLE, _SPLIT))
        )
        self._jitted_apply = jax.jit(self._apply, donate_argnums=0, out_shardings=self._everywhere)
        self.cross_entropy = jax.jit(parallel(self._cross_entropy, in_specs=(_WHOLE, _SPLIT)))

    def start(self, word_counts: Int[np.ndarray, " vocab"]) -> State:
        return jax.jit(self._start, out_shardings=self._everywhere)(word_counts)

    def start_from(self, weights: Weights) -> State:
        return jax.jit(self._with_optimizer, out_shardings=self._everywhere)(weights)

    def restore(self, arrays: Sequence[np.ndarray], origin: str) -> State:
        """The state with these leaves."""
        counts = np.zeros(self._architecture.target_vocab_size, np.int32)
        expected, structure = jax.tree.flatten(jax.eval_shape(self._start, counts))
        if [(x.shape, x.dtype) for x in arrays] != [(x.shape, x.dtype) for x in expected]:
            raise JaxnmtError(f"{origin} is damaged: its arrays do not fit the model")
        return jax.device_put(jax.tree.unflatten(structure, arrays), self._everywhere)

    def compile(self, state: State, examples: Sequence[Batch]) -> None:
        """Readies `update` for batches of these shapes."""
        for batch in examples:
            self._jitted_gradients.lower(state.weights, state.batches, batch).compile()
        self._jitted_apply.lower(state, state.weights, np.float32(0)).compile()

    def update(self, state: State, batch: Batch, rate: float) -> tuple[State, Outcome]:
        """Starts one step and returns without waiting for it. `state` is used up."""
        gradients, cross_entropy, words = self._jitted_gradients(
            state.weights, state.batches, batch
        )
        state, norm = self._jitted_apply(state, gradients, np.float32(rate))
        return state, Outcome(cross_entropy, words, norm)

    def _start(self, word_counts: Int[Array, " vocab"]) -> State:
        # Each of these changes to the modules' own initial values makes training converge sooner.
        def adjusted(name: str, weight: Array) -> Array:
            if name == "output_bias":  # start as the unigram model
                return jnp.log((word_counts + 1) / (word_counts + 1).sum())
            if name.endswith("input_factor/bias"):  # an mLSTM starts out close to an LSTM
                return weight + 1
            # A Transformer scales its embeddings up itself.
            return 3 * weight if self._is_recurrent and self._is_embedding(name) else weight

        rngs = nnx.Rngs(jax.random.key(self._options.seed, impl="rbg"))  # quick to compile
        weights = initial_weights(self._architecture, rngs)
        return self._with_optimizer({name: adjusted(name, x) for name, x in weights.items()})

    def _is_embedding(self, name: str) -> bool:
        return self._architecture.roles.get(name) == "embedding"

    def _with_optimizer(self, weights: Weights) -> State:
        average = weights if self._options.exponential_smoothing else None
        return State(jnp.zeros((), jnp.int32), weights, self._optimizer.init(weights), average)

    def _gradients(
        self, weights: Weights, batches: Int[Array, ""], shard: Batch
    ) -> tuple[Weights, Float[Array, ""], Int[Array, ""]]:
        """With the cross-entropy and the number of words, all summed over the devices."""
        options, batch = self._options, _own(shard)
        key = jax.random.fold_in(jax.random.key(options.seed), batches)
        key = jax.random.fold_in(key, jax.lax.axis_index(_DATA))
        make_dropout = threefry_dropout if self._is_recurrent else hashed_dropout

        def loss(weights: Weights) -> tuple[Array, Array]:
            dropout = make_dropout(key, options.dropout)
            smoothed, plain = self._loss(weights, batch, dropout, options.label_smoothing)
            # Not the batch's own count, or the words of a left-over batch would weigh more.
            return smoothed / options.mini_batch_words, plain

        own = *jax.grad(loss, has_aux=True)(weights), (batch.positions >= 0).sum()
        # XLA would copy the gradients even to sum over one device.
        return jax.lax.psum(own, _DATA) if jax.lax.axis_size(_DATA) > 1 else own

    def _apply(
        self, state: State, gradients: Weights, rate: Float[Array, ""]
    ) -> tuple[State, Float[Array, ""]]:
        """The next state, and the norm of the gradients."""
        options, norm = self._options, optax.tree.norm(gradients)
        if options.clip_norm:  # as a factor, which XLA fuses into Adam; optax's divides
            gradients = optax.tree.scale(jnp.minimum(1, options.clip_norm / norm), gradients)
        steps, optimizer = self._optimizer.update(gradients, state.optimizer)

        # A word's embedding is in few batches, so it has to move further in each.
        def factor(name: str) -> float:
            return options.lr_embedding_factor if self._is_embedding(name) else 1.0

        weights = {name: w - rate * factor(name) * steps[name] for name, w in state.weights.items()}
        average: Any = None
        if state.average is not None:
            # The floor falls with time, so that the average forgets the random start.
            share = jnp.maximum(options.exponential_smoothing, 9 / (state.batches + 10))
            average = optax.incremental_update(weights, state.average, share)
        return State(state.batches + 1, weights, optimizer, average), norm

    def _cross_entropy(self, weights: Weights, shard: Batch) -> Float[Array, ""]:
        return jax.lax.psum(self._loss(weights, _own(shard))[1], _DATA)


def _backend(device: jax.Device) -> Backend:
    """Only the C++ kernels have gradients, and only for float32 weights."""
    eligible = device.platform == "cpu" and jnp.result_type(float) == jnp.float32
    return choose_backend("auto" if eligible else "xla", "float32", device)


def _own(shard: Batch) -> Batch:
    return jax.tree.map(lambda x: x[0], shard)
