"""Which of a translation's words stand for a part of its source."""

import bisect
import functools
import re
from collections.abc import Sequence

import numpy as np
import regex
from jaxtyping import Float

from jaxnmt.passages.alphabet import Alphabet
from jaxnmt.passages.events import HELD
from jaxnmt.results import Translation
from jaxnmt.text.pieces import WORD_START
from jaxnmt.text.spacing import UNSPACED

FILLER = "\0"
"""It makes one word with the character before it."""

_LETTER = rf"[[\p{{L}}\p{{M}}\p{{N}}]--[{UNSPACED}]]"
_WORD = regex.compile(
    rf"{_LETTER}++(?:(?:-|(?<=\d)[.,](?=\d)){_LETTER}++)*+|\S[\p{{M}}{FILLER}]*+", regex.V1
)
# The same for text without marks or other scripts, in the faster engine.
_LATIN_WORD = re.compile(rf"[^\W_]++(?:(?:-|(?<=\d)[.,](?=\d))[^\W_]++)*+|\S{FILLER}*+")
_NOT_LATIN = re.compile(f"[^\0-\u02ff\u2010-\u2027{HELD}]")
_SLIGHT = 0.01  # a loss that keeps a word off a range's edge, but not out of its middle


class Alignment:
    """A word is also a mark of punctuation, or a character of a script without spaces."""

    def __init__(self, source: str, target: str, alphabet: Alphabet) -> None:
        self.source, self.target, self._alphabet = source, target, alphabet
        self._word = _WORD if _NOT_LATIN.search(source + target) else _LATIN_WORD
        self.words = [match.span() for match in self._word.finditer(target)]
        self._pieces: list[int] = []  # where each of the source's starts
        self._weights = np.zeros((len(self.words), 0), np.float32)

    def attend(self, answer: Translation, text: str) -> None:
        """Takes the model's attention. `text` is what it wrote, of the target's length."""
        if answer.best.alignment is None or not answer.source_tokens or not answer.best.tokens:
            return
        self._pieces, written = (
            _starts(answer.source_tokens, self.source),
            _starts(answer.best.tokens, text),
        )
        attention = answer.best.alignment[: len(written), : len(self._pieces)]
        # A piece that draws much attention, as a full stop may, tells little about each word.
        attention = attention / np.maximum(attention.sum(axis=0), 1)
        # A word has the piece that it starts in, and all up to the next word's.
        firsts = [max(bisect.bisect(written, start) - 1, 0) for start, _ in self.words]
        self._weights = np.add.reduceat(attention, firsts)

    def shares(self, start: int, end: int) -> Float[np.ndarray, " words"]:
        """How much of each word's attention is on this part of the source."""
        first = max(bisect.bisect(self._pieces, start) - 1, 0) if start < end else 0
        last = bisect.bisect_left(self._pieces, end) if start < end else 0
        return self._weights[:, first:last].sum(axis=1) / self._totals

    def share(self, source: tuple[int, int], target: tuple[int, int]) -> float:
        """The same for the words in a part of the target, on average."""
        both = zip(self.words, self.shares(*source).tolist(), strict=True)
        within = [share for (start, end), share in both if start < target[1] and target[0] < end]
        return sum(within) / len(within)

    def gains(self, start: int, end: int) -> list[float]:
        """What each word adds to the range of a span over this part of the source.

        That is its attention inside less its attention outside (Zenkel, Wuebker and DeNero 2021).
        """
        gains = (2 * self.shares(start, end) - 1).tolist()
        inside = self._word.findall(self.source[start:end].lower())
        outside = {*self._word.findall(f"{self.source[:start]} {self.source[end:]}".lower())}
        # An article attends to its noun, but belongs only to a span that has such a word itself.
        is_bare = self._alphabet.source_particles.isdisjoint(inside[:1] + inside[-1:])
        particles = self._alphabet.target_particles if is_bare else ()
        for at, word in enumerate(self._lowered):
            if word in inside:
                if word not in outside and self._lowered.count(word) <= inside.count(word):
                    gains[at] += 1  # it was copied
            elif gains[at] > 0:
                is_article = word in particles and not self._is_foremost(at)
                if is_article or word in outside or not word[0].isalnum():
                    gains[at] = -_SLIGHT
        return gains

    def _is_foremost(self, word: int) -> bool:
        """Whether no other attends as much to the piece that this one attends to most."""
        rivals = self._weights[:, self._weights[word].argmax()]
        return np.count_nonzero(rivals >= rivals[word]) == 1

    @functools.cached_property
    def _totals(self) -> Float[np.ndarray, " words"]:
        return self._weights.sum(axis=1) + np.float32(1e-9)

    @functools.cached_property
    def _lowered(self) -> list[str]:
        return [self.target[start:end].lower() for start, end in self.words]


def _starts(pieces: Sequence[str], text: str) -> list[int]:
    """Where each piece is in the text. One that normalising changed is taken to be next."""
    starts, at = [], 0
    for piece in pieces:
        letters = piece.replace(WORD_START, "")
        found = text.find(letters, at, at + len(letters) + 4) if letters else -1
        if found < 0:
            starts.append(at + text.startswith(" ", at))
        else:
            starts.append(found)
            at = found + len(letters)
    return starts
