"""Which of a translation's words stand for a part of its source."""

import collections
import functools
from collections.abc import Sequence

import numpy as np
import regex
from jaxtyping import Float

from jaxnmt.passages.alphabet import Alphabet
from jaxnmt.results import Translation
from jaxnmt.text.pieces import WORD_START
from jaxnmt.text.spacing import UNSPACED

FILLER = "\0"
"""It makes one word with the character before it."""

_LETTER = rf"[[\p{{L}}\p{{M}}\p{{N}}]--[{UNSPACED}]]"
_WORD = regex.compile(
    rf"{_LETTER}++(?:(?:-|(?<=\d)[.,](?=\d)){_LETTER}++)*+|\S[\p{{M}}{FILLER}]*+", regex.V1
)
_SLIGHT = 0.01  # a loss that keeps a word off a range's edge, but not out of its middle


class Alignment:
    """A word is also a mark of punctuation, or a character of a script without spaces."""

    def __init__(self, source: str, target: str, alphabet: Alphabet) -> None:
        self.source, self.target, self._alphabet = source, target, alphabet
        self.words = [match.span() for match in _WORD.finditer(target)]
        self._weights, self._pieces = np.zeros((len(self.words), 0)), np.zeros((0, 2))
        self._is_foremost = [True] * len(self.words)  # for the piece that it attends to most

    def attend(self, answer: Translation, text: str) -> None:
        """Takes the model's attention. `text` is what it wrote, of the target's length."""
        written = _bounds(answer.best.tokens, text)
        if answer.best.alignment is None or not answer.source_tokens or not written:
            return
        self._pieces = np.array(_bounds(answer.source_tokens, self.source))
        attention = answer.best.alignment[: len(written), : len(self._pieces)]
        # A piece that draws much attention, as a full stop may, tells little about each word.
        attention = attention / np.maximum(attention.sum(axis=0, keepdims=True), 1)
        weights = _overlap(np.array(self.words), np.array(written)) @ attention
        self._weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)
        rivals = weights[:, weights.argmax(axis=1)] >= weights.max(axis=1)[None]
        self._is_foremost = rivals.sum(axis=0) == 1

    def shares(self, start: int, end: int) -> Float[np.ndarray, " words"]:
        """How much of each word's attention is on this part of the source."""
        return self._weights @ _overlap(self._pieces, np.array([(start, end)]))[:, 0]

    def share(self, source: tuple[int, int], target: tuple[int, int]) -> float:
        """The same for the words in a part of the target, on average."""
        within = _overlap(np.array(self.words), np.array([target]))[:, 0]
        return float(self.shares(*source) @ within / within.sum())

    def gains(self, start: int, end: int) -> list[float]:
        """What each word adds to the range of a span over this part of the source.

        That is its attention inside less its attention outside (Zenkel, Wuebker and DeNero 2021).
        """
        gains = (2 * self.shares(start, end) - 1).tolist()
        inside = _WORD.findall(self.source[start:end].lower())
        outside = {*_WORD.findall(f"{self.source[:start]} {self.source[end:]}".lower())}
        # An article attends to its noun, but belongs only to a span that has such a word itself.
        is_bare = self._alphabet.source_particles.isdisjoint(inside[:1] + inside[-1:])
        particles = self._alphabet.target_particles if is_bare else ()
        for at, word in enumerate(self._lowered):
            if word not in inside:
                is_article = word in particles and not self._is_foremost[at]
                if is_article or word in outside or not word[0].isalnum():
                    gains[at] = min(gains[at], -_SLIGHT)
            elif word not in outside and self._counts[word] <= inside.count(word):
                gains[at] += 1  # it was copied
        return gains

    @functools.cached_property
    def _lowered(self) -> list[str]:
        return [self.target[start:end].lower() for start, end in self.words]

    @functools.cached_property
    def _counts(self) -> collections.Counter[str]:
        return collections.Counter(self._lowered)


def _bounds(pieces: Sequence[str], text: str) -> list[tuple[int, int]]:
    """Where each piece is in the text. One that normalising changed is taken to be next."""
    bounds, at = [], 0
    for piece in pieces:
        letters = piece.replace(WORD_START, "")
        found = text.find(letters, at, at + len(letters) + 4) if letters else -1
        start = found if found >= 0 else at + text.startswith(" ", at)
        at = start + len(letters) if found >= 0 else at
        bounds.append((start, max(at, start + 1)))
    return bounds


def _overlap(
    rows: Float[np.ndarray, "rows 2"], columns: Float[np.ndarray, "columns 2"]
) -> Float[np.ndarray, "rows columns"]:
    """The share of each row's interval that is in each column's."""
    common = np.minimum(rows[:, 1:], columns[:, 1]) - np.maximum(rows[:, :1], columns[:, 0])
    return np.maximum(common, 0) / (rows[:, 1:] - rows[:, :1])
