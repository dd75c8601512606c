"""Sharing batches fairly among concurrent requests."""

import asyncio
import collections
import dataclasses
import logging
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from typing import TypeAlias

from decode.serve.replies import Refusal
from jaxnmt.errors import Uncompiled
from jaxnmt.pipeline.pairs import Line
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
    anything wait for another request's compilation: `translate` raises `Uncompiled` instead.
    """

    def __init__(
        self,
        translate: Callable[[list[Line]], Awaitable[list[Translation]]],
        *,
        size: int,
        most_lines: int,
    ) -> None:
        self._translate, self._size, self._most_lines = translate, size, most_lines
        self._turns: collections.deque[_Request] = collections.deque()
        self._arrived = asyncio.Event()
        self.waiting = 0  # lines that are in no batch yet

    async def translate(self, lines: list[Line]) -> list[Translation]:
        """If this is cancelled, the lines that still wait are dropped."""
        if len(lines) > self._most_lines:
            reason = f"{len(lines):,} lines, where max-queued-lines is {self._most_lines:,}"
            raise Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, reason)
        if self.waiting + len(lines) > self._most_lines:
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "the queue is full; try again later")
        if not lines:
            return []
        done = asyncio.get_running_loop().create_future()
        request = _Request(lines, done, collections.deque(range(len(lines))))
        self.waiting += len(lines)
        self._turns.append(request)
        self._arrived.set()
        try:
            await request.done
        finally:
            if request.waiting:
                self._leave_turns(request)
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
        """Halves the batch's requests until the one at fault is alone. Only it waits, or fails."""
        owners = list(dict.fromkeys(request for request, _ in batch))
        if len(owners) > 1:
            middle = len(owners) // 2
            for half in (set(owners[:middle]), set(owners[middle:])):
                await self._run([entry for entry in batch if entry[0] in half])
            if isinstance(error, Uncompiled):
                error.compile()  # so that such requests can share a batch later
        elif isinstance(error, Uncompiled):
            self._set_aside(owners[0], [index for _, index in batch], error)
        else:
            _fail(owners[0], error)

    def _set_aside(self, request: _Request, indices: list[int], missing: Uncompiled) -> None:
        def resume(compiled: asyncio.Future[None]) -> None:
            if error := compiled.exception():
                _fail(request, error)
            elif request.waiting and not request.done.done() and request not in self._turns:
                self._turns.append(request)
                self._arrived.set()

        if not request.done.done():
            self._leave_turns(request)
            request.waiting.extendleft(reversed(indices))
            self.waiting += len(indices)
            asyncio.wrap_future(missing.compile()).add_done_callback(resume)

    def _leave_turns(self, request: _Request) -> None:
        if request in self._turns:
            self._turns.remove(request)


def _fail(request: _Request, error: BaseException) -> None:
    if request.done.done():
        return
    if isinstance(error, MemoryError):
        logger.error("A request failed: %s", error)
        refusal = Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "out of memory; send less at a time")
    else:
        logger.error("A request failed", exc_info=error)
        refusal = Refusal(HTTPStatus.INTERNAL_SERVER_ERROR, "translation failed")
    request.done.set_exception(refusal)
