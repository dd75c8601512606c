"""The server's batcher, around a translator that capitalises."""

import asyncio
from concurrent.futures import Future

import pytest

from decode.serve import batcher
from decode.serve.batcher import Batcher
from decode.serve.replies import Refusal, failures_refused
from jaxnmt.errors import OutOfMemory
from jaxnmt.pipeline.lines import Line

FAULTS = {"!": RuntimeError, "#": OutOfMemory}


class Server:
    """Batches of 4 lines. The line "?" needs a compilation, which ends when the test says so."""

    size = 4

    def __init__(self):
        self.batches, self.compiled = [], Future()
        self.batcher = Batcher(most_lines=100, lanes=1)

    async def ask_for(self, lines):
        return [self.compiled for line in lines if line.text == "?"]

    async def run(self, lines):
        texts = [line.text for line in lines]
        assert "?" not in texts or self.compiled.done()
        self.batches.append("".join(texts))
        for fault in FAULTS.keys() & texts:
            raise FAULTS[fault]
        return [f"{line.text.upper()}{line.number}" for line in lines]

    async def ask(self, texts, runner=None):
        try:
            lines = [Line(number, text) for number, text in enumerate(texts, 1)]
            with failures_refused():
                return "".join(await self.batcher.translate(runner or self, lines))
        except Refusal as refusal:
            return refusal.status

    def talk(self, conversation):
        async def main():
            talking = asyncio.create_task(conversation())
            for _ in range(3):  # so that the first requests arrive together
                await asyncio.sleep(0)
            worker = asyncio.create_task(self.batcher.work())
            outcome = await asyncio.wait_for(talking, 10)
            worker.cancel()
            assert self.batcher.waiting == 0
            return outcome

        return asyncio.run(main())

    def answers(self, *requests):
        async def conversation():
            return await asyncio.gather(*map(self.ask, requests))

        return self.talk(conversation)


@pytest.fixture
def server():
    return Server()


def test_requests_take_turns_and_keep_their_own_line_numbers(server):
    assert server.answers("abcdef", "x", "yz") == ["A1B2C3D4E5F6", "X1", "Y1Z2"]
    assert server.batches == ["axyb", "zcde", "f"]


def test_models_take_turns_and_never_share_a_batch(server):
    other = Server()
    other.batches = server.batches

    async def conversation():
        asked = [("abcdefghi", None), ("xy", other), ("k", None), ("z", other)]
        return await asyncio.gather(*(server.ask(*request) for request in asked))

    assert server.talk(conversation) == ["A1B2C3D4E5F6G7H8I9", "X1Y2", "K1", "Z1"]
    assert server.batches == ["akbc", "xzy", "defg", "hi"]


def test_clients_that_come_back_one_by_one_still_share_a_batch(server, monkeypatch):
    monkeypatch.setattr(batcher, "_MOST_LINGER_SECONDS", 10)
    run = server.run

    async def slowly(lines):
        await asyncio.sleep(0 if server.batches else 0.4)
        return await run(lines)

    async def client(delay, text):
        await server.ask(text)
        for _ in range(delay):
            await asyncio.sleep(0)
        await server.ask(text)

    async def conversation():
        await asyncio.gather(client(0, "a"), client(10, "b"), client(20, "c"))

    server.run = slowly
    server.talk(conversation)
    assert server.batches == ["abc", "abc"]


def test_long_lines_make_smaller_batches(server):
    server.answers(["a" * 600] * 3)
    assert [len(batch) for batch in server.batches] == [1200, 600]


def test_a_cancelled_request_is_not_translated(server):
    async def conversation():
        dropped = asyncio.create_task(server.ask("abc"))
        await asyncio.sleep(0)
        dropped.cancel()
        return await server.ask("x")

    assert server.talk(conversation) == "X1" and server.batches == ["x"]


def test_a_request_that_breaks_a_batch_fails_alone(server):
    assert server.answers("ab", "!cdefg", "x", "#") == ["A1B2", 500, "X1", 503]


@pytest.mark.parametrize("ending", ["compiles", "fails", "leaves"])
def test_only_a_request_that_needs_a_compilation_waits_for_it(server, ending):
    async def conversation():
        slow = asyncio.create_task(server.ask("?bcd?f"))
        assert await asyncio.gather(*map(server.ask, "xyz")) == ["X1", "Y1", "Z1"]
        assert await server.ask("uvw") == "U1V2W3" and not slow.done()
        if ending == "fails":
            server.compiled.set_exception(OutOfMemory())
            assert await slow == 503
        elif ending == "compiles":
            server.compiled.set_result(None)
            assert await slow == "?1B2C3D4?5F6"
        else:
            slow.cancel()
            server.compiled.set_result(None)
            await asyncio.sleep(0.01)
            assert "?" not in "".join(server.batches)

    server.talk(conversation)
