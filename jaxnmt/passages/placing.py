"""Putting a sentence's spans back into its translation.

Each span takes the one range that has most of its own words' attention inside and the others'
outside, children within parents (Zenkel, Wuebker and DeNero 2021). What is written comes from the
source's tree, so each span comes out once whatever the attention says.
"""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import regex
from jaxtyping import Float

from jaxnmt.passages.events import HELD, Closing, Event, Held, Opening
from jaxnmt.text.pieces import WORD_START
from jaxnmt.text.spacing import UNSPACED

FILLER = "\0"

_LETTER = rf"[[\p{{L}}\p{{M}}\p{{N}}]--[{UNSPACED}]]"
_WORD = rf"{_LETTER}++(?:(?:-|(?<=\d)[.,](?=\d)){_LETTER}++)*+"
_TOKEN = regex.compile(rf"{_WORD}|\S[\p{{M}}{FILLER}]*+", regex.V1)
_WORDLIKE = regex.compile(rf"{_LETTER}|{HELD}", regex.V1)
_SURE = 1e3  # the gain of a stand-in, beside a word's 1 at most
_WITHIN_WORD = 10.0  # what it costs a point to stand where there is no space


@dataclasses.dataclass(eq=False)
class Node:
    """A span or something held, with its bounds in the text that the model was shown."""

    event: Held | Opening | None  # None for the sentence, or a span that opened before it
    start: int
    end: int = 0
    children: list["Node"] = dataclasses.field(default_factory=list)
    closing: Closing | None = None
    source: Sequence[Event] = ()  # all of a span's events, if all are in this sentence

    @property
    def ordered(self) -> bool:
        if isinstance(self.event, Held):
            return self.event.ordered
        return bool(self.edge or (self.event and self.event.span.ordered))

    @property
    def edge(self) -> int:
        """-1 if it opened before the sentence, and 1 if it closes after it."""
        return -1 if not self.event else int(isinstance(self.event, Opening) and not self.closing)

    def descendants(self) -> Iterator["Node"]:
        for child in self.children:
            yield child
            yield from child.descendants()


class Attention(NamedTuple):
    """The weights, and the bounds of the piece that each row and column stands for."""

    weights: Float[np.ndarray, "target source"]
    target: Sequence[tuple[int, int]]
    source: Sequence[tuple[int, int]]


def piece_bounds(pieces: Sequence[str], text: str) -> list[tuple[int, int]]:
    """Where each piece is in the text. One that normalising changed is taken to be next."""
    bounds, at = [], 0
    for piece in pieces:
        letters = piece.replace(WORD_START, "")
        found = text.find(letters, at, at + len(letters) + 4)
        start = found if found >= 0 else min(at + text.startswith(" ", at), len(text))
        start += not letters and text.startswith(" ", start)
        at = start + len(letters) if found >= 0 else min(start + 1, len(text))
        bounds.append((start, max(at, start + 1)))
    return bounds


