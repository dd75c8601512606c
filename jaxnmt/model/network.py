"""The one interface through which search and training meet a network of any family."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from flax import nnx
from jaxtyping import Array, Bool, Float, Int

PyTree: TypeAlias = Any
Dropout: TypeAlias = Callable[[Array], Array]


class Place(NamedTuple):
    """Where each row's hypothesis stands."""

    word: Int[Array, " rows"]  # the last one, or -1
    position: Int[Array, " rows"]  # words so far
    sentence: Int[Array, " rows"]
    live: Bool[Array, " rows"]


class Prediction(NamedTuple):
    state: PyTree
    cache: PyTree
    features: Float[Array, "rows width"]
    attention: Float[Array, "rows time"]


class Network(nnx.Module):
    """Maps words to the features that the output layer (`jaxnmt.ops.output`) turns into words.

    Sequences are time-major, padded on the right, and their lengths count the end-of-sentence.
    """

    @abc.abstractmethod
    def encode(
        self,
        words: Int[Array, "time sentences factors"],
        lengths: Int[Array, " sentences"],
        beam: int = 1,
    ) -> tuple[PyTree, PyTree]:
        """What `step` reads of the source, and the first state, with leaves [sentences, ...].

        So many hypotheses as the `beam` will share each sentence, which may repay more work now.
        """

    def with_cache(self, start: PyTree, rows: int, steps: int) -> tuple[PyTree, PyTree]:
        """The first state and an empty cache, for so many rows and so long a translation.

        A state follows its hypothesis from row to row, so it should be small. The cache stays
        where it is.
        """
        return start, None

    @abc.abstractmethod
    def step(
        self, source: PyTree, state: PyTree, cache: PyTree, place: Place, aligning: bool = False
    ) -> Prediction:
        """One more word for every live row. A sentence that has begun takes part in every step.

        The attention is what Marian shows or, if `aligning`, what aligns words best.
        """

    @abc.abstractmethod
    def __call__(
        self,
        words: Int[Array, "time sentences factors"],
        lengths: Int[Array, " sentences"],
        target: Int[Array, "target_time sentences"],
        live: Bool[Array, "target_time sentences"],
        dropout: Dropout = lambda x: x,
    ) -> Float[Array, "target_time sentences width"]:
        """The features that predict each `live` word of `target` from those before it."""
