"""A page's passages: the running text between its blocks, and its attributes."""

import collections
import functools
import logging
import re
from collections.abc import Callable, Iterable, Iterator, Sequence

from jaxnmt.documents import inline
from jaxnmt.documents.document import Copy, Document, primary_language
from jaxnmt.documents.html import rules, syntax
from jaxnmt.documents.html.syntax import Attribute, Element, Token
from jaxnmt.documents.inline import CLOSE, CUT, KEPT, OPEN, POINT, Piece, Stretch
from jaxnmt.passages.passage import Passage

logger = logging.getLogger(__name__)

_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "\xa0": "&nbsp;", '"': "&quot;", "'": "&#39;"}
_LAYOUT = re.compile(r"([ \t\r\n\f]{2,}|[\t\r\n\f])")


def read(document: Document) -> None:
    is_marked = document.source.startswith("\ufeff")
    page = Page(document, document.source[is_marked:], int(is_marked))
    add_text(document, page.pieces())
    page.declare_language()


def add_text(document: Document, pieces: Iterable[Piece]) -> None:
    for stretch in inline.stretches(pieces):
        _add(document, stretch, _escaper(""))


def _add(document: Document, stretch: Stretch, escape: Callable[[str], str]) -> None:
    def write(translations: Sequence[Passage], copy: Copy) -> str:
        text = inline.written(inline.unfolded(translations[0], stretch.pieces), copy, escape)
        shown = inline.shown(stretch.pieces)  # an element at either end may have had a space in it
        return " " * shown.startswith(" ") + text + " " * shown.endswith(" ")

    document.add(stretch.start, stretch.end, [stretch.passage], write)


@functools.cache
def _escaper(also: str) -> Callable[[str], str]:
    special = re.compile(f"[&<>\xa0{re.escape(also)}]")
    return functools.partial(special.sub, lambda x: _ESCAPES.get(x[0]) or f"&#{ord(x[0])};")


