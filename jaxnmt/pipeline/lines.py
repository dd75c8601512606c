"""Source lines, each with its number, and its prefix or its translation to score."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from jaxnmt import limits
from jaxnmt.config.options import Options
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.lines import TruncatedLine

_STOPS = tuple(".?!。？！।")


class Line(NamedTuple):
    """What gets one result: a line, a paragraph of wrapped text, or one sentence of either."""

    number: int  # from 1; a paragraph has its first line's
    text: str
    other: str | None = None  # its prefix, or its translation to score
    part: int = 0  # a sentence's place in its line


def split_mode(options: Options) -> str | None:
    return options.text.ssplit_mode or ("paragraph" if options.model.ssplit_prefix_file else None)


def splits_lines(options: Options) -> bool:
    """Whether a string may hold line breaks, which its translation then keeps."""
    return split_mode(options) is not None


def check_options(options: Options, *, prefixes: bool = False) -> None:
    """Refuses what has a meaning only for a single sentence."""
    if (mode := split_mode(options)) not in (None, "sentence"):
        for name, wanted in ("n-best", options.results.n_best), ("force-decode", prefixes):
            if wanted:
                raise JaxnmtError(
                    f"{name} cannot be used with ssplit-mode {mode}; give one sentence a line, "
                    "with ssplit-mode sentence"
                )


def running_text(options: Options, lines: Iterator[Line]) -> Iterator[Line]:
    """The lines of a file or a message. In wrapped text, those of a paragraph become one."""
    return _paragraphs(lines) if split_mode(options) == "wrapped_text" else lines


def numbered(
    options: Options, lines: Iterable[str], prefixes: Iterable[str] | None = None
) -> Iterator[Line]:
    """Each string as a text of its own, to be translated."""
    check_options(options, prefixes=prefixes is not None)
    if prefixes is None:
        return itertools.starmap(Line, enumerate(_lines(lines, "lines"), 1))
    if options.model.shortlist:
        raise JaxnmtError(
            "force-decode cannot be used with a shortlist; turn it off with --shortlist alone "
            "(shortlist=[])"
        )
    return paired(lines, prefixes, "prefixes")


def paired(lines: Iterable[str], others: Iterable[str], name: str) -> Iterator[Line]:
    both = itertools.zip_longest(_lines(lines, "lines"), _lines(others, name))
    for count, (line, other) in enumerate(both):
        if line is None or other is None:
            shorter, longer = ("source lines", name) if line is None else (name, "source lines")
            raise JaxnmtError(f"the {shorter} end after {count:,} lines, but the {longer} go on")
        yield Line(count + 1, line, other)


def _lines(lines: Iterable[str], name: str) -> Iterator[str]:
    """The lines, without the line endings that an open file leaves on them."""
    if isinstance(lines, str | bytes):
        raise TypeError(f"{name} must be an iterable of strings, such as a list, not one string")

    def bare(line: str) -> str:
        if not isinstance(line, str):
            raise TypeError(f"{name} must be strings, not {type(line).__name__}")
        return line[:-1].removesuffix("\r") if line.endswith("\n") else line

    return map(bare, lines)


def _paragraphs(lines: Iterator[Line]) -> Iterator[Line]:
    held: list[Line] = []
    size = 0

    def release() -> Iterator[Line]:
        nonlocal size
        if held:
            yield Line(held[0].number, "\n".join(line.text for line in held))
        held.clear()
        size = 0

    try:
        for line in lines:
            if not line.text.strip() or isinstance(line.text, TruncatedLine):
                yield from release()
                yield line
                continue
            held.append(line)
            size += len(line.text)
            # Memory stays bounded in a text with no blank line, at a sentence's end if possible.
            if size > limits.MAX_LINE_CHARS * (1 if line.text.rstrip().endswith(_STOPS) else 2):
                yield from release()
    except JaxnmtError:  # what was read before a fault still gets its answer
        yield from release()
        raise
    yield from release()
