"""`jaxnmt serve`: a real server on loopback."""

import asyncio
import contextlib
import re
import resource
import signal
import socket

import pytest
from aiohttp import WSCloseCode

from decode.serve.connections import BODY_SECONDS
from decode.serve.replies import as_json
from jaxnmt import Translator
from tests.support.command import EXPECTED, GREEDY, MODEL, PATIENCE, SOURCE, run
from tests.support.server import call, health, listening, post, ready, talk

MOST_BYTES, MOST_LINES = 400_000, 6000
HALF_POST = b"POST /translate HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{"
HUGE = " ".join([SOURCE[0]] * 400)
LIMITS = "--max-message-bytes", MOST_BYTES, "--max-queued-lines", MOST_LINES
FLAGS = *GREEDY, "--mini-batch", 2, *LIMITS


@pytest.fixture(scope="module")
def port():
    with ready(*FLAGS) as port:
        yield port


async def ask(websocket, message):
    await (websocket.send_str if isinstance(message, str) else websocket.send_bytes)(message)
    return await websocket.receive()


def joined(lines):
    return "".join(f"{line}\n" for line in lines)


def test_marian_servers_protocol(port):
    async def conversation(session):
        async with session.ws_connect("/translate/") as websocket:
            for message, expected in [
                (joined(SOURCE), EXPECTED),
                (SOURCE[0], EXPECTED[:1]),
                (f"\ufeff{SOURCE[0]}\r\n\r\n{SOURCE[1]}".encode(), [EXPECTED[0], "", EXPECTED[1]]),
                ("", [""]),
            ]:
                assert (await ask(websocket, message)).data == joined(expected)
            for line in SOURCE:  # without waiting for answers
                await websocket.send_str(line)
            assert [await websocket.receive_str() for _ in SOURCE] == [e + "\n" for e in EXPECTED]

    talk(port, conversation)


def test_concurrent_clients_get_their_own_lines(port):
    async def client(session, number):
        picked = [(number + step * number) % len(SOURCE) for step in range(1 + number % 5)]
        lines, expected = [SOURCE[i] for i in picked], [EXPECTED[i] for i in picked]
        if number % 2:
            reply = {"translations": [{"text": line} for line in expected]}
            assert await post(session, json={"lines": lines}) == (200, reply)
        else:
            async with session.ws_connect("/translate") as websocket:
                assert (await ask(websocket, joined(lines))).data == joined(expected)

    talk(port, lambda session: asyncio.gather(*(client(session, n) for n in range(32))))


@pytest.mark.parametrize(
    ("body", "status", "message"),
    [
        ({"data": b"{"}, 400, "JSON"),
        ({"data": b'{"lines": ["caf\xe9"]}'}, 400, "JSON"),
        ({"data": b"[" * 100_000}, 400, "JSON"),
        ({"json": {"lines": "text"}}, 400, "expected"),
        ({"json": {"lines": [], "beam_size": 2}}, 400, "no other key"),
        ({"json": {"lines": ["a", 1]}}, 400, "line 2"),
        ({"json": {"lines": ["a\nb"]}}, 400, "line 1"),
        ({"json": {"lines": ["a" * MOST_BYTES]}}, 413, "max-message-bytes"),
        ({"json": {"lines": [""] * (MOST_LINES + 1)}}, 413, "max-queued-lines"),
    ],
)
def test_a_bad_request_is_refused(body, status, message, port):
    answer = call(port, **body)
    assert answer[0] == status and message in answer[1]["error"]


def test_a_line_that_is_too_long_is_named_and_the_rest_translated(port):
    status, reply = talk(port, lambda s: post(s, json={"lines": [SOURCE[0], HUGE, "\ud800"]}))
    assert status == 422 and re.match("line 2: .*max-length", reply["error"])
    assert reply["translations"][0] == {"text": EXPECTED[0]}
    assert ["error" in entry for entry in reply["translations"]] == [False, True, False]


