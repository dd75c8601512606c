"""Time limits and origins, on the real routes with no model behind them."""

import asyncio
import contextlib

import aiohttp
import pytest

from decode.serve import command, connections
from decode.serve.origins import Origins
from decode.serve.routes import Lines, Routes
from jaxnmt import Hypothesis, JaxnmtError, Translation
from jaxnmt.cli.printing import Alignments, Printer
from jaxnmt.config.options import Options
from tests.support.command import PATIENCE

OTHER = "http://other.example"
POST = b"POST /translate HTTP/1.1\r\nHost: localhost\r\nContent-Length: 16\r\n\r\n"
BODY = b'{"lines": ["a"]}'


class Echo:
    waiting = 0

    async def translate(self, runner, lines):
        await asyncio.sleep(0.3 if lines[0].text == "slow" else 0)
        return [Translation((Hypothesis(line.text, 0.0),), source_length=1) for line in lines]


def talk(conversation, allowed=()):
    async def main():
        options, held = Options(), connections.Connections()
        lines = Lines(None, Printer(None, options, Alignments()), options)
        routes = Routes(Echo(), lines, None, most_bytes=1000, key=None)
        runner = await command.start(routes.application(), held, Origins(allowed), "127.0.0.1", 0)
        port = held._listeners[0].getsockname()[1]
        try:
            url = f"http://127.0.0.1:{port}"
            async with asyncio.timeout(PATIENCE), aiohttp.ClientSession(url) as session:
                return await conversation(session, port)
        finally:
            await held.stop_listening()
            held.drop_waiting()
            await runner.cleanup()

    return asyncio.run(main())


async def all_that_comes(port, sent):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    with contextlib.closing(writer):
        writer.write(sent)
        return await reader.read()


@pytest.fixture
def short_limits(monkeypatch):
    for name in ("HEADER_SECONDS", "BODY_SECONDS", "IDLE_SECONDS"):
        monkeypatch.setattr(connections, name, 0.1)
    monkeypatch.setattr(connections, "_TICK_SECONDS", 0.02)


@pytest.mark.parametrize(
    ("sent", "reply"),
    [
        (b"", b""),
        (POST[:30], b""),
        (POST + BODY[:5], b"408"),
        (POST + BODY, b"200"),
        (POST + BODY + POST[:30], b"200"),
        (POST.replace(b"translate", b"nowhere"), b"404"),
    ],
)
def test_a_client_that_stalls_is_dropped(short_limits, sent, reply):
    assert talk(lambda session, port: all_that_comes(port, sent))[9:12] == reply


def test_slow_work_and_an_idle_websocket_have_no_limit(short_limits):
    async def conversation(session, port):
        async with session.ws_connect("/translate") as websocket:
            assert (await session.post("/translate", json={"lines": ["slow"]})).status == 200
            await websocket.send_str("a")
            assert await websocket.receive_str() == "a\n"

    talk(conversation)


@pytest.mark.parametrize(
    ("headers", "served"),
    [
        ({}, True),
        ({"Origin": "http://localhost:3000"}, True),
        ({"Origin": "https://[::1]"}, True),
        ({"Origin": "http://app.localhost"}, True),
        ({"Origin": "moz-extension://1234"}, True),
        ({"Origin": OTHER}, False),
        ({"Origin": "null"}, False),
        ({"Origin": "http://localhost.other.example"}, False),
        ({"Origin": "http://127.0.0.1.other.example"}, False),
        ({"Origin": "http://["}, False),
        ({"Origin": OTHER, "Host": "0.0.0.0:{port}"}, False),
        ({"Origin": OTHER + ":{port}", "Host": "other.example:{port}"}, False),  # rebound to us
        ({"Origin": OTHER, "Host": "other.example"}, True),
        ({"Origin": OTHER, "X-Forwarded-For": "192.0.2.1"}, True),
        ({"Origin": OTHER, "Via": "1.1 proxy"}, True),
        ({"Origin": OTHER, "Sec-Fetch-Site": "same-origin"}, True),
    ],
)
def test_whose_pages_are_served(headers, served):
    async def conversation(session, port):
        sent = {name: value.format(port=port) for name, value in headers.items()}
        posted = await session.post("/translate", data=BODY, headers=sent)
        assert "Access-Control-Allow-Origin" not in posted.headers
        try:
            async with session.ws_connect("/translate", headers=sent):
                return posted.status, 101
        except aiohttp.WSServerHandshakeError as error:
            return posted.status, error.status

    assert talk(conversation) == ((200, 101) if served else (403, 403))


@pytest.mark.parametrize(("flag", "header"), [("HTTP://Other.Example:80/", OTHER), ("*", "*")])
def test_an_allowed_origin_gets_cors_headers(flag, header):
    async def conversation(session, port):
        asking = {"Origin": OTHER, "Access-Control-Request-Headers": "content-type"}
        replies = [await session.options("/translate", headers=asking)]
        assert replies[0].headers["Access-Control-Allow-Headers"] == "content-type"
        for body in (BODY, b"{"):
            replies.append(await session.post("/translate", data=body, headers={"Origin": OTHER}))
        return [(reply.status, reply.headers["Access-Control-Allow-Origin"]) for reply in replies]

    assert talk(conversation, [flag]) == [(204, header), (200, header), (400, header)]


@pytest.mark.parametrize("flag", ["other.example", f"{OTHER}/page", "https://*.example", ""])
def test_what_no_browser_would_send_is_refused_as_a_flag(flag):
    with pytest.raises(JaxnmtError, match="allow-origin"):
        Origins([flag])