class Page:
    """HTML that lies at `offset` in a document, which may be Markdown."""

    def __init__(
        self, document: Document, text: str, offset: int, in_markdown: bool = False
    ) -> None:
        self._document, self._text, self._offset = document, text, offset
        self._special = "|`" if in_markdown else ""
        self._tokens = list(syntax.tokens(text))
        self._language = primary_language(document.source_language or "") or (
            None if in_markdown else self._main_language()
        )
        self._skipped_with: dict[Element | None, Element | None] = {None: None}
        self._preformatted: set[Element | None] = set()
        self._declarations: list[Attribute] = []

    def pieces(self) -> Iterator[Piece]:
        """The pieces of the running text. Attributes are added to the document on the way."""
        index = 0
        while index < len(self._tokens):
            kind, start, end, element = self._tokens[index]
            skipped = self._skipped(element)
            if kind in ("start", "empty") and element.attributes and skipped in (None, element):
                self._add_attributes(element)
            if skipped or (kind == "start" and element.name == "svg"):
                last = self._end_of(index, skipped)
                if last > index:
                    yield self._whole(self._tokens[index:last], skipped or element)
                    index = last
                    continue
            if kind == "text":
                yield from self._text_pieces(start, end, element)
            else:
                yield self._tag(self._tokens[index])
            index += 1

    def left_skipped(self) -> str | None:
        """The name of a block that is skipped, and still open at the end."""
        skipped = self._skipped(self._tokens[-1].element) if self._tokens else None
        is_open = skipped and not skipped.is_closed and rules.cuts_sentence(skipped)
        return skipped.name if skipped and is_open else None

    def declare_language(self) -> None:
        """Has each `lang` that names the source's language name the translation's."""
        document = self._document
        target = (document.target_language or "").replace("_", "-")

        def write(attribute: Attribute, *_: object) -> str:
            if not target and attribute is self._declarations[0]:
                logger.warning(
                    '%s: lang="%s" stays, as the language of the translation is not known',
                    *(document.where(attribute.start), attribute.value),
                )
            return target or attribute.value

        for attribute in self._declarations:
            start = self._offset + attribute.start
            document.add(
                start, start + len(attribute.value), [], functools.partial(write, attribute)
            )

    def _main_language(self) -> str | None:
        """The page's own, or else that of most of its text."""
        languages: dict[Element | None, str | None] = {}
        amounts: collections.Counter[str | None] = collections.Counter({None: 0})
        for kind, start, end, element in self._tokens:
            if kind == "start":
                own = rules.language_of(element) if element.attributes else None
                if own and element.name in ("html", "body"):
                    return own
                languages[element] = own or languages.get(element.parent)
            elif kind == "text" and element.name not in syntax.RAW:
                amounts[languages.get(element)] += len(self._text[start:end].strip())
        return amounts.most_common(1)[0][0]

    def _skipped(self, element: Element) -> Element | None:
        """The outermost element that is skipped, of this one and those around it."""
        known = self._skipped_with
        if element in known:
            return known[element]
        unknown = []
        ancestor: Element | None = element
        while ancestor is not None and ancestor not in known:
            unknown.append(ancestor)
            ancestor = ancestor.parent
        for each in reversed(unknown):
            known[each] = known[each.parent] or (
                each if rules.is_skipped(each, self._language) else None
            )
            if each.parent in self._preformatted or rules.is_preformatted(each):
                self._preformatted.add(each)
        return known[element]

    def _end_of(self, first: int, skipped: Element | None) -> int:
        """Where a skipped element or a drawing ends. A drawing with text in it is not one piece."""
        for index in range(first, len(self._tokens)):
            kind, start, end, element = self._tokens[index]
            if skipped:
                if self._skipped(element) is not skipped:
                    return index
            elif kind == "end" and element is self._tokens[first].element:
                return index + 1
            elif index > first and (
                (element.name == "svg" and kind == "start")
                or (kind == "text" and self._text[start:end].strip() and not self._skipped(element))
            ):
                return first
        return len(self._tokens) if skipped else first

    def _whole(self, tokens: Sequence[Token], element: Element) -> Piece:
        """One piece for an element that is not translated."""
        start, end = self._offset + tokens[0].start, self._offset + tokens[-1].end
        if element.name == "svg":
            for token in tokens[1:]:
                if token.kind in ("start", "empty") and not self._skipped(token.element):
                    self._add_attributes(token.element)
            return Piece(KEPT if element.is_closed else CUT, start, end)
        if element.name in ("html", "body"):
            logger.warning("%s: the page asks not to be translated", self._document.where(start))
        is_whole = element.is_closed and tokens[0].kind in ("start", "empty")
        if not is_whole or rules.cuts_sentence(element) or any(map(_breaks_out, tokens)):
            return Piece(CUT, start, end)
        if rules.is_unseen(element):
            return Piece(POINT, start, end)
        texts = [x for x in tokens if x.kind == "text" and x.element.name not in syntax.RAW]
        text = "".join(self._text[x.start : x.end] for x in texts)
        return Piece(KEPT, start, end, " ".join(syntax.unescaped(text).split()))

    def _tag(self, token: Token) -> Piece:
        kind, start, end, element = token
        start, end = self._offset + start, self._offset + end
        if kind == "comment":  # one that the page's end cuts off must stay last
            is_whole = token.end < len(self._text) or self._text.endswith("-->")
            return Piece(POINT if is_whole else CUT, start, end)
        if rules.cuts_sentence(element):
            return Piece(CUT, start, end)
        if kind == "empty":
            return Piece(POINT if rules.is_unseen(element) else KEPT, start, end)
        name = element.name if element.is_closed else ""
        return Piece(OPEN if kind == "start" else CLOSE, start, end, name=name)

    def _text_pieces(self, start: int, end: int, element: Element) -> Iterator[Piece]:
        raw = self._text[start:end]
        start += self._offset
        parts = _LAYOUT.split(raw) if element in self._preformatted else [raw]
        for index, part in enumerate(parts):
            if index % 2:
                yield Piece(CUT, start, start + len(part))
            else:
                yield from inline.text_pieces(part, start, syntax.unescaped)
            start += len(part)

    def _add_attributes(self, element: Element) -> None:
        if rules.language_of(element) and not self._skipped(element):
            found = map(element.attributes.get, ("lang", "xml:lang"))
            self._declarations += [
                attribute for attribute in found if attribute and attribute.value
            ]
        for name in rules.translated_attributes(element, self._language):
            value, start, quote = element.attributes[name]
            start += self._offset
            pieces = inline.text_pieces(value, start, lambda raw: syntax.unescaped(raw, True))
            for stretch in inline.stretches(pieces):
                if quote:
                    _add(self._document, stretch, _escaper(quote + self._special))
                else:
                    self._add_unquoted(stretch, start, start + len(value))

    def _add_unquoted(self, stretch: Stretch, start: int, end: int) -> None:
        source, escape = self._document.source, _escaper('"' + self._special)

        def write(translations: Sequence[Passage], copy: Copy) -> str:
            items = inline.unfolded(translations[0], stretch.pieces)
            text = inline.written(items, copy, escape)
            value = source[start : stretch.start] + text + source[stretch.end : end]
            return '"' + value.replace('"', "&quot;") + '"'

        self._document.add(start, end, [stretch.passage], write)


def _breaks_out(token: Token) -> bool:
    """Whether a tag within a skipped element acts on what follows that element."""
    element = token.element
    is_unpaired = token.kind == "stray" or (token.kind == "start" and not element.is_closed)
    return not element.is_foreign and (is_unpaired or element.name in syntax.BLOCKS)
