"""The server's routes: marian-server's WebSocket, JSON over HTTP, and health."""

import asyncio
import contextlib
import json
import logging
from collections.abc import Coroutine
from http import HTTPStatus
from typing import Any, Literal, TypeVar

from aiohttp import WSCloseCode, WSMsgType, web

from decode.serve import replies
from decode.serve.batcher import Batcher
from decode.serve.replies import Refusal
from jaxnmt.cli.printing import Printer, encode
from jaxnmt.config.options import Options
from jaxnmt.pipeline.lines import Line, numbered, running_text, splits_lines
from jaxnmt.results import Translation

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

SEND_SECONDS = 30  # for a client to take its answer
_GOODBYE_SECONDS = 2  # for it to answer our closing frame
_MOST_REASON_BYTES = 123  # all that a WebSocket's closing frame holds
# marian-server's protocol has no way to report an error, so a refusal closes the connection.
_CLOSE_CODES = {
    HTTPStatus.BAD_REQUEST: WSCloseCode.INVALID_TEXT,
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE: WSCloseCode.MESSAGE_TOO_BIG,
    HTTPStatus.INTERNAL_SERVER_ERROR: WSCloseCode.INTERNAL_ERROR,
    HTTPStatus.SERVICE_UNAVAILABLE: WSCloseCode.TRY_AGAIN_LATER,
}


class Routes:
    def __init__(
        self, batcher: Batcher, printer: Printer, options: Options, *, most_bytes: int
    ) -> None:
        self.status: Literal["starting", "ready", "stopping"] = "starting"
        self._batcher, self._printer, self._options = batcher, printer, options
        self._most_bytes = most_bytes
        self._too_large = f"larger than max-message-bytes, which is {most_bytes:,}"
        self._sockets: set[web.WebSocketResponse] = set()
        self._answering: set[asyncio.Task[Any]] = set()

    def application(self) -> web.Application:
        application = web.Application(client_max_size=self._most_bytes + 1)
        application.router.add_get("/health", self._health)
        for path in ("/translate", "/translate/"):
            application.router.add_get(path, self._websocket)
            application.router.add_post(path, self._post)
        return application

    async def finish(self) -> None:
        """Refuses new work, answers what was accepted, and closes the WebSockets."""
        self.status = "stopping"
        if self._answering:
            await asyncio.wait(self._answering)
        reason = "the server is stopping"
        await asyncio.gather(*(_close(s, WSCloseCode.GOING_AWAY, reason) for s in self._sockets))

    async def _health(self, request: web.Request) -> web.Response:
        status = HTTPStatus.OK if self.status == "ready" else HTTPStatus.SERVICE_UNAVAILABLE
        return replies.reply({"status": self.status, "queued_lines": self._batcher.waiting}, status)

    async def _post(self, request: web.Request) -> web.Response:
        try:
            texts = _json_lines(await self._body(request), breaks=splits_lines(self._options))
            results = await self._accept(self._translate(list(numbered(self._options, texts))))
        except Refusal as refusal:
            response = replies.refused(refusal)
            if refusal.status == HTTPStatus.REQUEST_TIMEOUT:
                response.force_close()
            return response
        return await asyncio.to_thread(replies.translated, results, self._options.results.n_best)

    async def _body(self, request: web.Request) -> bytes:
        try:
            if len(body := await request.read()) <= self._most_bytes:
                return body
        except web.RequestPayloadError:
            raise Refusal(HTTPStatus.BAD_REQUEST, "the body is cut off or damaged") from None
        except TimeoutError:
            raise Refusal(HTTPStatus.REQUEST_TIMEOUT, "the body took too long to arrive") from None
        except web.HTTPRequestEntityTooLarge:
            pass
        raise Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, self._too_large)

    async def _websocket(self, request: web.Request) -> web.WebSocketResponse:
        # aiohttp's own limit closes without a reason, so it is only the second line of defence.
        socket = web.WebSocketResponse(
            timeout=_GOODBYE_SECONDS, max_msg_size=4 * self._most_bytes, compress=False
        )
        await socket.prepare(request)
        self._sockets.add(socket)
        answer: asyncio.Task[None] | None = None
        try:
            # Reading goes on during a translation, so that pings get their answers.
            async for message in socket:
                if answer:
                    await answer
                if message.type in (WSMsgType.TEXT, WSMsgType.BINARY):
                    answer = self._accept(self._answer(socket, message.data))
        finally:
            self._sockets.discard(socket)
            if answer:
                answer.cancel()
        return socket

    async def _answer(self, socket: web.WebSocketResponse, message: str | bytes) -> None:
        try:
            data = message.encode() if isinstance(message, str) else message
            if len(data) > self._most_bytes:
                raise Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, self._too_large)
            lines = numbered(self._options, _message_lines(data))
            results = await self._translate(list(running_text(self._options, lines)))
        except Refusal as refusal:
            logger.info("Refused a message: %s", refusal)
            await _close(socket, _CLOSE_CODES[refusal.status], str(refusal))
            return
        output = await asyncio.to_thread(self._printer.lines, results, 0)
        try:
            async with asyncio.timeout(SEND_SECONDS):
                await socket.send_str(output.decode(errors="replace") or "\n")
        except (ConnectionError, TimeoutError):
            await _close(socket, WSCloseCode.POLICY_VIOLATION, "the answer was not read")

    async def _translate(self, lines: list[Line]) -> list[Translation]:
        if self.status == "stopping":
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "the server is stopping")
        return await self._batcher.translate(lines)

    def _accept(self, work: Coroutine[None, None, Result]) -> asyncio.Task[Result]:
        task = asyncio.create_task(work)
        self._answering.add(task)
        task.add_done_callback(self._answering.discard)
        return task


async def _close(socket: web.WebSocketResponse, code: int, reason: str) -> None:
    short = encode(reason)[:_MOST_REASON_BYTES].decode(errors="ignore").encode()
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(SEND_SECONDS):
            await socket.close(code=code, message=short)


def _message_lines(data: bytes) -> list[str]:
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError:
        raise Refusal(HTTPStatus.BAD_REQUEST, "the message is not valid UTF-8") from None
    return [line.rstrip("\r") for line in text.removesuffix("\n").split("\n")] if text else []


def _json_lines(body: bytes, *, breaks: bool) -> list[str]:
    try:
        document = json.loads(body)
    except (ValueError, RecursionError):
        raise Refusal(HTTPStatus.BAD_REQUEST, "the body is not valid JSON") from None
    match document:
        case {"lines": list(lines), **others} if not others:
            for number, line in enumerate(lines, 1):
                if not isinstance(line, str):
                    raise Refusal(HTTPStatus.BAD_REQUEST, f"line {number}: not a string")
                if not breaks and "\n" in line.removesuffix("\n"):
                    reason = f"line {number}: a line break, which needs --ssplit-mode paragraph"
                    raise Refusal(HTTPStatus.BAD_REQUEST, reason)
            return lines if breaks else [line.rstrip("\r\n") for line in lines]
    raise Refusal(HTTPStatus.BAD_REQUEST, 'expected {"lines": ["..."]}, with no other key')
