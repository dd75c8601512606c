"""Recurrent cells: two projections, and a rule that turns them into the next state."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from flax import nnx
from jax.nn import relu, sigmoid
from jaxtyping import Array, Bool, Float

from jaxnmt.model.recurrent.architecture import Cell, CellKind, Layer, NormStyle
from jaxnmt.model.recurrent.dense import Dense
from jaxnmt.ops.gru import gate, gru
from jaxnmt.ops.matmul import Matrix

Gates = Float[Array, "rows gates"]


class State(NamedTuple):
    hidden: Float[Array, "rows width"]
    memory: Float[Array, "rows width"] | None  # only where a cell of the layer has one


class Drive(NamedTuple):
    """What a cell takes from its input. It needs no state, so all time steps can go at once."""

    gates: Float[Array, "*rows gates"]
    factor: Float[Array, "*rows width"] | None = None  # multiplicative cells


def _gru(driven: Gates, recurrent: Gates, state: State) -> State:
    return state._replace(hidden=gate(driven, recurrent, state.hidden))


def _lstm(driven: Gates, recurrent: Gates, state: State) -> State:
    assert state.memory is not None
    forget, admit, emit, new = jnp.split(driven + recurrent, 4, axis=-1)
    memory = sigmoid(forget) * state.memory + sigmoid(admit) * jnp.tanh(new)
    return State(sigmoid(emit) * jnp.tanh(memory), memory)


def _tanh(driven: Gates, recurrent: Gates, state: State) -> State:
    return state._replace(hidden=jnp.tanh(driven + recurrent))


def _relu(driven: Gates, recurrent: Gates, state: State) -> State:
    return state._replace(hidden=relu(driven + recurrent))


# Each rule, and the number of state-wide blocks in its projections.
_RULES: dict[CellKind, tuple[Callable[[Gates, Gates, State], State], int]] = {
    "gru": (_gru, 3),
    "mgru": (_gru, 3),
    "lstm": (_lstm, 4),
    "mlstm": (_lstm, 4),
    "tanh": (_tanh, 1),
    "relu": (_relu, 1),
}


class GatedCell(nnx.Module):
    """A plain RNN, or a GRU or LSTM, which may be multiplicative (Krause et al. 2017).

    Blocks are ordered reset, update, candidate (GRU) and forget, input, output, candidate (LSTM).
    With no `inputs` it is a transition, driven by its bias alone.
    """

    def __init__(self, spec: Cell, inputs: int, width: int, *, rngs: nnx.Rngs) -> None:
        self.kind = spec.kind
        blocks = _RULES[spec.kind][1]
        groups = ((blocks - 1) * width, width) if spec.norm == "nematus" else (blocks * width,)
        on_input = spec.bias == "input"
        self.gate_width = blocks * width
        self.input = (
            Dense(inputs, groups, bias=on_input, norm=spec.norm, rngs=rngs) if inputs else None
        )
        self.bias = nnx.Param(jnp.zeros(self.gate_width)) if on_input and not inputs else None
        self.recurrent = Dense(width, groups, bias=not on_input, norm=spec.norm, rngs=rngs)

        def factor(inputs: int) -> Dense | None:
            norm: NormStyle | None = "marian-multiplicative" if spec.norm else None
            multiplicative = spec.kind in ("mlstm", "mgru")
            return Dense(inputs, (width,), norm=norm, rngs=rngs) if multiplicative else None

        self.input_factor = factor(inputs)
        self.recurrent_factor = factor(width)

    def drive(
        self,
        x: Float[Array, "*rows inputs"],
        live: Bool[Array, "*rows"] | None,
        product: Gates | None = None,
    ) -> Drive:
        if self.input is None:
            bias = 0.0 if self.bias is None else self.bias[...]
            return Drive(jnp.broadcast_to(bias, (*x.shape[:-1], self.gate_width)))
        factor = None if self.input_factor is None else self.input_factor(x, live)
        return Drive(self.input(x, live, product), factor)

    def __call__(self, drive: Drive, state: State, live: Bool[Array, " rows"] | None) -> State:
        if self.recurrent_factor is not None and drive.factor is not None:
            state = state._replace(hidden=drive.factor * self.recurrent_factor(state.hidden, live))
        rule = _RULES[self.kind][0]
        if rule is _gru and self.recurrent.norm is None:
            return state._replace(
                hidden=gru(drive.gates, state.hidden, *self.recurrent.affine, live)
            )
        return rule(drive.gates, self.recurrent(state.hidden, live), state)


class SimpleCell(nnx.Module):
    """An SRU (Lei et al. 2018) or SSRU (Kim et al. 2019), which have no recurrent matrix.

    Blocks are ordered candidate, forget and, for an SRU, highway; each is normalised on its own.
    """

    def __init__(self, spec: Cell, inputs: int, width: int, *, rngs: nnx.Rngs) -> None:
        self.kind = spec.kind
        blocks = 2 if spec.kind == "ssru" else 3
        self.input = Dense(inputs, (width,) * blocks, norm=spec.norm, rngs=rngs)

    def drive(
        self,
        x: Float[Array, "*rows inputs"],
        live: Bool[Array, "*rows"] | None,
        product: Gates | None = None,
    ) -> Drive:
        gates = self.input(x, live, product)
        return Drive(gates if self.kind == "ssru" else jnp.concatenate([gates, x], axis=-1))

    def __call__(self, drive: Drive, state: State, live: Bool[Array, " rows"] | None) -> State:
        assert state.memory is not None
        blocks = drive.gates.shape[-1] // state.memory.shape[-1]
        new, forget, *highway = jnp.split(drive.gates, blocks, axis=-1)
        memory = new + sigmoid(forget) * (state.memory - new)
        if self.kind == "ssru":
            return State(relu(memory), memory)
        gate, x = highway
        return State(x + sigmoid(gate) * (jnp.tanh(memory) - x), memory)


class RecurrentLayer(nnx.Module):
    """A chain of cells (a deep transition). `inputs` are the input widths of its first cells."""

    def __init__(self, spec: Layer, inputs: tuple[int, ...], *, rngs: nnx.Rngs) -> None:
        self.spec = spec
        self.cells = nnx.List(
            (SimpleCell if cell.kind in ("ssru", "sru") else GatedCell)(
                cell, inputs[index] if index < len(inputs) else 0, spec.width, rngs=rngs
            )
            for index, cell in enumerate(spec.cells)
        )

    @property
    def input_matrix(self) -> Matrix:
        projection = self.cells[0].input
        assert projection is not None, "only later cells are transitions"
        return projection.matrix

    def drive(self, x: Float[Array, "*rows inputs"], live: Bool[Array, "*rows"] | None) -> Drive:
        return self.cells[0].drive(x, live)

    def __call__(self, drive: Drive, state: State, live: Bool[Array, " rows"] | None) -> State:
        state = self.cells[0](drive, state, live)
        return self.finish(state.hidden[:, :0], state, live)

    def finish(
        self,
        x: Float[Array, "rows inputs"],
        state: State,
        live: Bool[Array, " rows"] | None,
        product: Gates | None = None,
    ) -> State:
        """Runs the cells after the first. Transitions ignore `x`, and its `product` if known."""
        for cell in self.cells[1:]:
            state = cell(cell.drive(x, live, product), state, live)
        return state
