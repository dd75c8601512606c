"""What a Transformer consists of, in terms that belong to no one tool's file format."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from jaxnmt.model.architecture import Role

Activation: TypeAlias = Literal["relu", "swish", "gelu", "gelu-tanh"]

Operations: TypeAlias = str
"""Letters that run left to right: `n` is layer normalisation, and `a` adds the original input."""


@dataclass(frozen=True)
class Stack:
    layers: tuple[int, ...]  # whose parameters each layer uses: (0, 0, 1) ties the first two
    heads: int
    hidden: tuple[int, ...]  # the widths inside the feed-forward sublayer

    @property
    def distinct_layers(self) -> tuple[int, ...]:
        return tuple(sorted(set(self.layers)))


@dataclass(frozen=True)
class LearnedPositions:
    """Each stack has a table of them, in place of sinusoids."""

    rows: int


@dataclass(frozen=True)
class RelativePositions:
    """No position is added to a word. Self-attention has a bias for each bucket of distances."""

    buckets: int
    max_distance: int  # from here on, all are in the last bucket


@dataclass(frozen=True)
class TransformerArchitecture:
    source_vocab_size: int
    target_vocab_size: int
    width: int
    encoder: Stack
    decoder: Stack
    activation: Activation = "relu"
    # What stands in the decoder for self-attention: that itself, or an SSRU (Kim et al. 2019).
    history: Literal["self-attention", "ssru"] = "self-attention"
    before: Operations = ""  # each sublayer; only `n`
    after: Operations = "an"
    before_stack: Operations = ""  # only `n`
    after_stack: Operations = ""  # where `a` adds the embeddings
    attention_projection: bool = True
    ssru_projection: bool = False
    alignment_layer: int = -1  # an index into the decoder's layers
    tie_source: bool = False  # the source uses the target embedding
    tie_output: bool = False  # and so does the output layer
    right_left: bool = False
    # The defaults of the rest are Marian's. Hugging Face's port differs in the first four.
    epsilon: float = 1e-6
    scale_embeddings: bool = True  # by the root of the width
    slowest_position_wave: Literal["reached", "approached"] = "reached"  # its rate of 1/10000
    start_word: int | None = None  # whose embedding the decoder starts from, rather than zero
    positions: LearnedPositions | RelativePositions | None = None  # None for sinusoids
    first_position: int = 0
    norm: Literal["layer", "rms"] = "layer"
    gated: bool = False  # feed-forward sublayers
    head_width: int | None = None  # if the heads do not share the model's width out
    scale_attention: bool = True  # down, by the root of a head's width
    scale_output: bool = False  # down, by the root of the width
    biases: bool = True  # in the sublayers' maps
    output_bias: bool = True
    # Of the feed-forward sublayers, as T5's, whose hidden values pass float16's range.
    outliers: bool = False
    # The first head of the alignment layer was taught to align. That is no part of the network.
    guided: bool = field(default=False, compare=False)

    @property
    def pooled_layers(self) -> range:
        """Those of the decoder whose heads together align best, unless one head was taught to."""
        depth = len(self.decoder.layers)
        return range(0) if self.guided else range(depth // 2, depth)

    def attention_width(self, stack: Stack) -> int:
        return stack.heads * self.head_width if self.head_width else self.width

    @property
    def source_vocab_sizes(self) -> tuple[int, ...]:
        return (self.source_vocab_size,)

    @property
    def output_embedding(self) -> str:
        return "target_embedding" if self.tie_output else "output_embedding"

    @property
    def roles(self) -> dict[str, Role]:
        roles: dict[str, Role] = {"output_embedding": "embedding"}
        for side in ("source", "target"):
            roles |= {f"{side}_embedding": "embedding", f"{side}_positions/table": "plain"}
        for side, stack in (("encoder", self.encoder), ("decoder", self.decoder)):
            last = f"feed_forward/maps/{len(stack.hidden)}/kernel"
            for layer in stack.layers if self.outliers else ():
                roles[f"{side}/layers/{layer}/{last}"] = "outlier matrix"
        return roles

    @property
    def max_tokens(self) -> int | None:
        learned = self.positions if isinstance(self.positions, LearnedPositions) else None
        return learned.rows - self.first_position if learned else None

    @property
    def floats_per_source_token(self) -> int:
        return 2 * self.attention_width(self.decoder) * len(self.decoder.distinct_layers)

    @property
    def floats_per_target_token(self) -> int:
        layers = len(self.decoder.layers) if self.history == "self-attention" else 0
        return 2 * self.attention_width(self.decoder) * layers
