"""Running text with markup in it, for every format: from pieces to passages, and back.

A format cuts its source into pieces. `stretches` finds the passages among them, and `unfolded`
turns a translation into pieces to copy and strings to escape.
"""

import enum
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from jaxnmt import limits
from jaxnmt.documents.document import Copy
from jaxnmt.passages.passage import Passage, Span


class Kind(enum.Enum):
    TEXT = enum.auto()
    SPACE = enum.auto()
    OPEN = enum.auto()
    CLOSE = enum.auto()
    KEPT = enum.auto()  # stands in the sentence, as code does
    POINT = enum.auto()  # takes no part in it, as a comment does
    CUT = enum.auto()  # ends it


TEXT, SPACE, OPEN, CLOSE, KEPT, POINT, CUT = Kind


class Piece(NamedTuple):
    kind: Kind
    start: int
    end: int
    text: str = ""
    """What a reader sees of it."""
    name: str = ""
    """What pairs OPEN with CLOSE: HTML's name, where there is one. Empty if nothing does."""
    ordered: bool = False


class Stretch(NamedTuple):
    """A passage, and the pieces that it stands for."""

    pieces: Sequence[Piece]
    passage: Passage

    @property
    def start(self) -> int:
        return self.pieces[0].start

    @property
    def end(self) -> int:
        return self.pieces[-1].end


Item: TypeAlias = Piece | str

LINE_BREAK = "\n"
"""The name of a SPACE at which a line is wrapped."""

WHITE = " \t\r\n\f"
_LETTER = re.compile(r"[^\W\d_]")
_WHITE_RUN = re.compile(r"[ \t\r\n\f]{2,}|[\t\r\n\f]")
_UNWRITABLE = re.compile(r"[\x00-\x20\x7f-\x9f\u2028\u2029\ud800-\udfff\ufeff\ufffe\uffff]+")
_TEMPLATE = re.compile(r"(\{\{[^{}]*\}\})|\{%[^{}]*%\}|\{[#:.][^{}]*\}")
_SYMBOLS = "[0-9A-Za-z\u0391-\u03c9]"
_FORMULA_BEFORE = {
    "sub": re.compile(rf"(?<!{_SYMBOLS}){_SYMBOLS}+\Z"),
    "sup": re.compile(rf"(?<!\w)[0-9]*{_SYMBOLS}{{0,2}}(?<=\w)\Z"),  # after a word, it is a note
}
_FORMULA_AFTER = re.compile(f"{_SYMBOLS}*")
_LONGEST_SYMBOL = 16
_CONTROLS = ("a", "button", "label")


def text_pieces(raw: str, start: int, decode: Callable[[str], str] = str) -> Iterator[Piece]:
    """The pieces of text in which all white space is alike, and a template's tags may stand."""
    done = 0
    for tag in _TEMPLATE.finditer(raw) if "{" in raw else ():
        yield from spaced_pieces(raw[done : tag.start()], start + done, decode)
        done = tag.end()
        text = _WHITE_RUN.sub(" ", tag[1] or "")
        yield Piece(KEPT if text else POINT, start + tag.start(), start + done, text)
    yield from spaced_pieces(raw[done:], start + done, decode)


def spaced_pieces(raw: str, start: int, decode: Callable[[str], str] = str) -> Iterator[Piece]:
    """The text, and apart from it the white space at its ends."""
    end = start + len(raw)
    first = end - len(raw.lstrip(WHITE))
    core = raw.strip(WHITE)
    if first > start:
        yield Piece(SPACE, start, first, " ")
    if core:
        last = first + len(core)
        yield Piece(TEXT, first, last, _WHITE_RUN.sub(" ", decode(core)))
        if last < end:
            yield Piece(SPACE, last, end, " ")


def stretches(pieces: Iterable[Piece]) -> Iterator[Stretch]:
    """Each passage with words in it, without the markup and space that merely surround it."""
    for is_cut, group in itertools.groupby(pieces, lambda piece: piece.kind is CUT):
        if not is_cut and any(map(_has_words, run := list(group))):
            yield from _Run(run).stretches(0, len(run))


def unfolded(translation: Passage, source: Sequence[Item]) -> list[Item]:
    """The translation on one line. What came back with no text is taken from the source."""
    items: list[Item] = []
    wants_space = False
    opened = 0  # the tags at the end of `items`, which a space must come before

    def add(new: Sequence[Item], opens: bool = False) -> None:
        nonlocal wants_space, opened
        if wants_space and len(items) > opened and items[-opened - 1] != " ":
            items.insert(len(items) - opened, " ")
        items.extend(new)
        wants_space, opened = False, opened + 1 if opens else 0

    def walk(passage: Passage) -> None:
        nonlocal wants_space
        for part in passage:
            if isinstance(part, str):
                text = _UNWRITABLE.sub(" ", part)
                wants_space |= text.startswith(" ")
                if core := text.strip(" "):
                    add([core])
                    wants_space = text.endswith(" ")
            elif part.kept or is_blank(part.content):
                add(part.markup)
            else:
                add(part.markup[:1], opens=True)
                walk(part.content)
                items.append(part.markup[-1])

    if is_blank(translation):
        return list(source)
    walk(translation)
    return joined(items)


