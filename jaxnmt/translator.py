"""The Python API, and the functions beneath it, which the command shares."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias

from jaxnmt import streaming
from jaxnmt.errors import JaxnmtError
from jaxnmt.job import Job, Pair
from jaxnmt.options import ModelOptions, Options
from jaxnmt.results import Translation
from jaxnmt.settings import settle
from jaxnmt.system import System, load_system
from jaxnmt.text.pairs import paired, with_prefixes

Kind: TypeAlias = Literal["translate", "score"]
Paths: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


class Translator:
    """A loaded model or ensemble. Make one with `load`; it may be used from several threads.

    Every method gives one result for each line, in order. A line that cannot be translated, such as
    one over `max_length`, gets a logged warning and a result whose `error` is set.
    """

    def __init__(self, system: System, options: Options) -> None:
        self._system, self._options = system, options

    @classmethod
    def load(cls, path: Paths = (), *, config: Paths = (), **options: Any) -> Self:
        """Loads a decoder.yml or amun.yml, a directory with one, or model files.

        With no `path`, loads the bundled English-German model. `config` names config files that do
        not end in .yml. `options` are the command's flags, with underscores, and override the
        config: `vocabs=["src.spm", "trg.spm"]`, `beam_size=5`. docs/api.md lists them.

        Raises:
            JaxnmtError: a file or an option cannot be used.
        """
        settings = settle(_paths(path), _paths(config), options)
        return cls(load_system(settings), settings.options)

    def with_options(self, **options: Any) -> Self:
        """A translator that shares this one's weights, and searches or reports in another way."""
        if fixed := sorted(options.keys() & {f.name for f in dataclasses.fields(ModelOptions)}):
            raise JaxnmtError(f"{fixed[0].replace('_', '-')} can only be given to Translator.load")
        return type(self)(self._system, self._options.updated(options))

    def translate(
        self, lines: Iterable[str], prefixes: Iterable[str] | None = None
    ) -> list[Translation]:
        """Translates the lines. Each translation starts with its prefix, if those are given."""
        pairs = with_prefixes(self._options, lines, prefixes)
        return run_all(self._system, self._options, "translate", pairs)

    def stream(
        self, lines: Iterable[str], prefixes: Iterable[str] | None = None
    ) -> Iterator[Translation]:
        """`translate` in constant memory, answering a slow source line by line.

        The lines are read ahead, on another thread.
        """
        return self._stream("translate", with_prefixes(self._options, lines, prefixes))

    def score(self, lines: Iterable[str], targets: Iterable[str]) -> list[Translation]:
        """Scores given translations. Each `score` is a plain log-probability, over all words."""
        return run_all(self._system, self._options, "score", paired(lines, targets, "targets"))

    def stream_scores(self, lines: Iterable[str], targets: Iterable[str]) -> Iterator[Translation]:
        """`score` in constant memory."""
        return self._stream("score", paired(lines, targets, "targets"))

    def warm_up(self, longest: int = 64) -> None:
        """Compiles now whatever `translate` needs for sentences of up to so many tokens."""
        Job(self._system, self._options, "translate", 1).compile(longest)

    def _stream(self, kind: Kind, pairs: Iterable[Pair]) -> Iterator[Translation]:
        with contextlib.closing(run_windows(self._system, self._options, kind, pairs)) as windows:
            for window in windows:
                yield from window


def run_all(
    system: System, options: Options, kind: Kind, pairs: Iterable[Pair], first_line: int = 1
) -> list[Translation]:
    """Every result at once. Warnings count lines from `first_line`."""
    job, pairs = Job(system, options, kind, first_line), list(pairs)
    size = job.policy.window
    try:
        waits = [job.start(pairs[at : at + size]) for at in range(0, len(pairs), size)]
        return [result for wait in waits for result in wait()]
    finally:
        job.cancel()


def run_windows(
    system: System, options: Options, kind: Kind, pairs: Iterable[Pair]
) -> Generator[list[Translation], None, None]:
    """The results in groups that are ready together, so that a writer knows when to flush."""
    job = Job(system, options, kind, 1)

    def start(window: list[Pair]) -> Callable[[], list[list[Translation]]]:
        wait = job.start(window)
        return lambda: [wait()]

    # Enough windows that no lane waits, however few batches each one makes.
    batches = -(-job.policy.window // job.policy.queued)
    ahead = 1 + -(-2 * system.engine.hardware.lanes // batches)
    try:
        yield from streaming.in_windows(pairs, start, size=job.policy.window, ahead=ahead)
    finally:
        job.cancel()


def _paths(paths: Paths) -> list[Path]:
    return [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(p) for p in paths or ()]