class Placing:
    """`text` is the translation, with HELD and FILLER over each stand-in or term: its home."""

    def __init__(
        self, shown: str, text: str, homes: Mapping[Held, int], attention: Attention | None
    ) -> None:
        self._shown, self._text = shown, text
        self._letters = ["" if letter in (HELD, FILLER) else letter for letter in text]
        self._tokens = [match.span() for match in _TOKEN.finditer(text)]
        starts = {start: index for index, (start, _) in enumerate(self._tokens)}
        self._homes = {held: starts[at] for held, at in homes.items()}
        self._weights, self._pieces = np.zeros((len(self._tokens), 0)), np.zeros((0, 2))
        if attention and attention.source and attention.target:
            self._pieces = np.array(attention.source)
            shares = _overlap(np.array(self._tokens), np.array(attention.target))
            weights = shares @ attention.weights[: len(attention.target), : len(self._pieces)]
            self._weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)

    def raise_capitals(self, start: int, end: int) -> None:
        """Those of the words that translate this part of the source."""
        is_all = not self._shown[:start].strip() and not self._shown[end:].strip()
        for (first, last), share in zip(self._tokens, self._shares(start, end), strict=True):
            if is_all or share > 0.5:
                self._letters[first:last] = map(str.upper, self._letters[first:last])

    def close_up(self, held: Held, *, before: bool, after: bool) -> None:
        """Takes back the spaces that were put around a stand-in only for the model."""
        if held in self._homes:
            start, end = self._tokens[self._homes[held]]
            for wanted, at in (before, start - 1), (after, end):
                if wanted and self._text[max(at, 0) : at + 1] == " ":
                    self._letters[at] = ""

    def events(self, root: Node) -> Iterator[Event]:
        return self._within(root, 0, len(self._tokens), 0, len(self._text))

    def _within(self, node: Node, low: int, high: int, start: int, end: int) -> Iterator[Event]:
        """A node's content, which is these tokens and these characters."""
        ranges = self._ranges(node, low, high)
        points = self._points(node, low, high, ranges)
        places = [ranges.get(child) or (points[child],) * 2 for child in node.children]
        at, floor = start, start
        for (first, last), child in sorted(zip(places, node.children, strict=True), key=_place):
            if first < last:
                left, right = self._tokens[first][0], self._tokens[last - 1][1]
            else:
                spaced = self._shown[max(child.start - 1, 0) : child.start] == " "
                after_gap = first < high and (spaced or first == low)
                left = self._tokens[first][0] if after_gap else first and self._tokens[first - 1][1]
                left = right = min(max(left, at), end)
            yield self._written(at, left)
            at = right
            if isinstance(child.event, Held) and (first < last or child.event.is_point):
                yield child.event
            elif first == last and (source := child.source):  # as Firefox does with such a span
                yield " " * (floor < left and self._text[left - 1] != " ")
                yield from source
                yield " " * bool(_WORDLIKE.match(self._text, right, end))
                floor = -1
            else:
                yield from filter(None, [child.event])
                yield from self._within(child, first, last, left, right)
                yield from filter(None, [child.closing])
        yield self._written(at, end)

    def _written(self, start: int, end: int) -> str:
        """A stand-in that is here is not where its span is, and goes with its space."""
        text = "".join(self._letters[start:end])
        return text.replace("  ", " ") if HELD in self._text[start:end] else text

    def _ranges(self, parent: Node, low: int, high: int) -> dict[Node, tuple[int, int]]:
        """The surest children choose a token first. Then each grows as far as it gains."""
        wanting = [
            x for x in parent.children if not isinstance(x.event, Held) or x.event in self._homes
        ]
        gains = {child: self._gains(child, parent, low, high) for child in wanting}
        scores = {child: _best_through(gain) for child, gain in gains.items()}
        ranks = {child: rank for rank, child in enumerate(wanting)}
        anchors: dict[Node, int] = {}
        for child in sorted(wanting, key=lambda child: -max(scores[child], default=0)):
            ordered = [(ranks[x], at) for x, at in anchors.items() if x.ordered and child.ordered]
            first = max((at + 1 for rank, at in ordered if rank < ranks[child]), default=0)
            last = min((at for rank, at in ordered if rank > ranks[child]), default=high - low)
            free = {*range(first, last)}.difference(anchors.values())
            if isinstance(child.event, Held):
                free &= {self._homes[child.event] - low}
            elif child.edge:
                free &= {high - low - 1 if child.edge > 0 else 0}
            if free:
                anchors[child] = max(sorted(free), key=scores[child].__getitem__)
        ranges, done = {}, 0
        order = sorted(anchors, key=anchors.__getitem__)
        for child, limit in zip(order, [*sorted(anchors.values()), high - low][1:], strict=True):
            at, gain = anchors[child], gains[child]
            first = at - _best_length(gain[done:at][::-1])
            done = at + 1 + _best_length(gain[at + 1 : limit])
            ranges[child] = low + first, low + done
        return ranges

    def _gains(self, node: Node, parent: Node, low: int, high: int) -> list[float]:
        """What each token adds to a range of this node's."""
        if isinstance(node.event, Held):
            return [_SURE if at == self._homes[node.event] else -_SURE for at in range(low, high)]
        if (node.start, node.end) == (parent.start, parent.end):
            return [_SURE] * (high - low)
        gains = 2 * self._shares(node.start, node.end) - 1
        own = {child.event for child in node.descendants()}
        for held, at in self._homes.items():
            gains[at] = _SURE if held in own else -_SURE
        return gains[low:high].tolist()

    def _points(
        self, parent: Node, low: int, high: int, ranges: Mapping[Node, tuple[int, int]]
    ) -> dict[Node, int]:
        """For each child without a range, the token before which it goes."""
        children = parent.children
        points: dict[Node, int] = {}
        if len(ranges) == len(children):
            return points
        taken = {at for first, last in ranges.values() for at in range(first + 1, last)}
        taken |= {high for child in ranges if child.edge > 0}
        # What each may not pass, and how many stretches of text must fit in before that.
        ceilings, ceiling, following = [], (high, 0), parent.end
        for child in reversed(children):
            if child.ordered:
                needed = ceiling[1] + bool(self._shown[child.end : following].strip())
                ceiling = (ranges[child][0], 0) if child in ranges else (ceiling[0], needed)
                following = child.start
            ceilings.append(ceiling if child.ordered else (high, 0))
        floor, preceding = low, parent.start
        for child, (top, needed) in zip(children, reversed(ceilings), strict=True):
            if child.edge and child not in ranges:
                points[child] = high if child.edge > 0 else low
            elif child not in ranges:
                first, last = floor if child.ordered else low, top
                if child.ordered:
                    last = max(top - needed, min(first + 1, top))
                    first = min(first + bool(self._shown[preceding : child.start].strip()), last)
                points[child] = self._point(child, parent, range(first, last + 1), taken, floor)
            if child.ordered:
                floor, preceding = ranges[child][1] if child in ranges else points[child], child.end
        return points

    def _point(self, node: Node, parent: Node, allowed: range, taken: set[int], floor: int) -> int:
        free = [at for at in allowed if at not in taken] or [floor]
        if not self._shown[parent.start : node.start].strip() and node.ordered:
            return free[0]
        if not self._shown[node.end : parent.end].strip():
            return free[-1]
        before = [0.0, *itertools.accumulate(2 * self._shares(0, node.start) - 1)]
        return max(free, key=lambda at: before[at] - _WITHIN_WORD * self._is_tight(at, node))

    def _is_tight(self, at: int, node: Node) -> bool:
        """Whether there is no space here, though the node had one before it."""
        tokens, is_spaced = self._tokens, self._shown[node.start - 1 : node.start] == " "
        return is_spaced and 0 < at < len(tokens) and tokens[at - 1][1] == tokens[at][0]

    def _shares(self, start: int, end: int) -> Float[np.ndarray, " tokens"]:
        """How much of each token's attention is on this part of the source."""
        return self._weights @ _overlap(self._pieces, np.array([(start, end)]))[:, 0]


def _place(entry: tuple[tuple[int, int], Node]) -> tuple[int, tuple[int, int]]:
    return entry[1].edge, entry[0]


def _overlap(
    rows: Float[np.ndarray, "rows 2"], columns: Float[np.ndarray, "columns 2"]
) -> Float[np.ndarray, "rows columns"]:
    """The share of each row's interval that is in each column's."""
    common = np.minimum(rows[:, 1:], columns[:, 1]) - np.maximum(rows[:, :1], columns[:, 0])
    return np.maximum(common, 0) / (rows[:, 1:] - rows[:, :1])


def _best_through(gains: list[float]) -> list[float]:
    """For each token, the sum of the best range that has it, and a little for its own gain."""

    def ending(gains: list[float]) -> list[float]:
        return list(itertools.accumulate(gains, lambda best, gain: gain + max(best, 0)))

    both = zip(ending(gains), ending(gains[::-1])[::-1], gains, strict=True)
    return [left + right - 0.99 * gain for left, right, gain in both]


def _best_length(gains: list[float]) -> int:
    """Of the prefix with the highest sum."""
    sums = [0.0, *itertools.accumulate(gains)]
    return sums.index(max(sums))
