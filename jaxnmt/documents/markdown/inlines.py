"""The pieces of a paragraph, heading or cell. markdown-it parses; we add the offsets."""

import functools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from markdown_it import MarkdownIt, rules_inline
from markdown_it.rules_inline import StateInline
from markdown_it.token import Token
from mdit_py_plugins.footnote.index import footnote_def

from jaxnmt import limits
from jaxnmt.documents import inline
from jaxnmt.documents.document import Document
from jaxnmt.documents.html.page import Page
from jaxnmt.documents.inline import CLOSE, CUT, KEPT, OPEN, POINT, SPACE, TEXT, Piece

Rule = Callable[[StateInline, bool], bool]

ESCAPE = "escape"
"""The name of TEXT that is written with a backslash or as a reference."""

_BREAK = re.compile(r"(?:\\| *)\n[ \t]*")
_NOTE = re.compile(r"\[\^[^\s\[\]]+\]")
_MATH = re.compile(r"\$\$[^$`]+\$\$|(?<![\w$])\$(?!\s)(?:(?!\]\()[^$`])+(?<![\s\\])\$(?!\w)")


@functools.cache
def parser() -> MarkdownIt:
    depth = limits.MAX_MARKDOWN_DEPTH + 3  # it skips what lies deeper, and we must see that first
    options = {"maxNesting": depth, "inline_definitions": True}
    markdown = MarkdownIt("commonmark", options).enable(["table", "strikethrough"])
    markdown.disable(["inline", "text_join"])
    markdown.validateLink = lambda url: True  # type: ignore[method-assign]
    markdown.normalizeLink = lambda url: url  # type: ignore[method-assign]
    markdown.block.ruler.before(
        "reference", "footnote", footnote_def, {"alt": ["paragraph", "reference"]}
    )
    ruler = markdown.inline.ruler
    ruler.at("backticks", _noting_end(rules_inline.backtick))
    ruler.at("link", _noting_end(rules_inline.link))
    ruler.at("image", _noting_end(rules_inline.image))
    ruler.at("autolink", _noting_end(rules_inline.autolink))
    ruler.push("note", _matching("note", _NOTE))
    ruler.push("math", _matching("math", _MATH))
    return markdown


class Inline:
    """`text` lies at `offset` in the document, with spaces for the marks of its containers."""

    def __init__(self, document: Document, text: str, offset: int, env: dict[str, Any]) -> None:
        self._text, self._offset = text, offset
        self.links: dict[Piece, Piece] = {}
        """Each link's closing piece, with its opening one."""
        self.titled: set[Piece] = set()
        """The closing pieces and images that have a title."""
        self.images: dict[Piece, tuple[list[Piece], int]] = {}
        """Each image, with the pieces of its description and where that ends."""
        self._tags: list[Piece] = []
        tokens = parser().inline.parse(text, parser(), env, [])
        self.pieces = list(self._pieces(tokens, offset))
        if tags := set(self._tags) & set(self.pieces):
            self.pieces = list(self._with_html(document, tags))

    def _pieces(self, tokens: Sequence[Token], base: int) -> Iterator[Piece]:
        start = base
        opened = Piece(OPEN, base, base)
        for token in tokens:
            if token.type == "text":
                if opened.name != "autolink":
                    yield from inline.text_pieces(token.content, start)
                    start += len(token.content)
                continue
            if token.type == "link_open" and token.markup == "autolink":
                opened = Piece(OPEN, start, start, name="autolink")
                continue
            piece = self._piece(token, start, base)
            if token.type == "link_open":
                opened, has_title = piece, "title" in token.attrs
            elif token.type == "link_close" and opened.name == "autolink":
                opened = piece
            elif token.type == "link_close":
                self.links[piece] = opened
                self.titled |= {piece} if has_title else set()
            yield piece
            start = piece.end

    def _piece(self, token: Token, start: int, base: int) -> Piece:
        end = base + token.meta["end"] if token.meta else start + len(token.markup or token.content)
        match token.type:
            case "text_special":
                return Piece(TEXT, start, end, re.sub(r"[\t\r\n\f]", " ", token.content), ESCAPE)
            case "softbreak" | "hardbreak":
                line_break = _BREAK.match(self._text, start - self._offset)
                assert line_break
                end = self._offset + line_break.end()
                kind = SPACE if token.type == "softbreak" else CUT
                return Piece(kind, start, end, " ", inline.LINE_BREAK)
            case "code_inline" | "math":
                return Piece(KEPT, start, end, " ".join(token.content.split()))
            case "link_open":
                return Piece(OPEN, start, start + 1, name="a")
            case "link_close" if token.markup == "autolink":
                return Piece(
                    KEPT, start, end, self._text[start - self._offset : end - self._offset][1:-1]
                )
            case "link_close":
                return Piece(CLOSE, start, end, name="a")
            case "image":
                piece = Piece(KEPT, start, end)
                description = list(self._pieces(token.children or [], start + 2))
                self.images[piece] = description, start + 2 + len(token.content)
                self.titled |= {piece} if "title" in token.attrs else set()
                return piece
            case "html_inline":
                self._tags.append(Piece(POINT, start, end))
                return self._tags[-1]
            case "note":
                return Piece(POINT, start, end)
        return Piece(OPEN if token.nesting > 0 else CLOSE, start, end, name=token.markup)

    def _with_html(self, document: Document, tags: set[Piece]) -> Iterator[Piece]:
        """The tags as HTML's rules take them, which may make one piece of a whole element."""
        masked = []
        for piece in self.pieces:
            raw = self._text[piece.start - self._offset : piece.end - self._offset]
            masked.append(raw if piece in tags else raw.replace("<", " ").replace(">", " "))
        starts = {piece.start for piece in tags}
        page = Page(document, "".join(masked), self._offset, in_markdown=True)
        elements = {piece.start: piece for piece in page.pieces() if piece.start in starts}
        done = 0
        for piece in self.pieces:
            if piece.start >= done:
                element = elements.get(piece.start, piece)
                yield element if element.end >= piece.end else piece
                done = element.end


def _noting_end(rule: Rule) -> Rule:
    """The rule, which now notes on its last token where in the source that ends."""

    def noting(state: StateInline, silent: bool) -> bool:
        count = len(state.tokens)
        is_matched = rule(state, silent)
        if len(state.tokens) > count:
            state.tokens[-1].meta = {"end": state.pos}
        return is_matched

    return noting


def _matching(kind: str, pattern: re.Pattern[str]) -> Rule:
    def rule(state: StateInline, silent: bool) -> bool:
        # Within a link's text, where rules run silently, any token but a bracket bars the link.
        match = pattern.match(state.src, state.pos, state.posMax)
        if not match or (silent and kind == "note"):
            return False
        if not silent:
            state.push(kind, "", 0).content = match[0]
        state.pos = match.end()
        return True

    return rule
