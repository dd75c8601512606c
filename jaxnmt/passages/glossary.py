"""A user's terms: reading them, and finding them in text."""

import csv
import io
import logging
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeAlias

from jaxnmt import files, limits
from jaxnmt.errors import JaxnmtError
from jaxnmt.passages.events import HELD, Stretch, Term
from jaxnmt.text.spacing import UNSPACED

logger = logging.getLogger(__name__)

Terms: TypeAlias = files.PathLike | Mapping[str, str | None]

_LETTER = rf"[^\W{UNSPACED}]"
_TOKEN = re.compile(rf"{_LETTER}++|\S")
_WITHIN_WORD = re.compile(rf"(?<={_LETTER}){_LETTER}")
_SAME = str.maketrans({"’": "'", "\xa0": " ", "\u202f": " ", "İ": "i"})
_HEADING = "(?:{})s?(?:[ _-]?(?:term|text|language)s?)?"
_SOURCE = re.compile(_HEADING.format("source|src|original|term"), re.IGNORECASE)
_TARGET = re.compile(_HEADING.format("target|tgt|trg|translation"), re.IGNORECASE)
_LANGUAGE = re.compile(
    "[a-z]{2}(?:[-_][A-Za-z]{2,4})?|English|German|French|Spanish|Portuguese|Italian|Russian"
)
_MOST_TITLE_ROWS = 5
_LOOSE_QUOTE = re.compile(r'(?:^|\t)"(?:[^"]|"")*+(?!"(?:\t|$))', re.MULTILINE)

_Row: TypeAlias = tuple[str, list[str]]  # where it is, and its cells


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
            for form in {unicodedata.normalize(name, source) for name in ("NFC", "NFD")}:
                folded = _folded(form)
                if self._terms.setdefault(folded, {}).setdefault(form, target) != target:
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
    rows, heading = _after_heading(_rows(text, str(path)))
    if not rows:
        logger.warning("%s: the glossary has no terms", path)
    for where, cells in rows:
        if len(cells) > max(2, len(heading)):  # named columns after the second are notes
            raise JaxnmtError(
                f"{where}: {len(cells)} columns, where a term and its translation are expected. "
                "Quote a term that holds the separator; for notes, add a row source,target,note"
            )
        source, target, *_ = *cells, ""
        is_swapped = heading and _TARGET.fullmatch(heading[0])
        yield (target, source, where) if is_swapped else (source, target, where)


def _after_heading(rows: list[_Row]) -> tuple[list[_Row], list[str]]:
    for index, (where, cells) in enumerate(rows[:_MOST_TITLE_ROWS]):
        pair = cells[:2]
        is_named = any(map(_SOURCE.fullmatch, pair)) and any(map(_TARGET.fullmatch, pair))
        if is_named or (not index and len(pair) == 2 and all(map(_is_language, pair))):
            logger.info("%s is taken for a heading, and the terms start below it", where)
            return rows[index + 1 :], cells
    return rows, []


def _is_language(cell: str) -> bool:
    if not _LANGUAGE.fullmatch(cell):
        return False
    import langcodes

    return cell.istitle() or langcodes.tag_is_valid(cell)


def _rows(text: str, name: str) -> list[_Row]:
    """Each row that is not empty, without the empty cells at its end."""
    if declared := re.match(r"sep=(.)(?=[\r\n])", text):  # Excel's
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _separator(text, is_csv=".csv" in name.lower())
    # A spreadsheet quotes in TSV too, but there a person's quotation marks may be a term's own.
    is_literal = separator == "\t" and _LOOSE_QUOTE.search(text)
    reader = csv.reader(
        io.StringIO(text, newline=None),
        delimiter=separator,
        quoting=csv.QUOTE_NONE if is_literal else csv.QUOTE_MINIMAL,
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


def _separator(text: str, *, is_csv: bool) -> str:
    """A list of terms to keep has none, and a comma in one of them is its own."""
    lines = [line for line in re.sub(r'"[^"]*"', "x", text).splitlines() if line.strip()]
    counts = {mark: sum(mark in line for line in lines) for mark in "\t;,"}
    commonest = max(counts, key=counts.__getitem__)
    is_evident = not counts["\t"] and 2 * counts[commonest] > len(lines)
    return commonest if is_csv or is_evident else "\t"
