"""One call's worth of work: windows of lines go to the engine's lanes as batches."""

import dataclasses
import logging
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Literal, TypeAlias

import numpy as np
from jaxtyping import Bool

from jaxnmt import limits
from jaxnmt.coding import Coder, Request
from jaxnmt.errors import JaxnmtError
from jaxnmt.options import Options
from jaxnmt.results import Hypothesis, Translation
from jaxnmt.search import batching
from jaxnmt.search.batching import Policy, Shape
from jaxnmt.search.paths import Path, best_paths
from jaxnmt.search.program import Batch, Task
from jaxnmt.system import System

logger = logging.getLogger(__name__)

Pair: TypeAlias = tuple[str, str | None]  # a line, and its prefix or its translation to score

_NO_WORD = -1
_BATCH_ALIGNMENT_VALUES = 1 << 24


class Job:
    def __init__(
        self, system: System, options: Options, kind: Literal["translate", "score"], first_line: int
    ) -> None:
        self._system, self._options = system, options
        self._coder = Coder(system, options)
        self._scoring = kind == "score"
        self._banned = self._banned_classes()
        self._next_line = first_line
        self._size = 0
        self._cancelled = False

        wanted = options.results
        self._task = Task(
            system.architectures,
            system.weights,
            eos=system.target_vocabulary.eos,
            beam=options.search.beam_size,
            scores=options.search.beam_size > 1
            or any((wanted.scores, wanted.n_best, wanted.word_scores)),
            attention=wanted.alignment or options.text.replace_unk,
        )
        # Scoring is a search that is forced all the way, and that only its length can end.
        self._scoring_task = dataclasses.replace(
            self._task, eos=_NO_WORD, beam=1, scores=True, screen=False
        )
        if self._scoring:
            self._task = self._scoring_task
        hardware = system.engine.hardware
        self.policy = Policy.choose(
            options.batch, self._task.beam, hardware.backend.name, hardware.is_cpu
        )

    def start(self, window: list[Pair]) -> Callable[[], list[Translation]]:
        """Sets a window going, and returns a function that waits for its results."""
        # Never shrinking, so that a long job's last few lines need no shape of their own.
        self._size = max(self._size, len(window))
        results: dict[int, Translation] = {}
        lanes = self._system.engine.lanes
        planned = lanes.submit(self._plan, window, self._next_line, self._size, results)
        self._next_line += len(window)

        def wait() -> list[Translation]:
            for batch in planned.result():
                batch.result()
            return [results[number] for number in sorted(results)]

        return wait

    def cancel(self) -> None:
        """Drops the batches that have not begun."""
        self._cancelled = True

    def compile(self, longest: int) -> None:
        """Readies every shape for sentences of up to so many tokens."""
        request = self._coder.to_translate("", None)
        times = sorted({batching.bucket(length) for length in range(1, longest + 1)})
        shapes = {self._shape(time, size) for time in times for size in self.policy.job_sizes()}
        lanes = self._system.engine.lanes
        list(lanes.map(lambda shape: self._search(self._task, shape, [request]), sorted(shapes)))

    def _plan(
        self, window: list[Pair], first_line: int, job_size: int, results: dict[int, Translation]
    ) -> list[Future[None]]:
        requests: list[tuple[int, Request]] = []
        empty = None
        for number, (line, other) in enumerate(window, first_line):
            try:
                request = self._request(line, other)
            except JaxnmtError as error:
                results[number] = _failed(number, str(error))
                continue
            if len(request.words) > 1 or self._scoring:
                requests.append((number, request))
            else:
                results[number] = empty = empty or self._empty(request)

        def run(shape: Shape, members: list[int]) -> None:
            if self._cancelled:
                return
            numbers, batch = zip(*(requests[member] for member in members), strict=True)
            found = self._search(self._task, shape, batch)
            for number, request, paths in zip(numbers, batch, found, strict=False):
                results[number] = (
                    self._coder.result(request, paths)
                    if paths
                    else _failed(number, "every word is banned, or the model overflows")
                )

        batches = []
        for time, members in batching.by_bucket([self._length(r) for _, r in requests]):
            shape = self._shape(time, job_size)
            batches += [(shape, part) for part in batching.split_evenly(members, shape.sentences)]
        return [self._system.engine.lanes.submit(run, *batch) for batch in batches]

    def _request(self, line: str, other: str | None) -> Request:
        if self._scoring:
            request = self._coder.to_score(line, other or "")
        else:
            request = self._coder.to_translate(line, other)
        if self._task.attention:
            values = self._alignment_values(batching.bucket(self._length(request)))
            if values > limits.MAX_ALIGNMENT_VALUES:
                raise JaxnmtError("too long to align at this beam-size; split it")
        return request

    def _length(self, request: Request) -> int:
        return max(len(request.words), request.limit) if self._scoring else len(request.words)

    def _steps(self, time: int) -> int:
        return time if self._scoring else self._coder.limit(time)

    def _alignment_values(self, time: int) -> int:
        return self._steps(time) * self._task.beam * time

    def _shape(self, time: int, job_size: int) -> Shape:
        sentences = self.policy.sentences(time, job_size)
        if self._task.attention:
            room = _BATCH_ALIGNMENT_VALUES // self._alignment_values(time)
            sentences = max(1, min(sentences, room))
        return Shape(time, sentences, self.policy.ladder(sentences), self._steps(time))

    def _search(self, task: Task, shape: Shape, requests: Sequence[Request]) -> list[list[Path]]:
        trellis = self._system.engine.run(task, shape, self._batch(shape, requests))
        if self._scoring:
            return best_paths(trellis, 1)
        search = self._options.search
        count = task.beam if self._options.results.n_best else 1
        return best_paths(
            trellis, count, normalize=search.normalize, word_penalty=search.word_penalty
        )

    def _batch(self, shape: Shape, requests: Sequence[Request]) -> Batch:
        factors = len(self._system.source_vocabularies)
        words = batching.padded(
            [r.words for r in requests], (shape.sentences, shape.time, factors), 0
        )
        lengths, word_limits = np.zeros((2, shape.sentences), np.int32)
        lengths[: len(requests)] = [len(request.words) for request in requests]
        word_limits[: len(requests)] = [request.limit for request in requests]

        forced = shortlists = None
        if requests[0].forced is not None:
            rows = [request.forced or [] for request in requests]
            forced = batching.padded(rows, (shape.sentences, shape.steps), _NO_WORD)
        if (shortlist := self._system.shortlist) and not self._scoring:
            shortlists = shortlist.select(words[..., 0], lengths, shortlist.capacity(shape.time))
        return Batch(words.swapaxes(0, 1), lengths, word_limits, self._banned, forced, shortlists)

    def _empty(self, request: Request) -> Translation:
        """As in Marian, the translation is empty and scores zero, whatever the models say."""
        eos = self._system.target_vocabulary.eos
        model_scores = [0.0] * len(self._system.weights)
        if self._options.results.n_best:
            time = batching.bucket(1)
            forced = request._replace(limit=1, forced=[eos])
            (path,), *_ = self._search(self._scoring_task, Shape(time, 1, (1,), time), [forced])
            model_scores = path.model_scores
        attention = np.ones((1, 1), np.float32) if self._task.attention else None
        return self._coder.result(
            request, [Path([eos], 0.0, np.zeros(1, np.float32), model_scores, attention)]
        )

    def _banned_classes(self) -> Bool[np.ndarray, " classes"]:
        vocabulary, search = self._system.target_vocabulary, self._options.search
        banned = np.zeros(len(vocabulary), bool)
        if not self._scoring:
            banned[list(vocabulary.unnamed_ids)] = True
            banned[list(vocabulary.special_ids)] = not search.allow_special
            banned[vocabulary.unk] = not (search.allow_unk or self._options.text.replace_unk)
        return banned


def _failed(number: int, reason: str) -> Translation:
    logger.warning("Line %d is left empty: %s", number, reason)
    return Translation((Hypothesis("", -math.inf, finished=False),), error=reason)
