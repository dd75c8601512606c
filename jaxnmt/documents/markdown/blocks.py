"""Where the running text of a Markdown file lies. Code and front matter have none."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from markdown_it.token import Token

from jaxnmt import limits
from jaxnmt.documents.document import Document
from jaxnmt.documents.html import page
from jaxnmt.documents.inline import CUT, SPACE, TEXT, WHITE, Piece
from jaxnmt.documents.markdown import writing
from jaxnmt.documents.markdown.inlines import parser
from jaxnmt.documents.markdown.writing import Frame
from jaxnmt.errors import JaxnmtError

_FRONT_MATTER = re.compile(
    r"(?:[\r\n]+(?=---\s+\w+:))?---[ \t]*\r?\n(?=[^\r\n])(?:.*\n)*?(?:---|\.\.\.)[ \t]*(?:\r?\n|\Z)"
    r"|\+\+\+[ \t]*\r?\n(?:.*\n)*?\+\+\+[ \t]*(?:\r?\n|\Z)"
)
_LINE = re.compile(r"([^\r\n]*)(?:\r\n?|\n|\Z)")
_MARKERS = {
    "list_item_open": re.compile(r"\[[ xX]\]\s+"),  # a task
    "blockquote_open": re.compile(r"\[![a-zA-Z]+\][+-]?\s*"),  # an alert
}


def read(document: Document) -> None:
    start = int(document.source.startswith("\ufeff"))
    if front_matter := _FRONT_MATTER.match(re.sub(r"\r(?!\n)", "\n", document.source), start):
        start = front_matter.end()
    _Blocks(document, start).read()


class _Blocks:
    def __init__(self, document: Document, start: int) -> None:
        self._document = document
        self._source = document.source.replace("\0", "\ufffd")
        self._lines = list(_LINE.finditer(self._source, start))
        self._env: dict[str, Any] = {}
        self._tokens = parser().parse(self._source[start:], self._env)
        self._done = start  # where the last cell ended
        self._skipped_until: re.Pattern[str] | None = None

    def read(self) -> None:
        for index, token in enumerate(self._tokens):
            if not token.map:
                continue
            first, last = token.map
            if token.level > limits.MAX_MARKDOWN_DEPTH:
                place = self._document.where(self._lines[first].start())
                raise JaxnmtError(f"{place}: nested over {limits.MAX_MARKDOWN_DEPTH} deep")
            if self._skipped_until:
                if token.type == "html_block" and self._skipped_until.search(token.content):
                    self._skipped_until = None
            elif token.type == "html_block":
                self._add_html(*self._masked(token.content.rstrip(WHITE), first))
            elif token.type == "definition" and token.meta["title"]:
                start, end = self._lines[first].start(), self._lines[last - 1].end(1)
                text = re.sub(r"(?<=\n)[ \t>]+", lambda x: " " * len(x[0]), self._source[start:end])
                writing.add_title(self._document, text.rstrip(WHITE), start)
            elif token.type == "inline" and token.content:
                self._add_inline(token.content, first, self._tokens[max(index - 2, 0) : index])

    def _add_inline(self, content: str, first: int, before: Sequence[Token]) -> None:
        line, block = self._lines[first], before[-1]
        if block.type in ("th_open", "td_open"):
            text = content.replace("|", "\\|")
            start = self._source.index(text, max(self._done, line.start()), line.end())
            self._done = start + len(text)
            is_first = before[0].type == "tr_open" and "|" not in self._source[line.start() : start]
            frame = Frame("" if is_first else "# ", "", is_cell=True)
        elif block.markup.startswith("#"):
            text, start, frame = content, line.start() + line[1].rindex(content), Frame("# ", "")
        else:
            text, start = self._masked(content, first)
            follows_definition = before[0].type == "definition" and before[0].map[1] == first  # type: ignore[index]
            underline = f"\n{block.markup * 3}" if block.markup else ""
            frame = Frame("[x]: x\n" if follows_definition else "", underline)
            pattern = _MARKERS.get(before[0].type)
            if pattern and (marker := pattern.match(text)):
                text, start = text[marker.end() :], start + marker.end()
        writing.add_inline(self._document, text, start, self._env, frame)

    def _masked(self, content: str, first: int) -> tuple[str, int]:
        """A block's content with spaces for its containers' marks, and where it starts."""
        parts: list[str] = []
        start = done = 0
        for number, text in enumerate(content.split("\n"), first):
            line, core = self._lines[number], text.strip(" \t")
            at = line.start() + line[1].rindex(core) if core else line.end(1)
            if parts:
                parts.append("\n".ljust(at - done))
            else:
                start = at
            parts.append(self._source[at : line.end(1)])
            done = line.end(1)
        return "".join(parts).rstrip(" \t"), start

    def _add_html(self, text: str, start: int) -> None:
        html = page.Page(self._document, text, start, in_markdown=True)
        page.add_text(self._document, _with_first_line_kept(html.pieces(), text, start))
        if name := html.left_skipped():
            self._skipped_until = re.compile(f"</{name}", re.I)


def _with_first_line_kept(pieces: Iterator[Piece], text: str, start: int) -> Iterator[Piece]:
    """A tag such as `<b>` starts a block of HTML only if it is alone on its line."""
    for piece in pieces:
        if piece.kind is SPACE and "\n" in text[piece.start - start : piece.end - start]:
            yield piece._replace(kind=CUT)
            break
        yield piece
        if piece.kind in (TEXT, CUT):
            break
    yield from pieces
