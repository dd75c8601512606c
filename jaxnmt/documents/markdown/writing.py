"""Put a translation into Markdown with as few backslashes as leave it meaning the same.

Whether a `*` or `[` is markup depends on all the rest of its paragraph. So we write the paragraph
in the plainest style, parse it again, and escape more only if that reads differently.
"""

import functools
import itertools
import logging
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from markdown_it.common.utils import unescapeAll

from jaxnmt.documents import inline
from jaxnmt.documents.document import Copy, Document
from jaxnmt.documents.inline import CLOSE, CUT, KEPT, OPEN, SPACE, TEXT, Item, Piece, Stretch
from jaxnmt.documents.markdown.inlines import ESCAPE, Inline, parser
from jaxnmt.passages.passage import Passage

logger = logging.getLogger(__name__)

_SPECIAL = re.compile(r"[`*\[\]~]|\\(?![^\W_])|<(?! )|&(?=#?\w{1,32};)|(?<![^\W_])_|_(?![^\W_])")
_PUNCTUATION = re.compile(r"[!-/:-@\[-`{-~]")
_ADDRESS = re.compile(r"(?ai)((?:\b(?:https?|ftp)://|\bwww\.)[!#-;=?-Z^_a-~]*[\w/])")
_BLOCK_START = re.compile(
    r"\d{1,9}(?=[.)](?: |\Z))|(?=[>|]|(?:#{1,6}|[-+*])(?: |\Z)|[-=:][-=:| ]*\Z|\+\+\+|\[[ xX!])"
)
_CONTAINERS = re.compile(r"(?:\r\n?|\n)[ \t>]*")
_TAGS = {"*": "em", "_": "em", "**": "strong", "__": "strong", "~~": "del"}
_TITLE_OPENERS = {'"': '"', "'": "'", ")": "("}


class Frame(NamedTuple):
    """Markdown that puts a text in a place like its own."""

    before: str
    after: str
    is_cell: bool = False


class _Style(NamedTuple):
    escapes: int
    """0 spares what the source has unescaped, 1 spares only addresses, and 2 spares nothing."""
    emphasis: str
    """As it was, with asterisks, which work within a word, or as HTML, which works anywhere."""
    wraps: bool = False


_STYLES = [
    _Style(0, "same", wraps=True),
    _Style(1, "same", wraps=True),
    *(_Style(level, way) for way in ("same", "stars", "html") for level in range(2)),
    _Style(2, "html"),
]


def add_inline(
    document: Document, text: str, start: int, env: dict[str, Any], frame: Frame
) -> None:
    source = Inline(document, text, start, env)
    for piece in source.pieces if source.titled or source.images else ():
        raw = text[piece.start - start : piece.end - start]
        if piece in source.titled and raw.endswith(")"):
            add_title(document, raw[:-1].rstrip(), piece.start)
        if piece in source.images:
            _add_description(document, piece, *source.images[piece])
    if found := list(inline.stretches(source.pieces)):
        writer = _Writer(document, source, found, env, frame)
        document.add(start, start + len(text), [x.passage for x in found], writer.write)


def add_title(document: Document, text: str, offset: int) -> None:
    """Adds the title with which `text` ends."""
    opener = _TITLE_OPENERS[text[-1]]
    marks = re.finditer(rf"\\.|({re.escape(opener)})", text[:-1])
    start = max(mark.end() for mark in marks if mark[1])
    special = re.compile(rf"[|`{opener}{text[-1]}]|\\(?![^\W_])|&(?=#?\w{{1,32}};)")
    pieces = inline.spaced_pieces(text[start:-1], offset + start, unescapeAll)

    def write(stretch: Stretch, translations: Sequence[Passage], copy: Copy) -> str:
        return special.sub(_literal, inline.shown(inline.unfolded(translations[0], stretch.pieces)))

    for stretch in inline.stretches(pieces):
        document.add(
            stretch.start, stretch.end, [stretch.passage], functools.partial(write, stretch)
        )


