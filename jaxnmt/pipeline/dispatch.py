"""One call's worth of work: windows of sentences go to the engine's lanes as batches."""

import collections
import functools
import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeAlias, TypeVar

from jaxnmt.errors import JaxnmtError, Uncompiled
from jaxnmt.pipeline.answers import failed
from jaxnmt.pipeline.requests import Request, Sentence
from jaxnmt.pipeline.stages import Stages
from jaxnmt.results import Translation
from jaxnmt.runtime import forks, memory
from jaxnmt.runtime.engine import Engine
from jaxnmt.search.shapes import Shape

logger = logging.getLogger(__name__)

Result = TypeVar("Result")
_Batch: TypeAlias = tuple[Shape, dict[int, Request]]  # by their places in the window


class Dispatch:
    """A batch that has no program steps aside until it has, and the others go on.

    Unless `patient`, the whole window raises `Uncompiled` instead, and nothing is compiled.
    """

    def __init__(self, stages: Stages, engine: Engine, *, patient: bool = True) -> None:
        forks.check()
        self._stages, self._threads, self._patient = stages, engine.threads, patient
        self._size = 0
        # Planning holds the interpreter, so two windows at once would only delay the first.
        self._planning = threading.Lock()
        self._cancelled = False

    def start(
        self, window: list[Sentence], *, here: bool = False
    ) -> Callable[[], list[Translation]]:
        """Sets a window going, and returns a function that waits for its results.

        A caller with nothing else to do says `here`, and then plans, and runs a lone batch, itself.
        For one sentence, that saves waking two threads in turn.
        """
        # Never shrinking, so that a long job's last few lines need no shape of their own.
        size = self._size = max(self._size, len(window))
        results: dict[int, Translation] = {}

        def launch() -> list[Future[None]]:
            with self._planning:
                batches = self._plan(window, size, results)
            alone = here and len(batches) == 1
            return [self._do(functools.partial(self._run, x, results), here=alone) for x in batches]

        def wait() -> list[Translation]:
            for batch in launched.result():
                batch.result()
            for index, sentence in enumerate(window):
                if reason := results[index].error:
                    logger.warning("Line %d is left empty: %s", sentence.number, reason)
            return [results[index] for index in range(len(window))]

        launched = self._do(launch, here=here)
        return wait

    def cancel(self) -> None:
        """Drops the batches that have not begun."""
        self._cancelled = True

    def warm_up(self, longest: int) -> None:
        """Readies every shape for sentences of up to so many tokens."""
        requests, planner, searcher, _ = self._stages
        batch = [requests.to_translate(Sentence(1, ""))]
        searches = [
            functools.partial(searcher.search, x, batch) for x in planner.every_shape(longest)
        ]
        for search in list(map(self._do, searches)):
            search.result()

    def _plan(
        self, window: list[Sentence], job_size: int, results: dict[int, Translation]
    ) -> list[_Batch]:
        """The batches. Sentences that need no search get their results now."""
        maker, planner, searcher, answers = self._stages
        requests: list[tuple[int, Request]] = []
        empty = None
        for index, sentence in enumerate(window):
            try:
                request = (maker.to_score if searcher.scoring else maker.to_translate)(sentence)
                planner.check(request)
            except JaxnmtError as error:
                results[index] = failed(str(error))
                continue
            if len(request.words) > 1 or searcher.scoring:
                requests.append((index, request))
            else:
                empty = empty or answers.answer(request, [searcher.empty_path(request)])
                results[index] = empty

        planned = planner.batches([request for _, request in requests], job_size)
        batches = [(shape, dict(requests[m] for m in members)) for shape, members in planned]
        return _with_each_shape_first(batches)

    def _run(self, batch: _Batch, results: dict[int, Translation]) -> None:
        if self._cancelled:
            return
        shape, requests = batch
        found = self._stages.searcher.search(shape, list(requests.values()))
        for (index, request), paths in zip(requests.items(), found, strict=False):
            results[index] = (
                self._stages.answers.answer(request, paths)
                if paths
                else failed("every word is banned, or the model overflows")
            )

    def _do(self, work: Callable[[], Result], *, here: bool = False) -> Future[Result]:
        outcome: Future[Result] = Future()
        if here:
            self._attempt(work, outcome)
        else:
            with memory.reported():
                self._threads.submit(self._attempt, work, outcome)
        return outcome

    def _attempt(self, work: Callable[[], Result], outcome: Future[Result]) -> None:
        try:
            with memory.reported():
                try:
                    outcome.set_result(work())
                except Uncompiled as missing:
                    if not self._patient:
                        raise
                    retry = functools.partial(self._retry, work, outcome)
                    missing.compile().add_done_callback(retry)
        except BaseException as error:
            outcome.set_exception(error)

    def _retry(
        self, work: Callable[[], Result], outcome: Future[Result], compiled: Future[None]
    ) -> None:
        try:
            compiled.result()
            self._threads.submit(self._attempt, work, outcome)
        except BaseException as error:
            outcome.set_exception(error)


def _with_each_shape_first(batches: list[_Batch]) -> list[_Batch]:
    """So that all compiling starts at once, and with the shape that gives the lanes most to do."""
    work: collections.Counter[Shape] = collections.Counter()
    firsts: dict[Shape, _Batch] = {}
    for batch in batches:
        shape, requests = batch
        work[shape] += shape.time * len(requests)
        firsts.setdefault(shape, batch)
    others = [batch for batch in batches if batch is not firsts[batch[0]]]
    return [*(firsts[shape] for shape, _ in work.most_common()), *others]
