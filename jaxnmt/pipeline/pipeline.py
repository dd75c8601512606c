"""Lines in and results out, all at once or as a stream."""

import contextlib
import functools
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from typing import Self, TypeAlias

from jaxnmt.config.options import Options
from jaxnmt.errors import Notices
from jaxnmt.loading.models import LoadedModels
from jaxnmt.pipeline.answering import Answerer
from jaxnmt.pipeline.encoding import Encoder
from jaxnmt.pipeline.lines import Line, check_options
from jaxnmt.pipeline.paragraphs import Paragraphs, choose_splitter
from jaxnmt.pipeline.planning import Plan, Planner
from jaxnmt.pipeline.review import Review
from jaxnmt.pipeline.searching import Searcher
from jaxnmt.pipeline.streaming import in_windows
from jaxnmt.results import Translation
from jaxnmt.runtime import forks, memory
from jaxnmt.search.paths import Path
from jaxnmt.search.shapes import Policy

_Answer: TypeAlias = tuple[int, Translation]  # with its sentence's place in the window


class Pipeline:
    """Translates or scores, with given models and options. Several threads may share one."""

    def __init__(
        self,
        loaded: LoadedModels,
        options: Options,
        *,
        scoring: bool = False,
        aligning: bool = False,  # with the attention that aligns best, rather than Marian's
        notices: Notices | None = None,
    ) -> None:
        self.engine, self.notices = loaded.engine, notices or Notices()
        self.encoder = Encoder(loaded, options, scoring=scoring)
        self.searcher = Searcher(loaded, options, scoring=scoring, aligning=aligning)
        self.answerer = Answerer(loaded, options)
        task, hardware = self.searcher.task, self.engine.hardware
        self.policy = Policy.choose(
            options.batch,
            task.beam,
            hardware.backend.skips_dead_rows,
            hardware.is_cpu,
            task.architectures,
        )
        self.planner = Planner(
            self.policy,
            None if scoring else self.encoder.limit,
            bool(task.attention),
            hardware.lanes,
        )
        splitter = None
        if not scoring:  # a given translation cannot be divided among sentences
            check_options(options)
            splitter = choose_splitter(loaded, options)
        review = Review(loaded, options, self.notices, scoring=scoring)
        self._paragraphs = functools.partial(
            Paragraphs, splitter, review, n_best=options.results.n_best
        )

    def run(self, lines: Iterable[Line]) -> list[Translation]:
        """Every result at once. The lines' numbers need not be distinct."""
        paragraphs = self._paragraphs()
        with Job(self) as job:
            return paragraphs.results(job.run(list(paragraphs.sentences(lines))))

    def stream(self, lines: Iterable[Line]) -> Generator[list[Translation], None, None]:
        """The results in groups that are ready together, so that a writer knows when to flush."""
        paragraphs, size = self._paragraphs(), self.policy.window
        # Enough windows that no lane waits, however few batches each one makes.
        batches = -(-size // self.policy.queued)
        ahead = 1 + -(-2 * self.engine.hardware.lanes // batches)
        with Job(self) as job:
            windows = in_windows(paragraphs.sentences(lines), job.start, size=size, ahead=ahead)
            with contextlib.closing(windows):
                yield from map(paragraphs.results, windows)

    def ask_for(self, lines: Iterable[Line]) -> list[Future[None]]:
        """Asks for every program that these lines may need, whatever others join them."""
        sentences = map(self.encoder.encode, self._paragraphs().sentences(lines))
        programs = map(self.searcher.program, self.planner.possible_plans(sentences))
        return [program.ready() for program in programs if program]

    def warm_up(self, longest: int) -> None:
        """Readies every program for sentences of up to so many tokens, and runs each once."""
        forks.check()
        empty = self.encoder.encode(Line(1, ""))
        words = empty.words[-1:]
        sentences = (empty._replace(words=empty.words + words * n) for n in range(max(longest, 2)))
        plans = [Plan(shape, {0: empty}) for shape, _ in self.planner.possible_plans(sentences)]
        search, program = self.searcher.search, self.searcher.program
        for running in [self.engine.submit(search, plan, after=program(plan)) for plan in plans]:
            running.result()


class Job:
    """One caller's sentences, a window at a time. Leaving it drops the batches that still wait."""

    def __init__(self, pipeline: Pipeline, advance: Callable[[int], object] | None = None) -> None:
        """`advance` is told how many characters each finished batch had."""
        forks.check()
        self._pipeline, self._advance, self._size, self._left = pipeline, advance, 0, False
        # Planning holds the interpreter, so two windows at once would only delay the first.
        self._planning = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._left = True

    def _launch(self, window: Sequence[Line], size: int, here: bool) -> Iterator[_Answer]:
        """A sentence's path: encode, plan, search, answer.

        Whoever takes the answers makes them, so that no lane waits for the interpreter.
        """
        steps = self._pipeline
        with self._planning:
            sentences = [steps.encoder.encode(line) for line in window]
            plans = steps.planner.plans(sentences, size)
        here, program = here and len(plans) == 1, steps.searcher.program
        found = [steps.engine.submit(self._search, x, after=program(x), here=here) for x in plans]
        return (
            (place, steps.answerer.answer(sentence, paths))
            for plan, batch in zip(plans, found, strict=True)
            for (place, sentence), paths in zip(plan.sentences.items(), batch.result(), strict=True)
        )

    def _search(self, plan: Plan) -> list[list[Path]]:
        if self._left:
            raise CancelledError
        paths = self._pipeline.searcher.search(plan)
        if self._advance:
            self._advance(sum(len(x.line.text) for x in plan.sentences.values()))
        return paths

    def start(self, window: list[Line], *, here: bool = False) -> Callable[[], list[Translation]]:
        """Sets a window going, and returns a function that waits for its results.

        A caller with nothing else to do says `here`, and then plans, and runs a lone batch, itself.
        For one sentence, that saves waking two threads in turn.
        """
        # Never shrinking, so that a long job's last few lines need no shape of their own.
        self._size = max(self._size, len(window))
        launched = self._pipeline.engine.submit(self._launch, window, self._size, here, here=here)

        def wait() -> list[Translation]:
            with memory.reported():
                answers = dict(launched.result())
            return [answers[place] for place in range(len(window))]

        return wait

    def run(self, sentences: list[Line]) -> list[Translation]:
        size = self._pipeline.policy.window
        starts = range(0, len(sentences), size)
        waits = [self.start(sentences[at : at + size], here=len(starts) == 1) for at in starts]
        return [result for wait in waits for result in wait()]
