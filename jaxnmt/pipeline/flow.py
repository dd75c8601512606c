"""Lines in and results out, all at once or as a stream."""

from collections.abc import Callable, Generator, Iterable

from jaxnmt.config.options import Options
from jaxnmt.pipeline import streaming
from jaxnmt.pipeline.dispatch import Dispatch
from jaxnmt.pipeline.hints import Hints
from jaxnmt.pipeline.loading import LoadedModels
from jaxnmt.pipeline.pairs import Line, Pair, check_options, numbered
from jaxnmt.pipeline.requests import Sentence
from jaxnmt.pipeline.searcher import Kind
from jaxnmt.pipeline.splitting import Splitting, choose_splitter
from jaxnmt.pipeline.stages import Stages
from jaxnmt.results import Translation


class Pipeline:
    """Translates or scores, with given models and options. Several threads may share one."""

    def __init__(self, loaded: LoadedModels, options: Options, kind: Kind) -> None:
        self._stages, self._engine = Stages.build(loaded, options, kind), loaded.engine
        self.policy = self._stages.planner.policy
        self._n_best = options.results.n_best
        self._splitter = self._hints = None
        if kind == "translate":  # a given translation cannot be divided among sentences
            check_options(options)
            self._splitter = choose_splitter(loaded, options, self._stages.requests.most_tokens)
            self._hints = Hints(options)

    def run_all(self, pairs: Iterable[Pair], first_line: int = 1) -> list[Translation]:
        return self.run_numbered(numbered(pairs, first_line))

    def run_windows(self, pairs: Iterable[Pair]) -> Generator[list[Translation], None, None]:
        return self.stream_numbered(numbered(pairs))

    def run_numbered(self, lines: Iterable[Line], *, patient: bool = True) -> list[Translation]:
        """Every result at once. The lines' numbers need not be distinct.

        Unless `patient`, raises `Uncompiled` rather than wait for the compiler.
        """
        splitting = Splitting(self._splitter, n_best=self._n_best)
        sentences, size = list(splitting.sentences(self._checked(lines))), self.policy.window
        dispatch = Dispatch(self._stages, self._engine, patient=patient)
        try:
            starts = range(0, len(sentences), size)
            waits = [
                dispatch.start(sentences[at : at + size], here=len(starts) == 1) for at in starts
            ]
            return splitting.results(result for wait in waits for result in wait())
        finally:
            dispatch.cancel()

    def stream_numbered(self, lines: Iterable[Line]) -> Generator[list[Translation], None, None]:
        """The results in groups that are ready together, so that a writer knows when to flush."""
        splitting = Splitting(self._splitter, n_best=self._n_best)
        dispatch, size = Dispatch(self._stages, self._engine), self.policy.window

        def start(window: list[Sentence]) -> Callable[[], list[list[Translation]]]:
            wait = dispatch.start(window)
            return lambda: [splitting.results(wait())]

        # Enough windows that no lane waits, however few batches each one makes.
        batches = -(-size // self.policy.queued)
        ahead = 1 + -(-2 * self._engine.hardware.lanes // batches)
        try:
            sentences = splitting.sentences(self._checked(lines))
            yield from streaming.in_windows(sentences, start, size=size, ahead=ahead)
        finally:
            dispatch.cancel()

    def warm_up(self, longest: int) -> None:
        Dispatch(self._stages, self._engine).warm_up(longest)

    def _checked(self, lines: Iterable[Line]) -> Iterable[Line]:
        return map(self._hints.check, lines) if self._hints else lines
