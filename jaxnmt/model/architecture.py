"""What the rest of the library knows of a model of any family. Imports neither JAX nor Flax."""

from collections.abc import Hashable, Mapping
from typing import Any, Literal, Protocol, TypeAlias, runtime_checkable

Weights: TypeAlias = dict[str, Any]
"""Parameters by their path in the network, such as `decoder/attention/query/kernel`."""

Role: TypeAlias = Literal["matrix", "outlier matrix", "embedding", "attention vector", "plain"]
"""What a network does with a weight, which says what forms a back end may give it.

matrix            [inputs, outputs], read only through `ops.matmul` and the operations built on it
outlier matrix    the same, but a few inputs may dwarf the rest, and be too large for float16
embedding         [words, width], read only through `ops.table` and the output layer
attention vector  read only through `ops.attention`
plain             used as it is, so it stays in float32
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
        """Names the [classes, width] weight that gives the logits, with any `output_bias`."""

    @property
    def roles(self) -> Mapping[str, Role]:
        """By name. Of the weights left out, a matrix is a `matrix` and a vector is `plain`."""

    @property
    def max_tokens(self) -> int | None:
        """The most that a source or a target may have, with its language and its end."""

    @property
    def floats_per_source_token(self) -> int:
        """The size of an encoded source."""

    @property
    def floats_per_target_token(self) -> int:
        """The size of the decoder's cache."""


def role_of(architecture: Architecture, name: str, shape: tuple[int, ...]) -> Role:
    return architecture.roles.get(name, "matrix" if len(shape) == 2 else "plain")
