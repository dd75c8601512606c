"""`jaxnmt score`."""

import collections
import contextlib
import dataclasses
import math
import re
from collections.abc import Callable, Iterator

from decode import logs, process, streams
from decode.invocation import Invocation
from jaxnmt.cli.printing import Printer, encode
from jaxnmt.config.merging import Settings
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.lines import TruncatedLine
from jaxnmt.pipeline.lines import Line, paired
from jaxnmt.results import Translation

_SEPARATOR = " ||| "
# From the total cost, and the numbers of lines and of target tokens.
_SUMMARIES: dict[str, Callable[[float, int, int], float]] = {
    "cross-entropy": lambda cost, lines, words: cost / lines,
    "ce-mean": lambda cost, lines, words: cost / lines,
    "ce-mean-words": lambda cost, lines, words: cost / words,
    "ce-sum": lambda cost, lines, words: cost,
    "perplexity": lambda cost, lines, words: (
        math.exp(cost / words) if cost / words < 700 else math.inf
    ),
}


def run(invocation: Invocation) -> int:
    own, options = invocation.own, invocation.options
    names, summary = own.get("train-sets", ()), own.get("summary")
    if len(names) != 2:
        raise JaxnmtError("score needs two files: --train-sets SOURCE TRANSLATIONS")
    if summary is not None:
        _check_summary(summary, invocation)
    sources, targets = streams.read_inputs(names, own.get("input-encoding"))

    loaded = process.load(_exact(invocation.settings))  # and JAX, now that the flags are good
    from jaxnmt.pipeline.pipeline import Pipeline

    pipeline = Pipeline(loaded, options, scoring=True)
    printer = Printer(loaded, options, invocation.alignments)
    n_best = _NBestList(own.get("n-best-feature", "Score")) if options.results.n_best else None
    if n_best:
        pairs = n_best.pairs(sources, targets, *names)
    else:
        pairs = paired(sources, targets, f"lines of {names[1]}")

    def line(result: Translation) -> str:
        score = result.score / _length(result) ** options.search.normalize
        fields = printer.annotations(result.best)
        if n_best:
            return n_best.next_entry(score, fields)
        return "" if result.error else _SEPARATOR.join([f"{score:f}", *fields])

    tally, cost, words = logs.Tally(), 0.0, 0
    with (
        streams.open_output(own.get("output", ""), [*invocation.sources, *loaded.files]) as output,
        contextlib.closing(pipeline.stream(pairs)) as windows,
    ):
        with logs.progress(wanted=bool(summary) or not output.isatty()) as advance:
            for results in windows:
                lines = [line(result) + "\n" for result in results]
                if not summary:
                    output.write(encode("".join(lines)))
                    output.flush()
                cost -= sum(result.score for result in results if not result.error)
                words += sum(_length(result) for result in results if not result.error)
                tally.add(results)
                advance(len(results))
        if summary:
            if not words:
                raise JaxnmtError(f"{names[1]}: no line was scored, so there is no summary")
            value = _SUMMARIES[summary](cost, tally.lines - tally.failed, words)
            output.write(encode(f"{value:g}\n"))
    return tally.close("Scored", pipeline.notices)


def _length(result: Translation) -> int:
    return len(result.best.tokens) + 1


def _exact(settings: Settings) -> Settings:
    """Scores are never taken from sixteen-bit products."""
    if settings.options.model.precision not in ("auto", "int16"):
        return settings
    return dataclasses.replace(settings, options=settings.options.updated({"precision": "float32"}))


def _check_summary(summary: str, invocation: Invocation) -> None:
    if summary not in _SUMMARIES:
        raise JaxnmtError(f"summary must be one of {', '.join(_SUMMARIES)}, not {summary!r}")
    options = invocation.options
    for name, value in {
        "normalize": options.search.normalize,
        "alignment": options.results.alignment,
        "word-scores": options.results.word_scores,
    }.items():
        if value:
            raise JaxnmtError(f"summary cannot be used with {name}; turn it off: --{name} false")


class _NBestList:
    """Holds each entry from when it is read, on another thread, until its score is known."""

    def __init__(self, feature: str) -> None:
        self._feature = feature
        self._waiting: collections.deque[list[str]] = collections.deque()

    def pairs(
        self, sources: Iterator[str], entries: Iterator[str], source_name: str, name: str
    ) -> Iterator[Line]:
        current, source = -1, ""
        for number, entry in enumerate(entries, 1):
            fields, place = entry.split(_SEPARATOR), f"{name}, line {number}"
            if isinstance(entry, TruncatedLine):
                raise JaxnmtError(f"{place}: too long for an n-best entry")
            if len(fields) < 4 or not re.fullmatch(r" *[0-9]{1,18} *", fields[0]):
                raise JaxnmtError(f"{place}: expected 'id ||| text ||| features ||| score'")
            if int(fields[0]) < current:
                raise JaxnmtError(f"{place}: id {fields[0]} follows id {current}; sort the list")
            while current < int(fields[0]):
                if (following := next(sources, None)) is None:
                    raise JaxnmtError(f"{place}: {source_name} has no line for id {fields[0]}")
                current, source = current + 1, following
            self._waiting.append(fields)
            yield Line(number, source, fields[1])

    def next_entry(self, score: float, annotations: list[str]) -> str:
        number, text, features, *rest = self._waiting.popleft()
        features = f"{features} {self._feature}= {score:g}"
        return _SEPARATOR.join([number, text, *annotations, features, *rest])
