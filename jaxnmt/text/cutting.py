"""Cutting a sentence that is too long into parts of about equal length."""

import bisect
import re
import unicodedata
from collections.abc import Callable, Iterator

from jaxnmt.text.pieces import WORD_START

# Each matches what lies between two parts.
_BETWEEN_WORDS = re.compile(r"(?<=\S)(?<!@@)\s+|(?<=[，、；：])(?=\S)")
_BETWEEN_WORDS_OF_PIECES = re.compile(rf"(?<=\S)\s+(?={WORD_START})")
_BETWEEN_TOKENS = re.compile(r"(?<=\S)\s+")


def cut(text: str, parts_needed: Callable[[str], int], start: int = 0) -> Iterator[tuple[int, int]]:
    """The span of each part, counted from `start`. Only whitespace lies between them.

    `text` has no whitespace at its ends. `parts_needed` is at most 1 for a text that fits.
    """
    parts = parts_needed(text)
    if parts <= 1 or not (gaps := _gaps(text)):
        yield start, start + len(text)
        return
    chosen = sorted({_nearest(gaps, len(text) * part // parts) for part in range(1, parts)})
    edges = [0, *(edge for gap in chosen for edge in gap), len(text)]
    for first, last in zip(edges[::2], edges[1::2], strict=True):
        yield from cut(text[first:last], parts_needed, start + first)


def _gaps(text: str) -> list[tuple[int, int]]:
    """The best kind of place that the text offers."""
    words = _BETWEEN_WORDS_OF_PIECES if text.startswith(WORD_START) else _BETWEEN_WORDS
    for pattern in words, _BETWEEN_TOKENS:
        if gaps := [match.span() for match in pattern.finditer(text)]:
            return gaps
    anywhere = [(index, index) for index in range(1, len(text))]
    whole_letters = [gap for gap in anywhere if unicodedata.category(text[gap[0]])[0] != "M"]
    return whole_letters or anywhere


def _nearest(gaps: list[tuple[int, int]], place: int) -> tuple[int, int]:
    index = bisect.bisect(gaps, (place, place))
    return min(gaps[max(0, index - 1) : index + 1], key=lambda gap: abs(gap[0] - place))
