"""Translation memories in TMX, versions 1.1 to 1.4."""

import codecs
import itertools
import logging
import re
from collections.abc import Iterator, Sequence
from typing import BinaryIO, NamedTuple, NoReturn
from xml.parsers import expat

from jaxnmt import files, limits
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.lines import TruncatedLine
from jaxnmt.files.sniffing import sniff_encoding
from train.xml_repair import repaired

logger = logging.getLogger(__name__)

_MAX_ENTITY_CHARS = 256
_MAX_DEPTH = 64
# These hold the original document's markup. The text inside <hi> is the sentence's own.
_NATIVE_CODE = frozenset({"bpt", "ept", "it", "ph", "ut"})
# Those that part two words, by their type, or by their code in HTML, XML or RTF.
_BREAK_TYPE = re.compile(r"(?i)(x-)?([lpc]b|br|tab|nbsp|line-?break|(soft|hard)-?return)")
_BREAK_CODE = re.compile(
    r"(?i)\s+$|</?(\w+:)?(br|hr|p|div|li|t[dhr]|tab|line-break)[\s/>]|&nbsp;|&#160;"
    r"|\{?\\(line|par|tab|n|t)\b"
)
_LONGEST_CODE = 32  # that is looked at
_DECLARED_ENCODING = re.compile(rb"""<\?xml\s[^>]*?encoding\s*=\s*["']([\w.:-]+)["']""")
_NESTED_ENTITY = re.compile(r"&(?!#|(?:amp|lt|gt|quot|apos);)")
_WHITESPACE = re.compile(r"[ \t\r\n]+")


class Unit(NamedTuple):
    line: int
    source_language: str  # as the unit or the header declares it; may be empty or "*all*"
    segments: list[tuple[str, str]]  # each language with its text


class Memory(NamedTuple):
    pairs: list[tuple[str, str]]
    languages: Sequence[str]  # source and target


def read_tmx(stream: BinaryIO, name: str, languages: Sequence[str], encoding: str) -> Memory:
    """The units that have both `languages`, which the file has to settle if none are given."""
    units = _Parser(name).parse(repaired(_decoded(stream, name, encoding), name))
    found = sorted({language for unit in units for language, _ in unit.segments})
    if not found:
        raise JaxnmtError(f"{name} has no translation units")
    languages = [*map(_language, languages)] or _evident_languages(units, found, name)
    if languages[0] == languages[1]:
        raise JaxnmtError(f"tmx-languages names {languages[0]} twice")
    # `pt` stands for pt-BR too, unless that is the other language.
    meant = {x: max((y for y in languages if _covers(y, x)), key=len, default="") for x in found}
    if missing := [language for language in languages if language not in meant.values()]:
        raise JaxnmtError(f"{name} has no {missing[0]}, only {_listed(found)}")

    pairs: list[tuple[str, str]] = []
    incomplete = 0
    for unit in units:
        sources, targets = (_texts(unit, language, meant, name) for language in languages)
        incomplete += not (sources and targets)
        pairs += zip(sources[:1] * len(targets), targets, strict=False)
    if not pairs:
        raise JaxnmtError(f"{name}: no unit has both {languages[0]} and {languages[1]}")
    if incomplete:
        logger.warning("%s: left out %d units that lack %s or %s", name, incomplete, *languages)
    logger.info("%s: %d pairs, from %s into %s", name, len(pairs), *languages)
    return Memory(pairs, languages)


def _language(tag: str) -> str:
    return tag.strip().lower().replace("_", "-")


def _covers(language: str, tag: str) -> bool:
    return f"{tag}-".startswith(f"{language}-")


def _listed(languages: Sequence[str]) -> str:
    return ", ".join(x[:20] for x in languages[:30]) + ", ..." * (len(languages) > 30)


def _evident_languages(units: list[Unit], found: list[str], name: str) -> list[str]:
    declared = {unit.source_language for unit in units}
    sources = [x for x in found if x in declared] or [
        x for x in found if any(_covers(x, y) or _covers(y, x) for y in declared)
    ]
    if len(found) == 2 and len(sources) == 1:
        return sorted(found, key=lambda language: language not in sources)
    if len(found) == 1:
        raise JaxnmtError(f"{name} has only one language, {_listed(found)}")
    unclear = ", and does not say which is the source" * (len(found) == 2)
    raise JaxnmtError(
        f"{name} has the languages {_listed(found)}{unclear}: give --tmx-languages SOURCE TARGET"
    )


def _texts(unit: Unit, language: str, meant: dict[str, str], name: str) -> list[str]:
    """A unit may have several translations into one language."""
    tags = sorted({tag for tag, _ in unit.segments if meant[tag] == language})
    if len(tags) > 1 and language not in tags:
        raise JaxnmtError(
            f"{name}, line {unit.line}: {language} could be any of {_listed(tags)}: "
            "name one of them in --tmx-languages"
        )
    return [text for tag, text in unit.segments if tag in tags[:1]]


