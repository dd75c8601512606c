"""What a `Translator` returns."""

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float


@dataclass(frozen=True, slots=True)
class Hypothesis:
    """One translation of a line.

    `word_scores` and `alignment` have an entry for each of `tokens`, in reading order, and a last
    one for the end-of-sentence if the hypothesis is `finished`. For a line that was split,
    scores are sums over its sentences, and that last entry stands for all their ends.
    """

    text: str
    score: float
    """The log-probability, after `word_penalty` and `normalize`. NaN under `scores=False`."""
    tokens: tuple[str, ...] = ()
    finished: bool = True
    """False if the length limit cut it off."""
    model_scores: tuple[float, ...] = ()
    """Each model's own log-probability, unweighted."""
    word_scores: tuple[float, ...] | None = None
    alignment: Float[np.ndarray, "target source"] | None = field(default=None, compare=False)
    """Attention over `Translation.source_tokens`, and then the source's end-of-sentence."""


@dataclass(frozen=True, slots=True)
class Translation:
    """The result for one line of input."""

    n_best: tuple[Hypothesis, ...]
    """Best first, and never empty. Without the option `n_best`, only the best."""
    source_tokens: tuple[str, ...] | None = None
    """Only with the option `alignment`."""
    source_length: int = 0
    """In tokens, without the end-of-sentence."""
    error: str | None = None
    """Why the line was not translated, in which case `text` is empty and `score` is -inf."""
    unknown_characters: str = ""
    """Those of the line that the model lacks, and so never saw. Each comes once, in order."""

    @property
    def best(self) -> Hypothesis:
        return self.n_best[0]

    @property
    def text(self) -> str:
        return self.best.text

    @property
    def score(self) -> float:
        return self.best.score
