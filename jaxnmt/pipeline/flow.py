"""Lines in and results out, all at once or as a stream."""

from collections.abc import Callable, Generator, Iterable, Iterator

from jaxnmt.config.options import Options
from jaxnmt.pipeline import streaming
from jaxnmt.pipeline.dispatch import Dispatch
from jaxnmt.pipeline.loading import LoadedModels
from jaxnmt.pipeline.pairs import Pair
from jaxnmt.pipeline.requests import Sentence
from jaxnmt.pipeline.searcher import Kind
from jaxnmt.pipeline.stages import Stages
from jaxnmt.results import Translation


class Pipeline:
    """Translates or scores, with given models and options. Several threads may share one."""

    def __init__(self, loaded: LoadedModels, options: Options, kind: Kind) -> None:
        self._stages, self._engine = Stages.build(loaded, options, kind), loaded.engine
        self.policy = self._stages.planner.policy

    def run_all(self, pairs: Iterable[Pair], first_line: int = 1) -> list[Translation]:
        """Every result at once. Lines count from `first_line`."""
        sentences, size = list(_numbered(pairs, first_line)), self.policy.window
        dispatch = Dispatch(self._stages, self._engine)
        try:
            starts = range(0, len(sentences), size)
            waits = [dispatch.start(sentences[at : at + size]) for at in starts]
            return [result for wait in waits for result in wait()]
        finally:
            dispatch.cancel()

    def run_windows(self, pairs: Iterable[Pair]) -> Generator[list[Translation], None, None]:
        """The results in groups that are ready together, so that a writer knows when to flush."""
        dispatch, size = Dispatch(self._stages, self._engine), self.policy.window

        def start(window: list[Sentence]) -> Callable[[], list[list[Translation]]]:
            wait = dispatch.start(window)
            return lambda: [wait()]

        # Enough windows that no lane waits, however few batches each one makes.
        batches = -(-size // self.policy.queued)
        ahead = 1 + -(-2 * self._engine.hardware.lanes // batches)
        try:
            yield from streaming.in_windows(_numbered(pairs, 1), start, size=size, ahead=ahead)
        finally:
            dispatch.cancel()

    def warm_up(self, longest: int) -> None:
        Dispatch(self._stages, self._engine).warm_up(longest)


def _numbered(pairs: Iterable[Pair], first_line: int) -> Iterator[Sentence]:
    return (Sentence(number, *pair) for number, pair in enumerate(pairs, first_line))
