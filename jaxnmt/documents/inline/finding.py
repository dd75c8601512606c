"""From pieces to passages: where sentences lie, and what is a span of which kind."""

import itertools
import re
from collections.abc import Iterable, Iterator

from jaxnmt import limits
from jaxnmt.documents.inline.pieces import (
    CLOSE,
    CUT,
    KEPT,
    OPEN,
    SPACE,
    TEXT,
    Item,
    Piece,
    Stretch,
    joined,
    shown,
)
from jaxnmt.passages.passage import Passage, Span

_LETTER = re.compile(r"[^\W\d_]")
_SYMBOLS = "[0-9A-Za-z\u0391-\u03c9]"
_FORMULA_BEFORE = {
    "sub": re.compile(rf"(?<!{_SYMBOLS}){_SYMBOLS}+\Z"),
    "sup": re.compile(rf"(?<!\w)[0-9]*{_SYMBOLS}{{0,2}}(?<=\w)\Z"),  # after a word, it is a note
}
_FORMULA_AFTER = re.compile(f"{_SYMBOLS}*")
_LONGEST_SYMBOL = 16
_CONTROLS = ("a", "button", "label")


def stretches(pieces: Iterable[Piece]) -> Iterator[Stretch]:
    """Each passage with words in it, without the markup and space that merely surround it."""
    for is_cut, group in itertools.groupby(pieces, lambda piece: piece.kind is CUT):
        if not is_cut and any(map(_has_words, run := list(group))):
            yield from _Run(run).stretches(0, len(run))


class _Run:
    """The pieces between two cuts. A tag whose partner is not among them is loose."""

    def __init__(self, pieces: list[Piece]) -> None:
        self.pieces = pieces
        self.partners: dict[int, int] = {}
        opened: list[int] = []
        for index, piece in enumerate(pieces):
            if piece.kind is OPEN and piece.name:
                opened.append(index)
                del opened[: -limits.MAX_SPAN_DEPTH]
            elif piece.kind is CLOSE:
                for depth in reversed(range(len(opened))):
                    if pieces[opened[depth]].name == piece.name:
                        self.partners |= {opened[depth]: index, index: opened[depth]}
                        del opened[depth:]
                        break

    def stretches(self, first: int, last: int) -> Iterator[Stretch]:
        first, last = self._trimmed(first, last)
        if all(self.pieces[i].name in _CONTROLS for i, _ in self._worded(first, last)):
            for i, j in self._worded(first, last):  # a menu is no sentence
                yield from self.stretches(i + 1, j - 1)
        else:
            # What a loose tag governs depends on the order of all the others.
            tags = [i for i in range(first, last) if self.pieces[i].kind in (OPEN, CLOSE)]
            ordered = not all(map(self.partners.__contains__, tags))
            yield Stretch(self.pieces[first:last], self._passage(first, last, ordered))

    def _children(self, first: int, last: int) -> Iterator[tuple[int, int]]:
        while first < last:
            end = self.partners.get(first, first) + 1
            yield first, end
            first = end

    def _worded(self, first: int, last: int) -> Iterator[tuple[int, int]]:
        children = self._children(first, last)
        return ((i, j) for i, j in children if any(map(_has_words, self.pieces[i:j])))

    def _trimmed(self, first: int, last: int) -> tuple[int, int]:
        while True:
            first_end = self.partners.get(first, first) + 1
            last_start = self.partners.get(last - 1, last - 1)
            if not shown(self.pieces[first:first_end]).strip():
                first = first_end
            elif not shown(self.pieces[last_start:last]).strip():
                last = last_start
            elif first == last_start < last - 1:
                first, last = first + 1, last - 1
            else:
                return first, last

    def _passage(self, first: int, last: int, ordered: bool) -> Passage:
        parts: list[str | Span] = []
        done = first
        for i, j in self._children(first, last):
            piece = self.pieces[i]
            if i < done:
                continue
            if piece.kind is TEXT:
                parts.append(piece.text)
            elif piece.kind is SPACE:
                _add_space(parts)
            elif self._is_script(i):
                done = self._add_script(parts, i, last, ordered)
            else:
                self._add_span(parts, i, j, ordered)
        return tuple(joined(parts))

    def _add_span(self, parts: list[str | Span], first: int, last: int, ordered: bool) -> None:
        own = tuple(self.pieces[first:last])
        text = shown(own)
        kinds = {piece.kind for piece in own}
        if text.startswith(" "):
            _add_space(parts)
        is_ordered = ordered or any(piece.ordered for piece in own)
        if TEXT in kinds:
            content = list(self._passage(first + 1, last - 1, ordered))
            if isinstance(content[0], str):
                content[0] = content[0].lstrip(" ")
            if isinstance(content[-1], str):
                content[-1] = content[-1].rstrip(" ")
            parts.append(Span(tuple(filter(None, content)), False, is_ordered, own))
        else:
            parts.append(Span(tuple(joined([text.strip(" ")])), KEPT in kinds, is_ordered, own))
        if text.endswith(" ") and text.strip(" "):
            _add_space(parts)

    def _is_script(self, index: int) -> bool:
        """Whether a subscript or superscript opens here, and is not a phrase."""
        if self.pieces[index].name not in _FORMULA_BEFORE or self.partners.get(index, 0) <= index:
            return False
        text = shown(self.pieces[index : self.partners[index]])
        return " " not in text and len(text) <= _LONGEST_SYMBOL

    def _add_script(self, parts: list[str | Span], first: int, last: int, ordered: bool) -> int:
        """Adds a note's mark as a point, or a formula as one kept word. Returns where it ends."""
        end = self.partners[first] + 1
        before = parts[-1] if parts and isinstance(parts[-1], str) else ""
        symbol = _FORMULA_BEFORE[self.pieces[first].name].search(before[-_LONGEST_SYMBOL:])
        is_attached = bool(parts) and not before.endswith(" ")
        if (is_attached and not symbol) or any(x.name == "a" for x in self.pieces[first:end]):
            parts.append(Span(ordered=ordered, markup=tuple(self.pieces[first:end])))
            return end
        own: list[Item] = [*self.pieces[first:end]]
        if symbol:
            parts[-1] = before.removesuffix(symbol[0])
            own.insert(0, symbol[0])
        rest = ""
        while end < last and not rest:
            if self._is_script(end):
                own += self.pieces[end : self.partners[end] + 1]
                end = self.partners[end] + 1
            elif self.pieces[end].kind is TEXT:
                rest = _FORMULA_AFTER.sub("", self.pieces[end].text, count=1)
                own.append(self.pieces[end].text.removesuffix(rest))
                end += 1
            else:
                break
        parts += Span((shown(own),), True, ordered, tuple(filter(None, own))), rest
        return end


def _has_words(piece: Piece) -> bool:
    return piece.kind is TEXT and _LETTER.search(piece.text) is not None


def _add_space(parts: list[str | Span]) -> None:
    if not parts or parts[-1] != " ":
        parts.append(" ")
