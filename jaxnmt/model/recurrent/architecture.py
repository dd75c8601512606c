"""What an RNN consists of, in terms that belong to no one tool's file format."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from jaxnmt.model.architecture import Role

CellKind: TypeAlias = Literal["gru", "lstm", "mlstm", "mgru", "ssru", "sru", "tanh", "relu"]

NormStyle: TypeAlias = Literal["marian", "marian-multiplicative", "nematus"]
"""Layer normalisation N around a projection:

marian                 scale * N(xW) + bias
marian-multiplicative  scale * N(xW + bias)
nematus                scale * N(xW + bias) + shift, a cell's gates apart from its candidate
"""


@dataclass(frozen=True)
class Cell:
    """One recurrent transition."""

    kind: CellKind = "gru"
    # The projection that carries the bias. A GRU's reset gate scales a recurrent bias too.
    bias: Literal["input", "recurrent"] = "input"
    norm: NormStyle | None = None

    @property
    def has_memory(self) -> bool:
        return self.kind in ("lstm", "mlstm", "ssru", "sru")


@dataclass(frozen=True)
class Layer:
    """Cells that one state passes through at each time step.

    The first cell reads the layer's input. In the decoder's first layer the second cell reads the
    attended context. All others are transitions, which read nothing.
    """

    cells: tuple[Cell, ...]
    width: int
    reverse: bool = False
    residual: bool = False

    @property
    def has_memory(self) -> bool:
        return any(cell.has_memory for cell in self.cells)


@dataclass(frozen=True)
class RecurrentArchitecture:
    """An attentional encoder-decoder. Hashable, so that it can key compiled programs."""

    source_vocab_sizes: tuple[int, ...]  # one for each factor
    source_embedding_widths: tuple[int, ...]
    target_vocab_size: int
    target_embedding_width: int
    encoder_stacks: tuple[tuple[Layer, ...], ...]  # run side by side, then concatenated
    decoder: tuple[Layer, ...]  # all of one width
    encoder_top: tuple[Layer, ...] = ()  # runs on the concatenation
    deep_context: bool = False  # higher decoder layers read the attended context too
    norm: NormStyle | None = None  # of the start state, attention and readout
    # The decoder's first memory: its start state again, zero, or a projection of its own.
    start_memory: Literal["state", "zero", "learned"] = "state"
    tie_source: bool = False  # the first source factor uses the target embedding
    tie_output: bool = False  # and so does the output layer
    right_left: bool = False  # the model reads and writes sentences backwards

    @property
    def context_width(self) -> int:
        if self.encoder_top:
            return self.encoder_top[-1].width
        return sum(stack[-1].width for stack in self.encoder_stacks)

    @property
    def output_embedding(self) -> str:
        return "target_embedding" if self.tie_output else "output_embedding"

    @property
    def roles(self) -> dict[str, Role]:
        sources = (f"source_embeddings/{factor}" for factor in range(len(self.source_vocab_sizes)))
        tables = (*sources, "target_embedding", "output_embedding")
        embeddings: dict[str, Role] = dict.fromkeys(tables, "embedding")
        return {**embeddings, "decoder/attention/vector": "attention vector"}

    @property
    def max_tokens(self) -> None:
        return None

    @property
    def floats_per_source_token(self) -> int:
        return 2 * self.context_width

    @property
    def floats_per_target_token(self) -> int:
        return 0
