"""What the rest of the library knows of a model of any family. Imports neither JAX nor Flax."""

from collections.abc import Hashable
from typing import Any, Protocol, TypeAlias, runtime_checkable

Weights: TypeAlias = dict[str, Any]
"""Parameters by their path in the network, such as `decoder/attention/query/kernel`.

A name that ends in `/kernel` is an [inputs, outputs] matrix, which a back end may pack. One that
ends in `embedding`, or `embeddings/0` and so on, is read only through `jaxnmt.ops.table`.
"""


@runtime_checkable
class Architecture(Hashable, Protocol):
    """A frozen description of a network. With its `repr`, it keys compiled programs."""

    @property
    def source_vocab_sizes(self) -> tuple[int, ...]:
        """One for each factor."""

    @property
    def target_vocab_size(self) -> int: ...

    @property
    def right_left(self) -> bool:
        """Whether the model reads and writes sentences backwards."""

    @property
    def output_embedding(self) -> str:
        """The name of the [classes, width] weight that, with `output_bias`, gives the logits."""

    @property
    def floats_per_source_token(self) -> int:
        """The size of an encoded source."""

    @property
    def floats_per_target_token(self) -> int:
        """The size of the decoder's cache."""
