"""The server's routes: marian-server's WebSocket, JSON over HTTP, and health."""

import asyncio
import contextlib
import json
import logging
import math
from collections.abc import Coroutine, Sequence
from http import HTTPStatus
from typing import Any, Literal, TypeVar

from aiohttp import WSCloseCode, WSMsgType, web

from decode.serve.batcher import Batcher, Refusal
from jaxnmt.cli.printing import Printer, encode
from jaxnmt.results import Hypothesis, Translation

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

SEND_SECONDS = 30  # for a client to take its answer
_MOST_REASON_BYTES = 123  # all that a WebSocket's closing frame holds
# marian-server's protocol has no way to report an error, so a refusal closes the connection.
_CLOSE_CODES = {
    HTTPStatus.BAD_REQUEST: WSCloseCode.INVALID_TEXT,
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE: WSCloseCode.MESSAGE_TOO_BIG,
    HTTPStatus.UNPROCESSABLE_ENTITY: WSCloseCode.POLICY_VIOLATION,
    HTTPStatus.INTERNAL_SERVER_ERROR: WSCloseCode.INTERNAL_ERROR,
    HTTPStatus.SERVICE_UNAVAILABLE: WSCloseCode.TRY_AGAIN_LATER,
}


class Routes:
    def __init__(
        self, batcher: Batcher, printer: Printer, *, n_best: bool, most_bytes: int
    ) -> None:
        self.status: Literal["starting", "ready", "stopping"] = "starting"
        self._batcher, self._printer, self._n_best = batcher, printer, n_best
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
        return _reply({"status": self.status, "queued_lines": self._batcher.waiting}, status)

    async def _post(self, request: web.Request) -> web.Response:
        try:
            lines = _json_lines(await self._body(request))
            results = await self._accept(self._translate(lines))
        except Refusal as refusal:
            logger.info("Refused a request: %s", refusal)
            return _reply({"error": str(refusal)}, refusal.status)
        return await asyncio.to_thread(self._json_reply, results)

    async def _body(self, request: web.Request) -> bytes:
        try:
            if len(body := await request.read()) <= self._most_bytes:
                return body
        except web.RequestPayloadError:
            raise Refusal(HTTPStatus.BAD_REQUEST, "the body is cut off or damaged") from None
        except web.HTTPRequestEntityTooLarge:
            pass
        raise Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, self._too_large)

    def _json_reply(self, results: Sequence[Translation]) -> web.Response:
        reply: dict[str, Any] = {"translations": [_as_json(r, self._n_best) for r in results]}
        if fault := _first_fault(results):
            return _reply({"error": fault, **reply}, HTTPStatus.UNPROCESSABLE_ENTITY)
        return _reply(reply, HTTPStatus.OK)

    async def _websocket(self, request: web.Request) -> web.WebSocketResponse:
        # aiohttp's own limit closes without a reason, so it is only the second line of defence.
        socket = web.WebSocketResponse(max_msg_size=4 * self._most_bytes, compress=False)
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
            results = await self._translate(_message_lines(data))
            if fault := _first_fault(results):
                raise Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, fault)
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

    async def _translate(self, lines: list[str]) -> list[Translation]:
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


def _json_lines(body: bytes) -> list[str]:
    try:
        document = json.loads(body)
    except (ValueError, RecursionError):
        raise Refusal(HTTPStatus.BAD_REQUEST, "the body is not valid JSON") from None
    match document:
        case {"lines": list(lines), **others} if not others:
            for number, line in enumerate(lines, 1):
                if not isinstance(line, str) or "\n" in line.removesuffix("\n"):
                    raise Refusal(HTTPStatus.BAD_REQUEST, f"line {number}: not one line of text")
            return [line.rstrip("\r\n") for line in lines]
    raise Refusal(HTTPStatus.BAD_REQUEST, 'expected {"lines": ["..."]}, with no other key')


def _first_fault(results: Sequence[Translation]) -> str | None:
    return next((f"line {n}: {r.error}" for n, r in enumerate(results, 1) if r.error), None)


def _as_json(result: Translation, n_best: bool) -> dict[str, Any]:
    if result.error:
        return {"text": "", "error": result.error}
    fields = _hypothesis_as_json(result.best)
    if result.source_tokens is not None:
        fields["source_tokens"] = result.source_tokens
    if n_best:
        fields["n_best"] = [_hypothesis_as_json(hypothesis) for hypothesis in result.n_best]
    return fields


def _hypothesis_as_json(hypothesis: Hypothesis) -> dict[str, Any]:
    fields: dict[str, Any] = {"text": hypothesis.text}
    if math.isfinite(hypothesis.score):
        fields["score"] = hypothesis.score
    if hypothesis.word_scores is not None:
        fields |= {"tokens": hypothesis.tokens, "word_scores": hypothesis.word_scores}
    if hypothesis.alignment is not None:
        fields |= {"tokens": hypothesis.tokens, "alignment": hypothesis.alignment.tolist()}
    return fields


def _reply(document: dict[str, Any], status: HTTPStatus) -> web.Response:
    text = encode(json.dumps(document, ensure_ascii=False)).decode(errors="replace")
    return web.json_response(text=text + "\n", status=status)
