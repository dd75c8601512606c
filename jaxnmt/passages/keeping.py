"""Deciding what the model may not touch, and where its sentences are."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Self, TypeAlias

import regex

from jaxnmt.errors import JaxnmtError
from jaxnmt.passages.alphabet import Alphabet
from jaxnmt.passages.events import HELD, Event, Held, Stretch, flat_text, holding, text_of
from jaxnmt.passages.glossary import Glossary, Terms
from jaxnmt.passages.passage import plain
from jaxnmt.passages.patterns import kept_by_look
from jaxnmt.text.paragraphs import Splitter

Patterns: TypeAlias = str | re.Pattern[str] | Iterable[str | re.Pattern[str]]

_PATTERN_SECONDS = 1, 1e-5  # that a user's pattern may take: for a passage, and for each character
_GLUE = re.compile(r"[^\w\s]{0,3}")
_SUFFIX = re.compile(r"[a-z]{1,2}(?!\w)")
# Tabs, line breaks and the spaces between columns end a sentence.
_BREAK = re.compile(r"[\t-\r\x1c-\x1f\x85\u2028\u2029 ](?:(?<! )|  )\s*+")
_ORNAMENT = "\N{BULLET}"
_BULLET = re.compile(
    rf"\s*+(?:(?:[^\w\s\"'(\[«»„“‘‹¿¡{HELD}]++|\(?(?:\d{{1,3}}|[a-z])\)|\d{{1,3}}\.(?= [^a-z]))\s++"
    rf"|\[[ xX]\]\s++|[{_ORNAMENT}–—]|-(?=[^\W\d]))*+"
)
_FLOURISH = re.compile(rf"(?:\s*+{_ORNAMENT}|[=*~_#|<>+-]++(?=\s)|\s++)*+")  # read backwards
_INNER_STOP = re.compile(r"[.?!;\x80-\U0010ffff](?<![\w\s’“”])\W{0,20}+\w")


class Wishes(NamedTuple):
    """A user's terms, and patterns of what else to keep."""

    glossary: Glossary = Glossary()
    patterns: Sequence[regex.Pattern[str]] = ()

    @classmethod
    def of(cls, glossary: Terms | None, keep: Patterns) -> Self:
        patterns = [keep] if isinstance(keep, str | re.Pattern) else keep
        return cls(Glossary.of(glossary), list(map(_compiled, patterns)))


@dataclasses.dataclass(frozen=True)
class Keeper:
    alphabet: Alphabet
    splitter: Splitter

    def held(self, events: list[Event], wishes: Wishes) -> list[Event]:
        text = flat_text(events)
        stretches = [
            *(Stretch(*span) for x in wishes.patterns for span in _matches(x, text)),
            *wishes.glossary.found(text),
            *kept_by_look(text),
            *self.alphabet.carried(text),
        ]
        if HELD in text:
            ends = itertools.accumulate(len(text_of(event)) for event in events)
            held = ((x, end) for x, end in zip(events, ends, strict=True) if isinstance(x, Held))
            stretches += (
                Stretch(end - 1, end, ornament=x.ornament) for x, end in held if not x.is_point
            )
        return holding(events, _merged(stretches, text)) if stretches else events

    def sentences(self, events: list[Event]) -> Iterator[tuple[int, int]]:
        """The bounds of each, without bullets and the like."""
        text = "".join([x if isinstance(x, str) else _look(x) for x in events])
        edges = [0, *(edge for x in _BREAK.finditer(text) for edge in x.span()), len(text)]
        for cell in zip(edges[::2], edges[1::2], strict=True):
            for start, end in self._split(*_bare(text, *cell), text) if cell[0] < cell[1] else ():
                if has_words(text[start:end]):
                    yield start, end

    def _split(self, start: int, end: int, text: str) -> Iterator[tuple[int, int]]:
        cell = text[start:end]
        if self._is_short(cell) and not _INNER_STOP.search(cell):
            yield start, end
            return
        for part in self._quick_splitter.split(cell.replace(HELD, "X")).parts:
            start += len(part.before) + len(part.text)
            yield _bare(text, start - len(part.text), start)

    def _is_short(self, text: str) -> bool:
        """Judged without counting its tokens, which would cost more than all else here."""
        room = self.splitter.most_tokens
        return not room or len(text) * (1 if text.isascii() else 2) < 3 * room

    @functools.cached_property
    def _quick_splitter(self) -> Splitter:
        count = self.splitter.count_tokens
        return dataclasses.replace(
            self.splitter, count_tokens=lambda text: 0 if self._is_short(text) else count(text)
        )


