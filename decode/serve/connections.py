"""Accepting connections, and ending those whose clients keep us waiting."""

import asyncio
import errno
import logging
import math
import os
import socket
import time
from collections.abc import Callable
from typing import NamedTuple

from aiohttp import StreamReader, web
from aiohttp.typedefs import Handler

from jaxnmt.errors import JaxnmtError

logger = logging.getLogger(__name__)

HEADER_SECONDS = 10.0  # for the headers of a connection's first request
BODY_SECONDS = 30.0
IDLE_SECONDS = 75.0  # to take a reply and send the next headers: longer than proxies stay idle
_TICK_SECONDS = 0.25
_WARNING_SECONDS = 60
_NO_ROOM = (errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM)


class _Wait(NamedTuple):
    since: float
    seconds: float
    body: StreamReader | None


class Connections:
    def __init__(self) -> None:
        self._waits: dict[asyncio.Transport, _Wait] = {}  # what clients owe us
        self._listeners: list[socket.socket] = []
        self._tasks: list[asyncio.Task[None]] = []
        self._warned = -math.inf

    def listen(
        self, host: str, port: int, protocol: Callable[[], asyncio.Protocol]
    ) -> list[tuple[str, int]]:
        """Starts accepting, and returns the addresses."""
        try:
            self._bind(host, port)
        except (OSError, ValueError) as error:
            number = getattr(error, "errno", None) or 0
            reason = os.strerror(number) if number > 0 else error
            raise JaxnmtError(f"cannot listen on port {port} of {host}: {reason}") from None
        work = [self._watch(), *(self._accept(listener, protocol) for listener in self._listeners)]
        self._tasks = list(map(asyncio.create_task, work))
        return [listener.getsockname()[:2] for listener in self._listeners]

    async def stop_listening(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        for listener in self._listeners:
            listener.close()

    def drop_waiting(self) -> None:
        """Ends every connection that has neither a whole request nor a reply under way."""
        for transport in list(self._waits):
            if not transport.get_write_buffer_size():
                transport.close()

    @web.middleware
    async def middleware(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if (transport := request.transport) is None:
            return await handler(request)
        self._wait_for(transport, BODY_SECONDS, request.content)
        request.content.on_eof(lambda: self._stop_waiting(transport, request.content))
        try:
            return await handler(request)
        finally:
            self._wait_for(transport, IDLE_SECONDS)

    def _bind(self, host: str, port: int) -> None:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
        failure = OSError()
        for family, *_, address in dict.fromkeys(found):
            try:
                self._listeners.append(socket.create_server(address, family=family, backlog=1024))
                self._listeners[-1].setblocking(False)
            except OSError as error:
                if error.errno not in (errno.EAFNOSUPPORT, errno.EADDRNOTAVAIL):  # as with no IPv6
                    raise
                failure = error
        if not self._listeners:
            raise failure

    async def _accept(
        self, listener: socket.socket, protocol: Callable[[], asyncio.Protocol]
    ) -> None:
        """asyncio's own server can only pause when descriptors run out."""
        loop = asyncio.get_running_loop()
        while True:
            try:
                client, _ = await loop.sock_accept(listener)
                transport, _ = await loop.connect_accepted_socket(protocol, client)
                self._wait_for(transport, HEADER_SECONDS)
            except OSError as error:  # any other is one client's
                if error.errno in _NO_ROOM:
                    await self._make_room(error)

    async def _make_room(self, error: OSError) -> None:
        now = time.monotonic()
        if now - self._warned > _WARNING_SECONDS:
            self._warned = now
            advice = "closing silent ones; raise `ulimit -n` to hold more"
            logger.warning("No room for another connection (%s): %s", error.strerror, advice)
        for transport, wait in list(self._waits.items()):
            if now - wait.since > 1 and not transport.get_write_buffer_size():
                transport.close()
        await asyncio.sleep(_TICK_SECONDS)

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            now = time.monotonic()
            for transport, wait in list(self._waits.items()):
                if transport.is_closing() and not transport.get_write_buffer_size():
                    del self._waits[transport]
                elif now - wait.since > wait.seconds:
                    if wait.body:  # whose reader then replies
                        wait.body.set_exception(TimeoutError())
                        self._wait_for(transport, HEADER_SECONDS)
                    else:
                        transport.abort()

    def _wait_for(
        self, transport: asyncio.Transport, seconds: float, body: StreamReader | None = None
    ) -> None:
        self._waits[transport] = _Wait(time.monotonic(), seconds, body)

    def _stop_waiting(self, transport: asyncio.Transport, body: StreamReader) -> None:
        if (wait := self._waits.get(transport)) and wait.body is body:
            del self._waits[transport]
