"""Sharing batches fairly among concurrent requests."""

import asyncio
import collections
import dataclasses
import logging
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from http import HTTPStatus
from typing import TypeAlias

from decode.serve.replies import Refusal
from jaxnmt.pipeline.lines import Line
from jaxnmt.results import Translation

logger = logging.getLogger(__name__)

_CHARACTERS_PER_LINE = 256  # a batch of lines that are longer than this has fewer of them


@dataclasses.dataclass(eq=False)
class _Request:
    lines: list[Line]
    done: asyncio.Future[None]
    waiting: collections.deque[int]  # the indices of the lines that are in no batch
    results: dict[int, Translation] = dataclasses.field(default_factory=dict)


_Batch: TypeAlias = list[tuple[_Request, int]]


class Batcher:
    """Requests take turns, a line each, to fill every batch.

    Nothing waits for company: a batch is whatever arrived while the ones before it ran. Nor does
    anything wait for another request's compilation: a request takes no turn until the programs
    that `ask_for` gives it are ready.
    """

    def __init__(
        self,
        ask_for: Callable[[list[Line]], Awaitable[list[Future[None]]]],
        translate: Callable[[list[Line]], Awaitable[list[Translation]]],
        *,
        size: int,
        most_lines: int,
    ) -> None:
        self._ask_for, self._translate = ask_for, translate
        self._size, self._most_lines = size, most_lines
        self._turns: collections.deque[_Request] = collections.deque()
        self._arrived = asyncio.Event()
        self.waiting = 0  # lines that are in no batch yet

    async def translate(self, lines: list[Line]) -> list[Translation]:
        """If this is cancelled, the lines that still wait are dropped."""
        if len(lines) > self._most_lines:
            reason = f"{len(lines):,} lines, where max-queued-lines is {self._most_lines:,}"
            raise Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, reason)
        self._check_room(lines)
        try:
            return await self._queued(lines, await self._ask_for(lines)) if lines else []
        except Refusal:
            raise
        except Exception as error:
            raise _refusal(error) from None

    def _check_room(self, lines: list[Line]) -> None:
        if self.waiting + len(lines) > self._most_lines:
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "the queue is full; try again later")

    async def _queued(self, lines: list[Line], programs: list[Future[None]]) -> list[Translation]:
        self._check_room(lines)  # others may have come in the meantime
        done = asyncio.get_running_loop().create_future()
        request = _Request(lines, done, collections.deque(range(len(lines))))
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
            if batch := self._take():
                await self._run(batch)
            else:
                self._arrived.clear()

    def _take(self) -> _Batch:
        batch: _Batch = []
        room = self._size * _CHARACTERS_PER_LINE
        while self._turns and len(batch) < self._size and room > 0:
            request = self._turns.popleft()
            index = request.waiting.popleft()
            batch.append((request, index))
            room -= len(request.lines[index].text)
            if request.waiting:
                self._turns.append(request)
        self.waiting -= len(batch)
        return batch

    async def _run(self, batch: _Batch) -> None:
        try:
            results = await self._translate([request.lines[index] for request, index in batch])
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


def _refusal(error: Exception) -> Refusal:
    if isinstance(error, MemoryError):
        logger.error("A request failed: %s", error)
        return Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "out of memory; send less at a time")
    logger.error("A request failed", exc_info=error)
    return Refusal(HTTPStatus.INTERNAL_SERVER_ERROR, "translation failed")
