"""What a format cuts its running text into."""

import enum
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from jaxnmt.passages.passage import Passage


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
_WHITE_RUN = re.compile(r"[ \t\r\n\f]{2,}|[\t\r\n\f]")
_TEMPLATE = re.compile(r"(\{\{[^{}]*\}\})|\{%[^{}]*%\}|\{[#:.][^{}]*\}")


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
        yield Piece(TEXT, first, last, collapsed(decode(core), _WHITE_RUN))
        if last < end:
            yield Piece(SPACE, last, end, " ")


def shown(items: Iterable[Item]) -> str:
    """What a reader sees."""
    return "".join([x if isinstance(x, str) else x.text for x in items])


def joined(parts: Iterable) -> list:
    """With neighbouring strings made one, and empty ones dropped."""
    result: list = []
    strings: list[str] = []
    for part in (*parts, None):
        if isinstance(part, str):
            strings.append(part)
        else:
            result += "".join(strings), part
            strings = []
    return list(filter(None, result))


def collapsed(text: str, run: re.Pattern[str]) -> str:
    """With a space for each run. Most text has none, and this finds that sooner than a pattern."""
    return text if text.isprintable() and "  " not in text else run.sub(" ", text)
