"""Source lines, each with its prefix or its translation to score."""

import itertools
from collections.abc import Iterable, Iterator
from typing import TypeAlias

from jaxnmt.config.options import Options
from jaxnmt.errors import JaxnmtError

Pair: TypeAlias = tuple[str, str | None]


def with_prefixes(
    options: Options, lines: Iterable[str], prefixes: Iterable[str] | None = None
) -> Iterator[Pair]:
    if prefixes is None:
        return zip(_lines(lines, "lines"), itertools.repeat(None))
    if options.model.shortlist:
        raise JaxnmtError("force-decode cannot be used with a shortlist")
    return paired(lines, prefixes, "prefixes")


def paired(lines: Iterable[str], others: Iterable[str], name: str) -> Iterator[Pair]:
    both = itertools.zip_longest(_lines(lines, "lines"), _lines(others, name))
    for count, (line, other) in enumerate(both):
        if line is None or other is None:
            shorter, longer = ("source lines", name) if line is None else (name, "source lines")
            raise JaxnmtError(f"the {shorter} end after {count:,} lines, but the {longer} go on")
        yield line, other


def _lines(lines: Iterable[str], name: str) -> Iterator[str]:
    """The lines, without the line endings that an open file leaves on them."""
    if isinstance(lines, str | bytes):
        raise TypeError(f"{name} must be an iterable of strings, such as a list, not one string")

    def bare(line: str) -> str:
        if not isinstance(line, str):
            raise TypeError(f"{name} must be strings, not {type(line).__name__}")
        return line[:-1].removesuffix("\r") if line.endswith("\n") else line

    return map(bare, lines)
