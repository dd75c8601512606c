"""The syntax of a PO file. Libraries rewrite a catalogue whole, and we must keep its bytes."""

import dataclasses
import re
from collections.abc import Iterator

from jaxnmt.documents.document import Document
from jaxnmt.errors import JaxnmtError

_TOKEN = re.compile(
    r"[\s\ufeff]*(?:(?P<comment>#[^\r\n]*)"
    r"|(?P<keyword>msgctxt|msgid_plural|msgid|msgstr(?:\s*\[\s*\d+\s*\])?|domain)"
    r'|"(?P<string>(?:[^"\\\r\n]|\\(?:\r\n|.))*)"|(?P<other>.)|\Z)',
    re.DOTALL,
)
_ESCAPE = re.compile(r"((?:\\[0-7]{1,3}|\\x[0-9a-fA-F]{1,2})+)|\\(\r\n|.)", re.DOTALL)
_CHARACTERS = dict(zip('abfnrtv"\\', '\a\b\f\n\r\t\v"\\', strict=True))
_ESCAPES = {code: f"\\{code:03o}" for code in range(32)} | {
    ord(character): f"\\{letter}" for letter, character in _CHARACTERS.items()
}
_CHARSET = re.compile(r"(?i)content-type:[^\n]{0,100}?charset=([\w.:-]+)")
_WIDTH = 77
_LINE = re.compile(rf"(?:[^\n]{{1,{_WIDTH}}}(?:\n|\Z)|[^\n]{{1,{_WIDTH}}} |[^\n ]+[\n ]?|[\n ])")


@dataclasses.dataclass
class Field:
    start: int
    end: int
    text: str = ""


@dataclasses.dataclass
class Entry:
    fields: dict[str, Field] = dataclasses.field(default_factory=dict)
    """By keyword, without spaces."""
    flags: set[str] = dataclasses.field(default_factory=set)
    flags_at: int | None = None
    """Where the last line of flags goes on after its `#,`."""
    previous_at: int | None = None
    """Where the `#|` lines start, which come after the flags."""

    @property
    def translations(self) -> list[Field]:
        return [field for keyword, field in self.fields.items() if keyword.startswith("msgstr")]

    @property
    def is_header(self) -> bool:
        return not self.fields["msgid"].text and "msgctxt" not in self.fields


def entries(document: Document, codec: str = "utf-8") -> Iterator[Entry]:
    """Each entry but the obsolete. `codec` is that of the bytes that escapes stand for."""
    entry, field = Entry(), None
    strings: list[str] = []
    for token in _TOKEN.finditer(document.source):
        kind = token.lastgroup
        if kind == "string" and field:
            strings.append(token[kind])
            field.end = token.end()
            continue
        start = token.start(kind) if kind else token.end()
        if kind in ("other", "string") or (field and not strings):
            raise JaxnmtError(f"{document.where(start)}: not valid in a PO file")
        if field:
            field.text = "".join(_unescaped(string, codec) for string in strings)
        field, strings = None, []
        word = "".join(token[kind].split()) if kind else ""
        if "domain" in entry.fields:
            entry = Entry()
        elif entry.translations and not word.startswith("msgstr"):
            yield entry
            entry = Entry()
        if kind == "keyword":
            if word in entry.fields or (word.startswith("msgstr") and "msgid" not in entry.fields):
                raise JaxnmtError(f"{document.where(start)}: {word} is out of place")
            field = entry.fields[word] = Field(start, start)
        elif word.startswith("#~"):
            entry = Entry()
        elif word.startswith("#,"):
            entry.flags.update(re.split(r"[\s,]+", token["comment"]))
            entry.flags_at = start + 2
        elif word.startswith("#|") and entry.previous_at is None:
            entry.previous_at = start
    if entry.fields:
        raise JaxnmtError(f"{document.where(len(document.source))}: the last entry has no msgstr")


def quoted(keyword: str, text: str, newline: str, wrap: bool = True) -> str:
    """A field, in lines much as gettext's tools make them."""
    lines = _LINE.findall(text) if wrap else re.findall(r"[^\n]*\n|[^\n]+", text)
    if len(lines) != 1 or (wrap and len(keyword) + len(text) >= _WIDTH):
        lines.insert(0, "")
    return f"{keyword} " + newline.join(f'"{line.translate(_ESCAPES)}"' for line in lines)


def declared_encoding(text: str) -> str | None:
    """The header's, unless it is still a template's CHARSET."""
    header = re.search(r'^msgid ""\s+msgstr\s*((?:"[^\r\n]*\s*)+)', text, re.MULTILINE)
    charset = header and _CHARSET.search(re.sub(r'"\s+"', "", header[1]))
    return charset[1] if charset and charset[1] != "CHARSET" else None


def _unescaped(string: str, codec: str) -> str:
    def characters(match: re.Match[str]) -> str:
        if not match[1]:
            return _CHARACTERS.get(match[2], match[2].strip("\r\n"))
        codes = match[1].split("\\")[1:]
        data = bytes(int(x[1:], 16) if x[0] == "x" else int(x, 8) & 255 for x in codes)
        return data.decode(codec, "replace")

    return _ESCAPE.sub(characters, string)
