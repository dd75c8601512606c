"""Putting a sentence's spans back into its translation.

Each span takes the one range of words that gains it most, children within parents. What is written
comes from the source's tree, so each span comes out once whatever the alignment says.
"""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

from jaxnmt.passages.alignment import Alignment
from jaxnmt.passages.events import HELD, Closing, Event, Held, Opening

_SURE = 1e3  # the gain of a stand-in, beside a word's 2 at most
_WITHIN_WORD = 10.0  # what it costs a point to stand where there is no space

_Range: TypeAlias = tuple[int, int]


@dataclasses.dataclass(eq=False)
class Node:
    """A span or something held, with its bounds in the text that the model was shown."""

    event: Held | Opening | None  # None for the sentence, or a span that opened before it
    start: int
    end: int = 0
    children: list["Node"] = dataclasses.field(default_factory=list)
    closing: Closing | None = None
    source: Sequence[Event] = ()  # all of its events, if all are in this sentence

    @property
    def edge(self) -> int:
        """-1 if it opened before the sentence, and 1 if it closes after it."""
        return -1 if not self.event else int(isinstance(self.event, Opening) and not self.closing)

    @property
    def ordered(self) -> bool:
        if isinstance(self.event, Held):
            return self.event.ordered
        return bool(self.edge or (self.event and self.event.span.ordered))

    def descendants(self) -> Iterator["Node"]:
        for child in self.children:
            yield child
            yield from child.descendants()


