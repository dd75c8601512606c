"""One call's worth of work: windows of sentences go to the engine's lanes as batches."""

import logging
import math
from collections.abc import Callable
from concurrent.futures import Future

from jaxnmt.errors import JaxnmtError
from jaxnmt.pipeline.requests import Request, Sentence
from jaxnmt.pipeline.stages import Stages
from jaxnmt.results import Hypothesis, Translation
from jaxnmt.runtime.engine import Engine
from jaxnmt.search.shapes import Shape

logger = logging.getLogger(__name__)


class Dispatch:
    def __init__(self, stages: Stages, engine: Engine) -> None:
        self._stages, self._lanes = stages, engine.lanes
        self._size = 0
        self._cancelled = False

    def start(self, window: list[Sentence]) -> Callable[[], list[Translation]]:
        """Sets a window going, and returns a function that waits for its results."""
        # Never shrinking, so that a long job's last few lines need no shape of their own.
        self._size = max(self._size, len(window))
        results: dict[int, Translation] = {}
        planned = self._lanes.submit(self._plan, window, self._size, results)

        def wait() -> list[Translation]:
            for batch in planned.result():
                batch.result()
            return [results[index] for index in sorted(results)]

        return wait

    def cancel(self) -> None:
        """Drops the batches that have not begun."""
        self._cancelled = True

    def warm_up(self, longest: int) -> None:
        """Readies every shape for sentences of up to so many tokens."""
        requests, planner, searcher, _ = self._stages
        batch = [requests.to_translate(Sentence(1, ""))]
        list(self._lanes.map(lambda x: searcher.search(x, batch), planner.every_shape(longest)))

    def _plan(
        self, window: list[Sentence], job_size: int, results: dict[int, Translation]
    ) -> list[Future[None]]:
        maker, planner, searcher, answers = self._stages
        requests: list[tuple[int, Request]] = []
        empty = None
        for index, sentence in enumerate(window):
            try:
                request = (maker.to_score if searcher.scoring else maker.to_translate)(sentence)
                planner.check(request)
            except JaxnmtError as error:
                results[index] = _failed(sentence, str(error))
                continue
            if len(request.words) > 1 or searcher.scoring:
                requests.append((index, request))
            else:
                empty = empty or answers.answer(request, [searcher.empty_path(request)])
                results[index] = empty

        return [
            self._lanes.submit(self._run, shape, dict(requests[m] for m in members), results)
            for shape, members in planner.batches([request for _, request in requests], job_size)
        ]

    def _run(
        self, shape: Shape, requests: dict[int, Request], results: dict[int, Translation]
    ) -> None:
        if self._cancelled:
            return
        found = self._stages.searcher.search(shape, list(requests.values()))
        for (index, request), paths in zip(requests.items(), found, strict=False):
            results[index] = (
                self._stages.answers.answer(request, paths)
                if paths
                else _failed(request.sentence, "every word is banned, or the model overflows")
            )


def _failed(sentence: Sentence, reason: str) -> Translation:
    logger.warning("Line %d is left empty: %s", sentence.number, reason)
    return Translation((Hypothesis("", -math.inf, finished=False),), error=reason)