@pytest.mark.parametrize(
    ("message", "code", "reason"),
    [
        (b"caf\xe9", WSCloseCode.INVALID_TEXT, "UTF-8"),
        ("a" * (MOST_BYTES + 1), WSCloseCode.MESSAGE_TOO_BIG, "max-message-bytes"),
        ("\n" * (MOST_LINES + 1), WSCloseCode.MESSAGE_TOO_BIG, "max-queued-lines"),
    ],
    ids=["bytes", "size", "lines"],
)
def test_a_bad_message_closes_its_own_connection_with_the_reason(message, code, reason, port):
    async def conversation(session):
        async with (
            session.ws_connect("/translate") as good,
            session.ws_connect("/translate") as bad,
        ):
            closing = await ask(bad, message)
            assert closing.data == code and reason in closing.extra
            assert (await ask(good, SOURCE[0])).data == joined(EXPECTED[:1])

    talk(port, conversation)


def test_a_large_request_neither_starves_nor_outlives_its_client(port):
    async def conversation(session):
        large = await session.ws_connect("/translate")
        await large.send_str(joined(SOURCE[:1] * MOST_LINES))
        await health(session, lambda reply: reply["queued_lines"])
        assert (await post(session, json={"lines": SOURCE[1:2]}))[0] == 200
        assert (await post(session, json={"lines": [""] * MOST_LINES}))[0] == 503  # still queued
        large.get_extra_info("socket").shutdown(socket.SHUT_RDWR)
        await health(session, lambda reply: not reply["queued_lines"])
        reply = {"translations": [{"text": EXPECTED[0]}]}
        assert await post(session, json={"lines": SOURCE[:1]}) == (200, reply)

    talk(port, conversation)


def test_sigterm_finishes_accepted_work():
    async def conversation(session):
        busy, idle = [await session.ws_connect("/translate") for _ in range(2)]
        await busy.send_str(joined(SOURCE * 100))
        posted = asyncio.create_task(post(session, json={"lines": SOURCE * 100}))
        await health(session, lambda reply: reply["queued_lines"] > len(SOURCE) * 100)
        process.send_signal(signal.SIGTERM)
        assert await busy.receive_str() == joined(EXPECTED * 100)
        assert [entry["text"] for entry in (await posted)[1]["translations"]] == EXPECTED * 100
        for closing in await asyncio.gather(busy.receive(), idle.receive()):
            assert closing.data == WSCloseCode.GOING_AWAY

    with listening(*FLAGS) as (process, port):
        talk(port, conversation)
        assert process.wait(PATIENCE) == 0


@pytest.mark.sweep
@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_one_bad_line_and_clients_that_stall():
    async def conversation(session):
        async with session.ws_connect("/translate") as websocket:
            for _ in range(2):
                answer = await ask(websocket, joined([SOURCE[0], HUGE, SOURCE[1]]))
                assert answer.data == joined([EXPECTED[0], "", EXPECTED[1]])

    with listening(*FLAGS) as (process, port), contextlib.ExitStack() as clients:
        talk(port, conversation)
        resource.prlimit(process.pid, resource.RLIMIT_NOFILE, (64, 64))
        for start in [b"", HALF_POST] * 40:
            clients.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(start)
        talk(port, lambda session: health(session, lambda reply: True))
        process.terminate()
        log = process.communicate(timeout=BODY_SECONDS / 2)[1].decode()
    assert process.returncode == 0 and log.count("Line 2 is left empty") == 2
    assert log.count("No room for another connection") == 1 and "Traceback" not in log


def test_a_model_whose_languages_nothing_names(port):
    unnamed = {"code": "und", "name": "Unnamed", "targets": ["und"]}
    assert call(port, "/languages", "GET") == (200, [unnamed])
    for source, target in ("und", "und"), ("auto", "de"), ("fr", "de"):
        status, reply = call(port, json={"q": "42", "source": source, "target": target})
        assert (status, reply["translatedText"]) == (200, "42")


def test_a_port_that_is_taken(port):
    assert "already in use" in run("serve", *GREEDY, "--port", port).refusal
    assert "--port must be" in run("serve", *GREEDY, "--port", 70000).refusal


def test_json_has_whatever_was_asked_for():
    options = {"beam_size": 1, "n_best": True, "alignment": True, "word_scores": True}
    (result,) = Translator.load(MODEL, **options).translate(SOURCE[:1])
    reply = as_json(result, n_best=True)
    (entry,) = reply.pop("n_best")
    assert reply == entry | {"source_tokens": result.source_tokens}
    assert (entry["text"], entry["score"]) == (EXPECTED[0], result.score)
    assert len(entry["alignment"]) == len(entry["word_scores"]) == len(entry["tokens"]) + 1
