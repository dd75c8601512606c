"""Whether a translation has kept its numbers' values and its symbols, in any way of writing."""

import collections
import itertools
import re
from collections.abc import Iterator
from typing import TypeAlias

import regex

from jaxnmt.passages.events import Stretch

_Value: TypeAlias = tuple[
    int, int
]  # digits and how many are decimals; or a clock's minutes, and -1

_NUMBER = re.compile(r"\d\d?[:h]\d\d(?![\d:])|\d++(?:[.,'’٫٬]\d++)*+")
_GROUPED_BY_SPACES = r"(?<![\d.,])\d{1,3}(?:[ \xa0\u202f\u2009]\d{3}(?!\d))++(?:[.,]\d++)?+"
_ANY_NUMBER = re.compile(f"{_GROUPED_BY_SPACES}|{_NUMBER.pattern}")
_WHOLE = re.compile(r"\d+|\d{1,3}(\D)(?:\d{2,3}\1)*\d{3}")  # India's groups have two digits
_SYMBOL = regex.compile(r"[\p{S}@#\\{}*--[°+$\ufffc]]", regex.V1)  # those three may become words
_WATCHED = re.compile(r"[^A-Za-z ,.'\"?!:;()-]")  # a quick look first
_LONGEST = 30  # characters; a longer number must be copied

# Words that multiply the number before them, by their powers of ten. English and German differ on
# a billion. In a language that is not here, such a number is written as the source has it.
_MAGNITUDES = {
    (3,): r"k\b|mil\b|mil[ae]\b|mille\b|thousand|t[ah]?[ui]?[sš][eaií][nc]|duizend|tys|tuhat"
    r"|тыс|тис|ezer|bin\b|ribu|nghìn|千|천|ألف|آلاف|हज़?ार",
    (4,): "[万萬만]",
    (5,): "lakh|लाख",
    (6,): r"m\b|mn\b|mio\b|mln|mil[lhjy]?i?[oóãõ]|мил+ион|мільйон|млн|juta|triệu|مليون|[百][万萬]",
    (7,): "crore|करोड़",
    (8,): "[亿億억]",
    (9,): r"bn\b|mrd|mld|mil[lj]?[iy]?[aá]r|mil mil|миллиард|мільярд|млрд|مليار",
    (9, 12): r"bil[lhj]?i?[oóãõ]",
    (12,): r"tril[lhj]?i?[oóãõ]|трлн|триллион|兆|조",
}
_MAGNITUDE = re.compile(r"\s?(?:" + "|".join(f"({x})" for x in _MAGNITUDES.values()) + ")", re.I)
_CLOCK = re.compile(r"(\d\d?)(?:[:h.](\d\d))?")
_O_CLOCK = re.compile(r"\s?(?:[ap]\.?m|h|hrs?|uhr|horas|heures|o.clock)\b", re.I)


def lost(source: str, target: str) -> list[Stretch]:
    """The source's numbers and symbols that the target lacks, in order and apart."""
    merged: list[Stretch] = []
    if _WATCHED.search(source):
        for stretch in sorted([*_lost_numbers(source, target), *_lost_symbols(source, target)]):
            start = merged.pop().start if merged and stretch.start <= merged[-1].end else None
            merged.append(stretch if start is None else Stretch(start, stretch.end))
    return merged


def with_digits(number: str, digits: str) -> str:
    """In the same shape."""
    pool = itertools.cycle(digits)
    return "".join(next(pool) if x.isdecimal() else x for x in number)


def rewritten(number: str, likeness: str, target: str) -> tuple[tuple[int, int], str] | None:
    """Where the target has the likeness, and the number with the separators that it got there."""
    digits, values = re.sub(r"\D", "", likeness), _values(next(_NUMBER.finditer(likeness)))
    found = [x for x in _ANY_NUMBER.finditer(target) if re.sub(r"\D", "", x[0]) == digits]
    if len(found) != 1 or not values & _values(found[0]):
        return None
    return found[0].span(), with_digits(found[0][0], re.sub(r"\D", "", number))


def _lost_symbols(source: str, target: str) -> Iterator[Stretch]:
    if symbols := list(_SYMBOL.finditer(source)):
        missing = collections.Counter(x[0] for x in symbols) - collections.Counter(target)
        for symbol in symbols:
            if missing[symbol[0]]:
                amount = _ANY_NUMBER.match(source, symbol.end())
                yield Stretch(symbol.start(), (amount or symbol).end())


def _lost_numbers(source: str, target: str) -> Iterator[Stretch]:
    if not (written := _ANY_NUMBER.findall(source)) or written == _ANY_NUMBER.findall(target):
        return
    # Spaces may group digits or part numbers, so the target is read both ways.
    found = {x.span(): x for pattern in (_ANY_NUMBER, _NUMBER) for x in pattern.finditer(target)}
    spare = {span: (number[0], _values(number)) for span, number in found.items()}
    missing = []
    for number in _ANY_NUMBER.finditer(source):
        values = _values(number)
        same = (at for at, (text, its) in spare.items() if text == number[0] or values & its)
        if at := next(same, None):
            spare = {span: x for span, x in spare.items() if span[1] <= at[0] or at[1] <= span[0]}
        else:
            missing.append(number)
    for number in missing:
        if spare or not _may_be_a_word(number):
            yield Stretch(*number.span())


def _may_be_a_word(number: re.Match[str]) -> bool:
    """As a 1 may be an article, a 3rd "third" and a 19th "XIX"."""
    is_inflected = re.match(r"st|nd|rd|th|[ºª°e]|\. ", number.string[number.end() :][:2])
    return number[0] == "1" or (len(number[0]) <= 2 and bool(is_inflected))


def _values(number: re.Match[str]) -> set[_Value]:
    """All that it may mean, without knowing the language."""
    text, around, end = number[0], number.string, number.end()
    if len(text) > _LONGEST:
        return set()
    digits, values = int(re.sub(r"\D", "", text)), set()
    if _WHOLE.fullmatch(text):
        values.add((digits, 0))
    if parts := re.fullmatch(r"(.+)([.,٫])(\d+)", text):
        whole, mark, decimals = parts.groups()
        if _WHOLE.fullmatch(whole) and mark not in whole:
            values.add((digits, len(decimals)))
    if magnitude := _MAGNITUDE.match(around, end):
        powers = list(_MAGNITUDES)[(magnitude.lastindex or 1) - 1]
        values |= {(n * 10 ** (p - d), 0) for n, d in values for p in powers if p >= d}
    if (clock := _CLOCK.fullmatch(text)) and ({*":h"} & {*text} or _O_CLOCK.match(around, end)):
        values.add((int(clock[1]) % 12 * 60 + int(clock[2] or 0), -1))
    if len(text) == 4 and around.startswith("0s", end - 1):  # the 1980s are also the 80s
        values.add((digits % 100, 0))
    return values
