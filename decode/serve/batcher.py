"""Sharing batches fairly among concurrent requests."""

import asyncio
import collections
import contextlib
import dataclasses
import time
from concurrent.futures import Future
from http import HTTPStatus
from typing import TypeAlias

from decode.serve.replies import Refusal
from decode.serve.runner import Runner
from jaxnmt.pipeline.lines import Line
from jaxnmt.results import Translation

_MOST_LINGER_SECONDS = 0.02
_CHARACTERS_PER_LINE = 256  # a batch of lines that are longer than this has fewer of them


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
    Nothing waits for another request's compilation: a request takes no turn until the programs
    that its runner asks for are ready.

    A batch is whatever arrived while the ones before it ran. But clients that were just answered
    come back one by one, and a batch of one line costs three times as much for that line. So when
    a batch ends, the lanes linger until there is a lane's share of the requests that were then
    under way. That is never for more than half of that batch's time, and never for a lone client.
    """

    def __init__(self, most_lines: int, lanes: int) -> None:
        self._most_lines, self._lanes = most_lines, lanes
        self._under_way = 0  # requests that wait for their turn, or are in a batch
        self._share, self._linger_until = 0, 0.0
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
            await self._in_turn(request)
        finally:
            if request.waiting and request in self._turns:
                self._turns.remove(request)
            self.waiting -= len(request.waiting)
        return [request.results[index] for index in range(len(lines))]

    async def _in_turn(self, request: _Request) -> None:
        self._turns.append(request)
        self._arrived.set()
        self._under_way += 1
        try:
            await request.done
        finally:
            self._under_way -= 1

    async def work(self) -> None:
        """Runs batches on every lane, until cancelled."""
        await asyncio.gather(*(self._lane() for _ in range(self._lanes)))

    async def _lane(self) -> None:
        while True:
            self._arrived.clear()
            start = time.monotonic()
            if not self._turns:
                await self._arrived.wait()
            elif self.waiting < self._share and start < self._linger_until:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(self._linger_until - start):
                        await self._arrived.wait()
            else:
                await self._run(self._take())
                end, self._share = time.monotonic(), self._under_way // self._lanes
                self._linger_until = end + min((end - start) / 2, _MOST_LINGER_SECONDS)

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