def _add_description(document: Document, image: Piece, pieces: list[Piece], end: int) -> None:
    """An image's description is shown as plain text, so it loses any emphasis."""
    start = image.start + 2
    pieces = [piece for piece in pieces if piece.kind in (TEXT, SPACE, KEPT)]
    found = list(inline.stretches(pieces))

    def write(translations: Sequence[Passage], copy: Copy) -> str:
        text = inline.shown(inline.spliced(pieces, found, translations))
        text = re.sub(r"[|$^]", _literal, _SPECIAL.sub(_literal, text))
        return text + _explicit(copy(end, image.end), document.source[start:end])

    if found:
        document.add(start, image.end, [stretch.passage for stretch in found], write)


def _literal(match: re.Match[str]) -> str:
    """Parsers may let code, maths, a row or a title end at a character, for all its backslash."""
    return f"&#{ord(match[0])};" if match[0] in "`$|\\" else f"\\{match[0]}"


def _explicit(closing: str, label: str) -> str:
    """The end of a link whose text no longer serves as its label."""
    return f"][{label}]" if closing in ("]", "][]") else closing


class _Writer(NamedTuple):
    document: Document
    source: Inline
    found: Sequence[Stretch]
    env: dict[str, Any]
    frame: Frame

    def write(self, translations: Sequence[Passage], copy: Copy) -> str:
        pieces, source = self.source.pieces, self.document.source
        bare = " ".join(
            source[x.start : x.end] for x in pieces if x.kind is TEXT and x.name != ESCAPE
        )
        trusted = {*bare, *_ADDRESS.findall(inline.shown(pieces))}
        for style in _STYLES:
            items = inline.spliced(pieces, self.found, translations, style.wraps)
            if style.escapes == 2:  # even the source's own text, which may have a stray backtick
                items = [x.text if isinstance(x, Piece) and x.kind is TEXT else x for x in items]
            parts = self._parts(items, copy, style, trusted)
            is_doubtful = style.emphasis != "html" and _has_doubtful_emphasis(items, parts)
            if not is_doubtful and self._reads_as_meant(items, parts):
                return "".join(parts)
        place = self.document.where(pieces[0].start)
        logger.warning("%s: left as it was, since Markdown cannot hold its translation", place)
        return inline.written(pieces, copy, str)

    def _parts(
        self, items: Sequence[Item], copy: Copy, style: _Style, trusted: set[str]
    ) -> list[str]:
        parts: list[str] = []
        source, link_start = self.document.source, 0
        for index, item in enumerate(items):
            before = parts[-1] if parts else self.frame.before or "\n"
            if isinstance(item, str):
                part = _escaped(item, style.escapes, trusted)
                after = items[index + 1] if index + 1 < len(items) else None
                part = self._fitted(part, before, after)
            elif item.name in _TAGS and style.emphasis == "html":
                part = f"<{'/' * (item.kind is CLOSE)}{_TAGS[item.name]}>"
            elif item.name in _TAGS and style.emphasis == "stars":
                part = item.name.replace("_", "*")
            else:
                part = copy(item.start, item.end)
                if item.kind is OPEN and part == "[":
                    link_start = index + 1
                elif opening := self.source.links.get(item):
                    label = source[opening.end : item.start]
                    part = part if "".join(parts[link_start:]) == label else _explicit(part, label)
                is_moved = getattr(items[index - 1], "end", None) != item.start
                if is_moved and before[-1] + part[0] in ("``", "][", "$$"):
                    part = f" {part}"  # or the two would read as one
                elif style.escapes == 2 and part[0] == "<" and _starts_line(before):
                    part = f"&#32;{part}"  # or a comment would start a block
            parts.append(part)
        return parts

    def _fitted(self, text: str, before: str, after: Item | None) -> str:
        """With the escapes that its place calls for."""
        if isinstance(after, Piece) and self.document.source[after.start] == "[":
            text = re.sub(r"(?<!\\)!\Z", r"\\!", text)
        elif after is None and self.frame.before == "# ":
            text = re.sub(r"(?<![^ ])#(?=#*\Z)", r"\\#", text)
        if self.frame.is_cell:
            text = re.sub(r"\\.|(\|)", lambda x: "\\|" if x[1] else x[0], text)
        if _starts_line(before) and (start := _BLOCK_START.match(text)):
            return f"{start[0]}\\{text[start.end() :]}"
        return f"\\{text}" if before[-1] + text[0] in ("](", "][", "[^") else text

    def _reads_as_meant(self, items: Sequence[Item], parts: Sequence[str]) -> bool:
        parts = [
            _CONTAINERS.sub("\n" if getattr(item, "name", "") == inline.LINE_BREAK else " ", part)
            for item, part in zip(items, parts, strict=True)
        ]
        text = "".join(parts)
        blocks = parser().parse(self.frame.before + text + self.frame.after, {})
        if [x.type for x in blocks] != _blocks_of(self.frame) or blocks[-2].content != text:
            return False
        scratch = Document(text, "", self.document.source_language)
        pieces = Inline(scratch, text, 0, self.env).pieces
        read = _meaning(pieces, (text[piece.start : piece.end] for piece in pieces))
        return read == _meaning(items, parts)


