"""The server's routes: marian-server's WebSocket, JSON lines, LibreTranslate's, and health."""

import asyncio
import contextlib
import logging
from collections.abc import Coroutine, Mapping
from http import HTTPStatus
from typing import Any, Literal, NamedTuple, TypeVar

from aiohttp import WSCloseCode, WSMsgType, web
from aiohttp.typedefs import Handler

from decode.serve import bodies, keys, replies
from decode.serve.batcher import Batcher
from decode.serve.libretranslate import LibreTranslate
from decode.serve.page import page
from decode.serve.replies import Refusal
from decode.serve.runner import Runner
from decode.serve.threads import in_thread
from jaxnmt.cli.printing import Printer, encode
from jaxnmt.config.options import Options
from jaxnmt.pipeline.lines import numbered, running_text, splits_lines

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


class Lines(NamedTuple):
    """What translates the lines of a request that names no languages, as `decode` would."""

    runner: Runner
    printer: Printer
    options: Options


class Routes:
    def __init__(
        self,
        batcher: Batcher,
        lines: Lines | str,
        libre: LibreTranslate,
        *,
        most_bytes: int,
        key: str | None,
    ) -> None:
        """`lines` may be the reason why there is no such thing."""
        self.status: Literal["starting", "ready", "stopping"] = "starting"
        self._batcher, self._lines_or_reason, self._libre = batcher, lines, libre
        self._most_bytes, self._key = most_bytes, key
        self._sockets: set[web.WebSocketResponse] = set()
        self._answering: set[asyncio.Task[Any]] = set()

    def application(self) -> web.Application:
        application = web.Application(client_max_size=self._most_bytes + 1, middlewares=[_refusals])
        router = application.router
        router.add_get("/", page)
        router.add_get("/health", self._health)
        router.add_get("/frontend/settings", self._settings)
        router.add_get("/languages", self._languages)
        router.add_post("/languages", self._languages)  # older LibreTranslates took that too
        router.add_post("/detect", self._detect)
        for path in ("/translate", "/translate/"):
            router.add_get(path, self._websocket)
            router.add_post(path, self._post)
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

    async def _settings(self, request: web.Request) -> web.Response:
        return replies.reply(await in_thread(self._libre.settings, self._key is not None))

    async def _languages(self, request: web.Request) -> web.Response:
        return replies.reply(await in_thread(self._libre.languages))

    async def _detect(self, request: web.Request) -> web.Response:
        fields = bodies.with_query(request, await self._fields(request))
        return replies.reply(await self._done(self._libre.detect(fields)))

    async def _post(self, request: web.Request) -> web.Response:
        if "lines" in (fields := await self._fields(request)):
            return await self._done(self._post_lines(fields))
        fields = bodies.with_query(request, fields)
        is_form = request.content_type != "application/json"
        return replies.reply(await self._done(self._libre.translate(fields, is_form=is_form)))

    async def _fields(self, request: web.Request) -> dict[str, Any]:
        """Those of a request that may have work done."""
        fields = await bodies.fields(request, self._most_bytes)
        if self._key:
            keys.check(self._key, request, [fields.pop(name, None) for name in keys.FIELDS])
        self._check_running()
        return fields

    async def _post_lines(self, fields: Mapping[str, Any]) -> web.Response:
        runner, _, options = self._lines()
        texts = _json_lines(fields, breaks=splits_lines(options))
        results = await self._batcher.translate(runner, list(numbered(options, texts)))
        return await in_thread(replies.translated, results, options.results.n_best)

    async def _websocket(self, request: web.Request) -> web.WebSocketResponse:
        if self._key:
            keys.check(self._key, request, [])
        lines = self._lines()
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
                    answer = self._accept(self._answer(socket, lines, message.data))
        finally:
            self._sockets.discard(socket)
            if answer:
                answer.cancel()
        return socket

    async def _answer(
        self, socket: web.WebSocketResponse, lines: Lines, message: str | bytes
    ) -> None:
        runner, printer, options = lines
        try:
            data = message.encode() if isinstance(message, str) else message
            if len(data) > self._most_bytes:
                raise bodies.too_large(self._most_bytes)
            texts = running_text(options, numbered(options, _message_lines(data)))
            self._check_running()
            with replies.failures_refused():
                results = await self._batcher.translate(runner, list(texts))
        except Refusal as refusal:
            logger.info("Refused a message: %s", refusal)
            await _close(socket, _CLOSE_CODES[refusal.status], str(refusal))
            return
        output = await in_thread(printer.lines, results, 0)
        try:
            async with asyncio.timeout(SEND_SECONDS):
                await socket.send_str(output.decode(errors="replace") or "\n")
        except (ConnectionError, TimeoutError):
            await _close(socket, WSCloseCode.POLICY_VIOLATION, "the answer was not read")

    def _lines(self) -> Lines:
        if isinstance(self._lines_or_reason, str):
            raise Refusal(HTTPStatus.BAD_REQUEST, self._lines_or_reason)
        return self._lines_or_reason

    def _check_running(self) -> None:
        if self.status == "stopping":
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "the server is stopping")

    async def _done(self, work: Coroutine[None, None, Result]) -> Result:
        with replies.failures_refused():
            return await self._accept(work)

    def _accept(self, work: Coroutine[None, None, Result]) -> asyncio.Task[Result]:
        """It will be answered, even if the server is told to stop."""
        task = asyncio.create_task(work)
        self._answering.add(task)
        task.add_done_callback(self._answering.discard)
        return task


@web.middleware
async def _refusals(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except Refusal as refusal:
        return replies.refused(refusal)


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


def _json_lines(fields: Mapping[str, Any], *, breaks: bool) -> list[str]:
    match fields:
        case {"lines": list(lines), **others} if not others:
            for number, line in enumerate(lines, 1):
                if not isinstance(line, str):
                    raise Refusal(HTTPStatus.BAD_REQUEST, f"line {number}: not a string")
                if not breaks and "\n" in line.removesuffix("\n"):
                    reason = f"line {number}: a line break, which needs --ssplit-mode paragraph"
                    raise Refusal(HTTPStatus.BAD_REQUEST, reason)
            return lines if breaks else [line.rstrip("\r\n") for line in lines]
    raise Refusal(HTTPStatus.BAD_REQUEST, 'expected {"lines": ["..."]}, with no other key')