def _compiled(pattern: str | re.Pattern[str]) -> regex.Pattern[str]:
    """In an engine that can be stopped."""
    text, flags = (pattern, 0) if isinstance(pattern, str) else (pattern.pattern, pattern.flags)
    its_flags = sum(getattr(regex, name) for name in "AIMSX" if flags & getattr(re, name))
    try:
        return regex.compile(text, its_flags)
    except (regex.error, RecursionError, OverflowError) as error:
        raise JaxnmtError(f"keep: {text!r} is not a regular expression: {error}") from None


def has_words(text: str) -> bool:
    """Whether there is anything to translate. A lone letter of an alphabet is a label."""
    if text[:2].isalpha() and len(text) > 1:
        return True
    letters = list(itertools.islice(filter(str.isalpha, text), 2))
    return len(letters) == 2 or any(x.lower() == x.upper() for x in letters)


def _matches(pattern: regex.Pattern[str], text: str) -> list[tuple[int, int]]:
    """Without white space at their ends, which may be a line's ending."""
    seconds = _PATTERN_SECONDS[0] + _PATTERN_SECONDS[1] * len(text)
    try:
        found = [x for x in pattern.finditer(text, timeout=seconds) if x[0].strip()]
    except TimeoutError:
        raise JaxnmtError(f"keep: {pattern.pattern!r} takes too long on {text[:40]!r}") from None
    return [(x.end() - len(x[0].lstrip()), x.start() + len(x[0].rstrip())) for x in found]


def _merged(stretches: list[Stretch], text: str) -> list[Stretch]:
    """In order and apart. Those that touch become one, since the model copies one more surely.

    A term within anything else is no term, and the earlier of two equal stretches wins.
    """
    merged: list[Stretch] = []
    for stretch in sorted(stretches, key=lambda x: (x.start, -x.end)):
        is_name = not stretch.term and not stretch.ornament
        if is_name and (suffix := _SUFFIX.match(text, stretch.end)):  # as of a plural
            stretch = stretch._replace(end=suffix.end())
        last = merged[-1] if merged else None
        if last and stretch.end <= last.end:
            merged[-1] = last._replace(ordered=last.ordered or stretch.ordered)
        elif last and (stretch.start < last.end or _are_glued(last, stretch, text)):
            ordered, ornament = last.ordered or stretch.ordered, last.ornament and stretch.ornament
            merged[-1] = Stretch(last.start, stretch.end, ordered, ornament)
        else:
            merged.append(stretch)
    return merged


def _are_glued(left: Stretch, right: Stretch, text: str) -> bool:
    between = _GLUE.fullmatch(text, left.end, right.start)
    return bool(between) and not left.term and not right.term and left.ornament == right.ornament


def _look(event: Event) -> str:
    """The flat text, in which an ornament can be told from a name."""
    if not isinstance(event, Held) or not event.ornament:
        return text_of(event)
    sign = plain(event.content)
    return sign if len(sign) == 1 and sign in "[]<>#*=_|~+" else _ORNAMENT


def _bare(text: str, start: int, end: int) -> tuple[int, int]:
    if not text[start : start + 1].isupper() and (bullet := _BULLET.match(text, start, end)):
        start = bullet.end()
    if text[end - 1 : end] != "." and (flourish := _FLOURISH.match(text[start:end][::-1])):
        end -= flourish.end()
    return start, end
