"""What a Transformer consists of, in terms that belong to no one tool's file format."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from jaxnmt.model.architecture import Role

Activation: TypeAlias = Literal["relu", "swish", "gelu"]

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
    # The defaults of the rest are Marian's. Hugging Face's port differs in each.
    epsilon: float = 1e-6
    scale_embeddings: bool = True  # by the root of the width
    slowest_position_wave: Literal["reached", "approached"] = "reached"  # its rate of 1/10000
    start_word: int | None = None  # whose embedding the decoder starts from, rather than zero

    @property
    def source_vocab_sizes(self) -> tuple[int, ...]:
        return (self.source_vocab_size,)

    @property
    def output_embedding(self) -> str:
        return "target_embedding" if self.tie_output else "output_embedding"

    @property
    def roles(self) -> dict[str, Role]:
        return {f"{side}_embedding": "embedding" for side in ("source", "target", "output")}

    @property
    def max_tokens(self) -> int | None:
        return None

    @property
    def floats_per_source_token(self) -> int:
        return 2 * self.width * len(self.decoder.distinct_layers)

    @property
    def floats_per_target_token(self) -> int:
        return 2 * self.width * len(self.decoder.layers) if self.history == "self-attention" else 0
