"""Sharing batches fairly among concurrent requests."""

import asyncio
import collections
import dataclasses
import logging
from collections.abc import Awaitable, Callable
from http import HTTPStatus

from jaxnmt.results import Translation

logger = logging.getLogger(__name__)

_CHARACTERS_PER_LINE = 256  # a batch of lines that are longer than this has fewer of them


class Refusal(Exception):
    def __init__(self, status: HTTPStatus, reason: str) -> None:
        super().__init__(reason)
        self.status = status


@dataclasses.dataclass(eq=False)
class _Request:
    lines: list[str]
    done: asyncio.Future[None]
    taken: int = 0
    results: dict[int, Translation] = dataclasses.field(default_factory=dict)


class Batcher:
    """Requests take turns, a line each, to fill every batch.

    Nothing waits for company: a batch is whatever arrived while the ones before it ran.
    """

    def __init__(
        self,
        translate: Callable[[list[str]], Awaitable[list[Translation]]],
        *,
        size: int,
        most_lines: int,
    ) -> None:
        self._translate, self._size, self._most_lines = translate, size, most_lines
        self._turns: collections.deque[_Request] = collections.deque()
        self._arrived = asyncio.Event()
        self.waiting = 0  # lines that are in no batch yet

    async def translate(self, lines: list[str]) -> list[Translation]:
        """If this is cancelled, the lines that still wait are dropped."""
        if len(lines) > self._most_lines:
            reason = f"{len(lines):,} lines, where max-queued-lines is {self._most_lines:,}"
            raise Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, reason)
        if self.waiting + len(lines) > self._most_lines:
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "the queue is full; try again later")
        if not lines:
            return []
        request = _Request(lines, asyncio.get_running_loop().create_future())
        self._turns.append(request)
        self.waiting += len(lines)
        self._arrived.set()
        try:
            await request.done
        finally:
            if request.taken < len(lines):
                self._turns.remove(request)
                self.waiting -= len(lines) - request.taken
        return [request.results[index] for index in range(len(lines))]

    async def work(self) -> None:
        """Runs one batch after another, until cancelled. Start one for each lane."""
        while True:
            await self._arrived.wait()
            if batch := self._take():
                await self._run(batch)
            else:
                self._arrived.clear()

    def _take(self) -> list[tuple[_Request, int]]:
        batch: list[tuple[_Request, int]] = []
        room = self._size * _CHARACTERS_PER_LINE
        while self._turns and len(batch) < self._size and room > 0:
            request = self._turns.popleft()
            batch.append((request, request.taken))
            room -= len(request.lines[request.taken])
            request.taken += 1
            if request.taken < len(request.lines):
                self._turns.append(request)
        self.waiting -= len(batch)
        return batch

    async def _run(self, batch: list[tuple[_Request, int]]) -> None:
        owners = {request for request, _ in batch}
        try:
            results = await self._translate([request.lines[index] for request, index in batch])
        except Exception:
            if len(owners) > 1:  # so that only the request at fault fails
                for owner in owners:
                    await self._run([entry for entry in batch if entry[0] is owner])
            elif not (done := owners.pop().done).done():
                logger.exception("A request failed")
                done.set_exception(Refusal(HTTPStatus.INTERNAL_SERVER_ERROR, "translation failed"))
            return
        for (request, index), result in zip(batch, results, strict=True):
            request.results[index] = result
            if len(request.results) == len(request.lines) and not request.done.done():
                request.done.set_result(None)
