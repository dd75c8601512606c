"""A user's terms: reading them, and finding them in text."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeAlias

from jaxnmt import files, limits
from jaxnmt.errors import JaxnmtError
from jaxnmt.passages.events import HELD, Stretch, Term
from jaxnmt.text.spacing import UNSPACED

Terms: TypeAlias = files.PathLike | Mapping[str, str | None]

_LETTER = rf"[^\W{UNSPACED}]"
_TOKEN = re.compile(rf"{_LETTER}++|\S")
_WITHIN_WORD = re.compile(rf"(?<={_LETTER}){_LETTER}")
_SAME = str.maketrans({"’": "'", "\xa0": " ", "\u202f": " ", "İ": "i"})
_HEADINGS = re.compile(
    r"(source|target|src|tgt|trg|original|translation|term)s?([ _-]?(term|text|language)s?)?"
    r"|(?-i:[a-z]{2}([-_][A-Za-z]{2,4})?)|english|german|french|spanish|portuguese|italian",
    re.IGNORECASE,
)


class Glossary:
    """A term in lower case matches in any case. One with a capital matches as it is written."""

    def __init__(self, entries: Iterable[tuple[str, str, str]] = ()) -> None:
        """Each entry has a source, a target that may be empty, and where it was found."""
        self._terms: dict[str, dict[str, str]] = {}  # by their folded sources
        self._lengths: dict[str, set[int]] = {}  # of the terms that start with each token
        for *pair, where in entries:
            source, target = (" ".join(text.split()) for text in pair)
            if not source or HELD in source + target:
                raise JaxnmtError(f"{where}: {target or source!r} has no source term")
            folded = _folded(source)
            if self._terms.setdefault(folded, {}).setdefault(source, target) != target:
                raise JaxnmtError(f"{where}: {source!r} has another translation already")
            self._lengths.setdefault(_TOKEN.findall(folded)[0], set()).add(len(folded))

    @classmethod
    def of(cls, given: Terms | None) -> "Glossary":
        if given is None or isinstance(given, Mapping):
            return cls((k, v or "", "glossary") for k, v in (given or {}).items())
        return cls(_read(given))

    def found(self, text: str) -> Iterator[Stretch]:
        """The longest term at each place. One without a target is only kept."""
        if not self._terms:
            return
        folded, end, in_capitals = _folded(text), 0, text.isupper()
        for token in _TOKEN.finditer(folded):
            start = token.start()
            for length in sorted(self._lengths.get(token[0], ()), reverse=True) * (start >= end):
                written = text[start : start + length]
                terms = self._terms.get(folded[start : start + length], {})
                target = _target(written, terms, in_capitals=in_capitals)
                if target is not None and not _WITHIN_WORD.match(text, start + length):
                    end = start + len(written)
                    yield Stretch(start, end, term=Term(written, target or written))
                    break


def _folded(text: str) -> str:
    """With the same length."""
    return text.translate(_SAME).lower()


def _target(written: str, terms: Mapping[str, str], *, in_capitals: bool) -> str | None:
    """The translation of a term as it is written here, with the capitals that it gained."""
    if not terms:
        return None
    plain = written.translate(_SAME)
    if exact := [target for source, target in terms.items() if source.translate(_SAME) == plain]:
        return exact[0]
    for source, target in terms.items():
        if plain.isupper() and len(plain) > 1 and (in_capitals or source.islower()):
            return target.upper()
        if source.islower():
            return target[:1].upper() + target[1:] if plain[0].isupper() else target
    return None


def _read(path: files.PathLike) -> Iterator[tuple[str, str, str]]:
    text = files.read_text(path, limits.MAX_GLOSSARY_BYTES)
    if invalid := re.search("[\udc80-\udcff\0]", text):
        line = text.count("\n", 0, invalid.start()) + 1
        raise JaxnmtError(f"{path}, line {line}: not UTF-8 text; save it as CSV UTF-8")
    rows = _rows(text, str(path))
    width = 2
    if rows and len(cells := rows[0][1]) >= 2 and all(map(_HEADINGS.fullmatch, cells[:2])):
        width, rows = max(len(cells), 2), rows[1:]  # named columns after the second are notes
    for where, cells in rows:
        if len(cells) > width:
            raise JaxnmtError(
                f"{where}: {len(cells)} columns, where a term and its translation are expected. "
                "Quote a term that holds the separator; for notes, add a row source,target,note"
            )
        yield cells[0], cells[1] if len(cells) > 1 else "", where


def _rows(text: str, name: str) -> list[tuple[str, list[str]]]:
    """Each row that is not empty, without the empty cells at its end."""
    if declared := re.match(r"sep=(.)[\r\n]", text):  # Excel's
        separator, text = declared[1], text[len("sep=,") :]
    elif "\t" in text or re.search(r"\.tsv(\.|$)", name.lower()):
        separator = "\t"
    else:
        lines = re.sub(r'"[^"]*"', "", text).splitlines()
        separator = max(",;", key=lambda mark: (sum(mark in x for x in lines), mark == ";"))
    # A spreadsheet quotes in TSV too, but there a person's quotation marks may be a term's own.
    lines_of = io.StringIO(text, newline=None)
    is_quoted = separator != "\t" or not re.search(
        r'(?m)(?:^|\t)"(?:[^"\n]|"")*+(?!"(?:\t|$))', text
    )
    reader = csv.reader(
        lines_of,
        delimiter=separator,
        quoting=csv.QUOTE_MINIMAL if is_quoted else csv.QUOTE_NONE,
        skipinitialspace=True,
        strict=True,
    )
    rows = []
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            rows += [(f"{name}, line {reader.line_num}", cells)] * bool(cells)
    except csv.Error as error:
        raise JaxnmtError(f"{name}, line {reader.line_num}: {error}") from None
    return rows
