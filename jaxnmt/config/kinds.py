"""The kinds of value that options take. Each checks a value, and says how a flag spells it."""

import numbers
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from jaxnmt import limits
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.yaml_data import Unquoted, typed


class Kind(NamedTuple):
    parse: Callable[[Any], Any]  # raises ValueError with what was expected
    atom: type = str  # of each word after the flag
    many: bool = False  # the flag takes several words
    # From the text of a flag or of a config file to what `parse` takes.
    read: Callable[[Any], Any] = lambda value: value

    def check(self, name: str, value: Any) -> Any:
        """The parsed value, or an error that names the option."""
        try:
            return self.parse(value)
        except (ValueError, OverflowError) as expected:
            raise JaxnmtError(f"{name} must be {expected}, not {value!r:.80}") from None


def unquoted(value: Any) -> Any:
    """What text stands for. Marian and Amun read numbers and truth values, in quotes or not."""
    if isinstance(value, list):
        return [unquoted(item) for item in value]
    return typed(Unquoted(value)) if isinstance(value, str) else value


def integer(low: int, high: int) -> Kind:
    def parse(value: Any) -> int:
        whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        if not whole or not low <= value <= high:
            raise ValueError(f"a whole number from {low} to {high:,}")
        return int(value)

    return Kind(parse, int, read=unquoted)


def real(low: float = -1e6, high: float = 1e6) -> Kind:
    def parse(value: Any) -> float:
        if not isinstance(value, numbers.Real) or not low <= float(value) <= high:
            raise ValueError(f"a number from {low:g} to {high:g}")
        return float(value)

    return Kind(parse, float, read=unquoted)


def one_of(*choices: str) -> Kind:
    def parse(value: Any) -> str:
        if value not in choices:
            raise ValueError(f"one of {', '.join(choices)}")
        return value

    return Kind(parse)


def several(kind: Kind) -> Kind:
    return kind._replace(parse=lambda value: tuple(map(kind.parse, listed(value))), many=True)


def listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _truth(value: Any) -> bool:
    if value not in (True, False):
        raise ValueError("true or false")
    return bool(value)


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError("text")
    return value


def _language(value: Any) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"[\w<>-]{1,64}", value, re.ASCII):
        raise ValueError("a language's code, such as de or pt-BR")
    return value


def _path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise ValueError("a file name")
    return Path(value)


class ShortlistSpec(NamedTuple):
    path: Path
    first: int | None = None
    best: int | None = None
    threshold: float = 0.0
    verify: bool = True  # a binary table's checksum


def _shortlist(value: Any) -> ShortlistSpec | None:
    if isinstance(value, ShortlistSpec):
        return value
    items, count = listed(value), integer(0, limits.MAX_TOKEN_ID)
    kinds = (PATH, count, count, real(0, 1))[: len(items)]
    try:
        if len(items) == 2 and isinstance(items[1], bool):
            return ShortlistSpec(_path(items[0]), verify=items[1])
        parsed = [kind.parse(item) for kind, item in zip(kinds, items, strict=True)]
    except ValueError:
        raise ValueError(
            "a file name, then optionally two counts and a probability, or true or false"
        ) from None
    return ShortlistSpec(*parsed) if parsed else None


TRUTH = Kind(_truth, bool, read=unquoted)
TEXT = Kind(_text)
# YAML reads Norwegian's code as false.
LANGUAGE = Kind(_language, read=lambda value: "no" if value is False else value)
PATH = Kind(_path)
SHORTLIST = Kind(_shortlist, many=True, read=lambda words: words[:1] + unquoted(words[1:]))