@functools.cache
def _blocks_of(frame: Frame) -> list[str]:
    return [token.type for token in parser().parse(f"{frame.before}x{frame.after}", {})]


def _escaped(text: str, level: int, trusted: set[str]) -> str:
    """`trusted` has the characters and addresses that stand unescaped in the source."""
    if level == 2:
        return _PUNCTUATION.sub(_literal, text)
    parts = _ADDRESS.split(text)
    for index, part in enumerate(parts):
        if index % 2 and part in trusted:
            continue
        part = _SPECIAL.sub(lambda x: x[0] if not level and x[0] in trusted else _literal(x), part)
        if level:
            part = part.replace("$", "\\$")
        if index % 2:  # GitHub would make a link of an address that the model made up
            part = re.sub("[:.]", r"\\\g<0>", part, count=1)
        parts[index] = part
    return "".join(parts)


def _starts_line(before: str) -> bool:
    return before.rstrip(" \t>").endswith(("\n", "\r"))


def _has_doubtful_emphasis(items: Sequence[Item], parts: Sequence[str]) -> bool:
    """Parsers disagree on whether a symbol or a tilde beside a delimiter is punctuation.

    At a link's edge, they also disagree on a delimiter that the text has made longer.
    """
    for (left, one), (right, other) in itertools.pairwise(zip(items, parts, strict=True)):
        is_mixed = isinstance(left, str) != isinstance(right, str)
        if is_mixed and one[-1] == other[0] in "*_" and one[-2:-1] != "\\":
            return True
    for item, before, after in zip(items, [" ", *parts], [*parts[1:], " "], strict=False):
        if isinstance(item, Piece) and item.name in _TAGS:
            sides = before[-1] + after[0]
            is_odd = any(x == "~" or (x > "~" and unicodedata.category(x)[0] == "S") for x in sides)
            if is_odd and not any(map(str.isspace, sides)):
                return True
    return False


def _meaning(items: Iterable[Item], parts: Iterable[str]) -> list[object]:
    """The text and the markup, without white space. A template's tag is text to Markdown."""
    result: list[object] = []
    for item, part in zip(items, parts, strict=True):
        if isinstance(item, str) or item.kind in (TEXT, SPACE):
            result.append("".join(inline.shown([item]).split()))
        else:
            raw = "".join(part.split()).removeprefix("&#32;")
            result.append(
                raw if raw.startswith("{") else (item.kind is OPEN, item.kind is CUT, raw)
            )
    return inline.joined(result)
