"""Sharing batches fairly among concurrent requests."""

import asyncio
import collections
import dataclasses
from collections.abc import Callable
from concurrent.futures import Future
from http import HTTPStatus
from typing import TYPE_CHECKING, TypeAlias

from decode.serve.replies import Refusal
from decode.serve.threads import in_thread
from jaxnmt.pipeline.lines import Line
from jaxnmt.results import Translation

if TYPE_CHECKING:  # it imports JAX
    from jaxnmt.pipeline.pipeline import Pipeline

_LEAST_BATCH_LINES = 32
_CHARACTERS_PER_LINE = 256  # a batch of lines that are longer than this has fewer of them


class Runner:
    """A pipeline, as the event loop uses it. Only lines with the same runner can share a batch."""

    def __init__(
        self, pipeline: "Pipeline", run: Callable[[list[Line]], list[Translation]]
    ) -> None:
        self.pipeline, self._run = pipeline, run
        # Enough to fill the search's rows, and no more: a new request may have to wait for a batch.
        self.size = max(pipeline.policy.searched, _LEAST_BATCH_LINES)

    async def ask_for(self, lines: list[Line]) -> list[Future[None]]:
        return await in_thread(self.pipeline.ask_for, lines)

    async def run(self, lines: list[Line]) -> list[Translation]:
        return await in_thread(self._run, lines)


@dataclasses.dataclass(eq=False)
class _Request:
    runner: Runner
    lines: list[Line]
    done: asyncio.Future[None]
    waiting: collections.deque[int]  # the indices of the lines that are in no batch
    results: dict[int, Translation] = dataclasses.field(default_factory=dict)


_Batch: TypeAlias = list[tuple[_Request, int]]


class Batcher:
    """Requests take turns, a line each, to fill every batch.

    The request whose turn it is chooses the runner, and those with another keep their places.
    Nothing waits for company: a batch is whatever arrived while the ones before it ran. Nor does
    anything wait for another request's compilation: a request takes no turn until the programs
    that its runner asks for are ready.
    """

    def __init__(self, most_lines: int) -> None:
        self._most_lines = most_lines
        self._turns: collections.deque[_Request] = collections.deque()
        self._arrived = asyncio.Event()
        self.waiting = 0  # lines that are in no batch yet

    async def translate(self, runner: Runner, lines: list[Line]) -> list[Translation]:
        """If this is cancelled, the lines that still wait are dropped."""
        if len(lines) > self._most_lines:
            reason = f"{len(lines):,} lines, where max-queued-lines is {self._most_lines:,}"
            raise Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, reason)
        self._check_room(lines)
        return await self._queued(runner, lines, await runner.ask_for(lines)) if lines else []

    def _check_room(self, lines: list[Line]) -> None:
        if self.waiting + len(lines) > self._most_lines:
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "the queue is full; try again later")

    async def _queued(
        self, runner: Runner, lines: list[Line], programs: list[Future[None]]
    ) -> list[Translation]:
        self._check_room(lines)  # others may have come in the meantime
        done = asyncio.get_running_loop().create_future()
        request = _Request(runner, lines, done, collections.deque(range(len(lines))))
        self.waiting += len(lines)
        try:
            for program in programs:
                if not program.done():  # shielded, as other requests may be waiting for it too
                    await asyncio.shield(asyncio.wrap_future(program))
                program.result()
            self._turns.append(request)
            self._arrived.set()
            await request.done
        finally:
            if request.waiting and request in self._turns:
                self._turns.remove(request)
            self.waiting -= len(request.waiting)
        return [request.results[index] for index in range(len(lines))]

    async def work(self) -> None:
        """Runs one batch after another, until cancelled. Start one for each lane."""
        while True:
            await self._arrived.wait()
            if self._turns:
                await self._run(self._take())
            else:
                self._arrived.clear()

    def _take(self) -> _Batch:
        batch: _Batch = []
        passed: list[_Request] = []
        runner = self._turns[0].runner
        room = runner.size * _CHARACTERS_PER_LINE
        while self._turns and len(batch) < runner.size and room > 0:
            if (request := self._turns.popleft()).runner is not runner:
                passed.append(request)
                continue
            index = request.waiting.popleft()
            batch.append((request, index))
            room -= len(request.lines[index].text)
            if request.waiting:
                self._turns.append(request)
        self._turns.extendleft(reversed(passed))
        self.waiting -= len(batch)
        return batch

    async def _run(self, batch: _Batch) -> None:
        runner = batch[0][0].runner
        try:
            results = await runner.run([request.lines[index] for request, index in batch])
        except Exception as error:
            await self._recover(batch, error)
            return
        for (request, index), result in zip(batch, results, strict=True):
            request.results[index] = result
            if len(request.results) == len(request.lines) and not request.done.done():
                request.done.set_result(None)

    async def _recover(self, batch: _Batch, error: Exception) -> None:
        """Runs each request's lines alone, so that only the one at fault fails."""
        owners = dict.fromkeys(request for request, _ in batch)
        for owner in owners:
            if len(owners) > 1:
                await self._run([entry for entry in batch if entry[0] is owner])
            elif not owner.done.done():
                owner.done.set_exception(error)