def spliced(
    pieces: Iterable[Piece],
    found: Sequence[Stretch],
    translations: Sequence[Passage],
    wrap: bool = True,
) -> list[Item]:
    """All of the pieces, with each stretch's translation in its place if it differs."""
    changed = {x.start: (x, y) for x, y in zip(found, translations, strict=True) if x.passage != y}
    items: list[Item] = []
    done = 0
    for piece in pieces:
        if piece.start in changed:
            stretch, translation = changed[piece.start]
            line = unfolded(translation, stretch.pieces)
            items += rewrapped(line, stretch.pieces) if wrap else line
            done = stretch.end
        elif piece.start >= done:
            items.append(piece)
    return items


def written(items: Iterable[Item], copy: Copy, escape: Callable[[str], str]) -> str:
    return "".join(escape(x) if isinstance(x, str) else copy(x.start, x.end) for x in items)


def shown(items: Iterable[Item]) -> str:
    """What a reader sees."""
    return "".join(x if isinstance(x, str) else x.text for x in items)


def rewrapped(items: Sequence[Item], source: Sequence[Piece]) -> list[Item]:
    """With the source's line breaks evenly spread among the spaces, as far as there are any."""
    breaks = [piece for piece in source if piece.name == LINE_BREAK and piece.kind is SPACE]
    if not breaks or any(isinstance(x, Piece) and x.name == LINE_BREAK for x in items):
        return list(items)
    words: list[list[Item]] = [[]]
    for item in items:
        parts: Sequence[Item] = item.split(" ") if isinstance(item, str) else [item]
        words[-1].append(parts[0])
        words += ([part] for part in parts[1:])
    widths = [len(shown(word).strip()) for word in words]
    share = sum(widths) / (len(breaks) + 1)
    result = words[0]
    used, done, line = 0, widths[0], widths[0]
    for word, width in zip(words[1:], widths[1:], strict=True):
        if line and width and done + width / 2 > share * (used + 1):
            result.append(breaks[used])
            used, line = used + 1, 0
        else:
            result.append(" ")
        result += word
        done, line = done + width, line + width
    return joined(result)


def is_blank(passage: Passage) -> bool:
    """Whether a reader would see nothing of it."""
    for part in passage:
        if isinstance(part, str):
            if _UNWRITABLE.sub("", part).strip():
                return False
        elif part.kept or not is_blank(part.content):
            return False
    return True


def joined(parts: Iterable) -> list:
    """With neighbouring strings made one, and empty ones dropped."""
    result: list = []
    for is_text, group in itertools.groupby(filter(None, parts), lambda x: isinstance(x, str)):
        alike = list(group)
        result += ["".join(alike)] if is_text else alike
    return result


def _has_words(piece: Piece) -> bool:
    return piece.kind is TEXT and _LETTER.search(piece.text) is not None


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
        worded = [(i, j) for i, j in self._children(first, last) if self._any(_has_words, i, j)]
        if all(self.pieces[i].name in _CONTROLS for i, _ in worded):  # a menu is no sentence
            for i, j in worded:
                yield from self.stretches(i + 1, j - 1)
        else:
            # What a loose tag governs depends on the order of all the others.
            ordered = any(map(self._is_loose, range(first, last)))
            yield Stretch(self.pieces[first:last], self._passage(first, last, ordered))

    def _children(self, first: int, last: int) -> Iterator[tuple[int, int]]:
        while first < last:
            end = self.partners.get(first, first) + 1
            yield first, end
            first = end

    def _any(self, test: Callable[[Piece], object], first: int, last: int) -> bool:
        return any(map(test, self.pieces[first:last]))

    def _is_loose(self, index: int) -> bool:
        return self.pieces[index].kind in (OPEN, CLOSE) and index not in self.partners

    def _trimmed(self, first: int, last: int) -> tuple[int, int]:
        while True:
            shown = [
                (i, j)
                for i, j in self._children(first, last)
                if self._any(lambda piece: piece.text.strip(), i, j)
            ]
            first, last = shown[0][0], shown[-1][1]
            if self.partners.get(first) != last - 1:
                return first, last
            first, last = first + 1, last - 1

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
        if (is_attached and not symbol) or self._any(lambda x: x.name == "a", first, end):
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


def _add_space(parts: list[str | Span]) -> None:
    if not parts or parts[-1] != " ":
        parts.append(" ")