def _decoded(stream: BinaryIO, name: str, encoding: str) -> Iterator[str]:
    """A byte-order mark decides, then the user, then the XML declaration.

    Expat would know few of the encodings itself.
    """
    chunks = files.read_chunks(stream, name)
    head = next(chunks, b"")
    if not encoding and (match := _DECLARED_ENCODING.match(head)):
        # If this much reads as ASCII, the file has been saved anew since it was UTF-16.
        encoding = re.sub(r"(?i)^(utf-?(16|32)|ucs|unicode).*", "utf-8", match[1].decode())
    try:
        "\n".encode(encoding or "utf-8")  # also fails for codecs that are not for text
        declared = codecs.lookup(encoding).name if encoding else None
        encoding, chunks = sniff_encoding(itertools.chain([head], chunks), declared)
        yield from codecs.iterdecode(chunks, encoding, "replace")
    except (LookupError, ValueError):
        raise JaxnmtError(f"{name}: cannot be read in the encoding {encoding!r:.80}") from None


class _Parser:
    """Expat opens nothing by itself, and no handler here does: not even the DTD is read."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._units: list[Unit] = []
        self._open: list[str] = []
        self._header_language = self._language = self._text = self._code = ""
        self._spoiled_lines: list[int] = []
        self._expat = parser = expat.ParserCreate()
        parser.specified_attributes = True  # or a DTD could add a huge one to every element
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._characters
        parser.EntityDeclHandler, parser.SkippedEntityHandler = self._entity, self._unknown_entity

    def parse(self, texts: Iterator[str]) -> list[Unit]:
        try:
            for text in texts:
                self._expat.Parse(text)
            self._expat.Parse("", True)
        except expat.ExpatError as error:
            self._refuse(f"not valid XML: {expat.ErrorString(error.code)}")
        if self._spoiled_lines:
            logger.warning(
                "%s, line %d: replaced bytes that are not valid, in %d segments in all; "
                "if the text has another encoding, name it with --input-encoding",
                *(self._name, self._spoiled_lines[0], len(self._spoiled_lines)),
            )
        return self._units

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if not self._open and tag != "tmx":
            self._refuse(f"this is not TMX, as its root is <{tag:.40}>")
        if len(self._open) == _MAX_DEPTH:
            self._refuse(f"elements are nested more than {_MAX_DEPTH} deep")
        self._open.append(tag)
        if tag == "header":
            self._header_language = attributes.get("srclang", "")
        elif tag == "tu":
            language = _language(attributes.get("srclang", self._header_language))
            self._units.append(Unit(self._expat.CurrentLineNumber, language, []))
        elif tag == "tuv":
            self._language = _language(attributes.get("xml:lang", attributes.get("lang", "")))
            if not self._language:
                self._refuse("a <tuv> has no xml:lang")
        elif tag == "seg" and self._open[-3:-1] != ["tu", "tuv"]:
            self._refuse("a <seg> is not in a <tuv> of a <tu>")
        elif tag in _NATIVE_CODE and _BREAK_TYPE.fullmatch(attributes.get("type", "")):
            self._add(" ")

    def _characters(self, text: str) -> None:
        if _NATIVE_CODE.isdisjoint(self._open):
            self._add(text)
        else:
            self._code = (self._code + text)[:_LONGEST_CODE]

    def _add(self, text: str) -> None:
        if "seg" in self._open and len(self._text) <= limits.MAX_LINE_CHARS:
            self._text += text

    def _end(self, tag: str) -> None:
        self._open.pop()
        if tag in _NATIVE_CODE:
            self._add(" " if _BREAK_CODE.match(self._code) else "")
            self._code = ""
        elif tag == "seg":
            self._end_segment()

    def _end_segment(self) -> None:
        text = _WHITESPACE.sub(" ", self._text).strip(" ")
        if len(self._text) > limits.MAX_LINE_CHARS:
            text = TruncatedLine(text[: limits.MAX_LINE_CHARS])
        if "\ufffd" in text:
            self._spoiled_lines.append(self._expat.CurrentLineNumber)
        self._units[-1].segments.append((self._language, text))
        self._text = ""

    def _entity(self, entity: str, is_parameter: bool, value: str | None, *_: str | None) -> None:
        if value is None:
            self._refuse(f"the entity {entity:.40} points outside the file")
        if is_parameter or len(value) > _MAX_ENTITY_CHARS or _NESTED_ENTITY.search(value):
            self._refuse(
                f"the entity {entity:.40} is not plain text of at most {_MAX_ENTITY_CHARS} "
                "characters"
            )

    def _unknown_entity(self, entity: str, _: bool) -> None:
        self._refuse(f"the entity {entity:.40} is not defined in the file")

    def _refuse(self, reason: str) -> NoReturn:
        raise JaxnmtError(f"{self._name}, line {self._expat.CurrentLineNumber}: {reason}") from None