class Placing:
    """The alignment's target has HELD and FILLER over each stand-in or term: its home."""

    def __init__(self, alignment: Alignment, homes: Mapping[Held, _Range]) -> None:
        self._alignment, self._words = alignment, alignment.words
        self._shown, self._text = alignment.source, alignment.target
        self._letters = list(self._text)
        for start, end in homes.values():
            self._letters[start:end] = [""] * (end - start)
        starts = {start: index for index, (start, _) in enumerate(self._words)}
        self._homes: dict[object, int] = {held: starts[start] for held, (start, _) in homes.items()}

    def raise_capitals(self, start: int, end: int) -> None:
        """Those of the words that translate this part of the source."""
        is_all = (start, end) == (0, len(self._shown))
        for (a, b), share in zip(self._words, self._alignment.shares(start, end), strict=True):
            if is_all or share > 0.5:
                self._letters[a:b] = map(str.upper, self._letters[a:b])

    def close_up(self, held: Held, *, before: bool, after: bool) -> None:
        """Takes back the spaces that were put around a stand-in only for the model."""
        if held in self._homes:
            start, end = self._words[self._homes[held]]
            for wanted, at in (before and start, start - 1), (after, end):
                if wanted and self._text.startswith(" ", at):
                    self._letters[at] = ""

    def events(self, root: Node) -> Iterator[Event]:
        return self._within(root, (0, len(self._words)), (0, len(self._text)))

    def _within(self, node: Node, words: _Range, characters: _Range) -> Iterator[Event]:
        ranges, (at, end) = self._ranges(node, *words) if node.children else {}, characters
        if len(ranges) < len(node.children):
            ranges |= {x: (word, word) for x, word in self._points(node, *words, ranges).items()}
        after_copy = False
        for child in sorted(node.children, key=lambda child: (child.edge, ranges[child])):
            first, last = ranges[child]
            if first < last:
                left, right = self._words[first][0], self._words[last - 1][1]
            else:
                left = right = min(max(self._boundary(child, first, words), at), end)
            yield self._written(at, left)
            if isinstance(child.event, Held) and (first < last or child.event.is_point):
                yield child.event
            elif first == last and child.source:  # with no words of its own, it keeps the source's
                before = self._text[characters[0] : left][-1:]
                yield " " * bool(before.strip() or (after_copy and left == at))
                yield from child.source
                yield " " * (right < end and _is_word(self._text[right]))
            else:
                yield from filter(None, [child.event])
                yield from self._within(child, (first, last), (left, right))
                yield from filter(None, [child.closing])
            at, after_copy = right, first == last and not _is_word(self._text[right : right + 1])
        yield self._written(at, end)

    def _boundary(self, node: Node, word: int, words: _Range) -> int:
        """The character before which a point goes: on the side of the space where it was."""
        if word < words[1] and (word == words[0] or self._follows_space(node)):
            return self._words[word][0]
        return word and self._words[word - 1][1]

    def _written(self, start: int, end: int) -> str:
        """A home in here is not where its span is, and goes with its space."""
        text = "".join(self._letters[start:end])
        return text.replace("  ", " ") if HELD in self._text[start:end] else text

    def _ranges(self, parent: Node, low: int, high: int) -> dict[Node, _Range]:
        """The surest children choose a word first. Then each grows as far as it gains."""
        wanting = [
            x for x in parent.children if not isinstance(x.event, Held) or x.event in self._homes
        ]
        gains = {
            x: self._gains(x, parent)[low:high] for x in wanting if not isinstance(x.event, Held)
        }
        scores = {child: _best_through(gain) for child, gain in gains.items()}
        ranks = {child: rank for rank, child in enumerate(wanting)}
        anchors: dict[Node, int] = {}
        for child in sorted(wanting, key=lambda x: -max(scores.get(x, [_SURE]), default=0)):
            ordered = [(ranks[x], at) for x, at in anchors.items() if child.ordered and x.ordered]
            first = max((at + 1 for rank, at in ordered if rank < ranks[child]), default=0)
            last = min((at for rank, at in ordered if rank > ranks[child]), default=high - low)
            allowed: Sequence[int] = range(first, last)
            if isinstance(child.event, Held) or child.edge:
                only = self._homes.get(child.event, high - 1 if child.edge > 0 else low) - low
                allowed = [only] * (only in allowed)
            taken = {*anchors.values()}
            if free := [at for at in allowed if at not in taken]:
                anchors[child] = (
                    max(free, key=scores[child].__getitem__) if child in scores else free[0]
                )
        ranges, done = {}, 0
        order = sorted(anchors, key=anchors.__getitem__)
        for child, limit in zip(order, [*sorted(anchors.values()), high - low][1:], strict=True):
            at, gain = anchors[child], gains.get(child, [])
            first = at - _best_length(gain[done:at][::-1])
            done = at + 1 + _best_length(gain[at + 1 : limit])
            ranges[child] = low + first, low + done
        return ranges

    def _gains(self, node: Node, parent: Node) -> list[float]:
        if (node.start, node.end) == (parent.start, parent.end):
            return [_SURE] * len(self._words)
        gains = self._alignment.gains(node.start, node.end)
        own = {child.event for child in node.descendants()}
        for held, at in self._homes.items():
            gains[at] = _SURE if held in own else -_SURE
        return gains

    def _points(
        self, parent: Node, low: int, high: int, ranges: Mapping[Node, _Range]
    ) -> dict[Node, int]:
        """For each child without a range, the word before which it goes."""
        taken = {at for first, last in ranges.values() for at in range(first + 1, last)}
        taken |= {high for child in ranges if child.edge > 0}
        points = {
            child: self._point(child, parent, range(low, high + 1), taken)
            for child in parent.children
            if not child.ordered and child not in ranges
        }
        # What each of the others may not pass, and how many stretches of text must fit before that.
        ordered = [child for child in parent.children if child.ordered]
        ceilings, top, needed, following = {}, high, 0, parent.end
        for child in reversed(ordered):
            needed += self._has_text(child.end, following)
            ceilings[child], following = (top, needed), child.start
            top, needed = (ranges[child][0], 0) if child in ranges else (top, needed)
        floor, preceding = low, parent.start
        for child in ordered:
            if child.edge and child not in ranges:
                points[child] = high if child.edge > 0 else low
            elif child not in ranges:
                top, needed = ceilings[child]
                last = max(top - needed, min(floor + 1, top))
                allowed = range(min(floor + self._has_text(preceding, child.start), last), last + 1)
                is_blocked = taken.issuperset(allowed)
                points[child] = floor if is_blocked else self._point(child, parent, allowed, taken)
            floor, preceding = ranges[child][1] if child in ranges else points[child], child.end
        return points

    def _point(self, node: Node, parent: Node, allowed: range, taken: set[int]) -> int:
        free = [at for at in allowed if at not in taken]
        if not self._has_text(parent.start, node.start):
            return free[0]
        if not self._has_text(node.end, parent.end):
            return free[-1]
        gains = [0.0, *itertools.accumulate(2 * self._alignment.shares(0, node.start) - 1)]
        for at, (left, right) in enumerate(itertools.pairwise(self._words), 1):
            gains[at] -= _WITHIN_WORD * (left[1] == right[0] and self._follows_space(node))
        return max(free, key=gains.__getitem__)

    def _has_text(self, start: int, end: int) -> bool:
        return bool(self._shown[start:end].strip())

    def _follows_space(self, node: Node) -> bool:
        return self._shown.endswith(" ", 0, node.start)


def _is_word(character: str) -> bool:
    return character.isalnum() or character == HELD


def _best_through(gains: list[float]) -> list[float]:
    """For each word, the sum of the best range that has it, and a little for its own gain."""

    def ending(gains: list[float]) -> list[float]:
        return list(itertools.accumulate(gains, lambda best, gain: gain + max(best, 0)))

    both = zip(ending(gains), ending(gains[::-1])[::-1], gains, strict=True)
    return [left + right - 0.99 * gain for left, right, gain in both]


def _best_length(gains: list[float]) -> int:
    """Of the prefix with the highest sum."""
    sums = [0.0, *itertools.accumulate(gains)]
    return sums.index(max(sums))
