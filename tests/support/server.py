"""A real server on loopback, and talking to it."""

import asyncio
import contextlib
import re

import aiohttp
import pytest

from tests.support.command import PATIENCE, started


@contextlib.contextmanager
def listening(*flags):
    with started("serve", "--port", 0, *flags) as process:
        log = b""
        for line in process.stderr:
            log += line
            if found := re.search(rb"listening on port (\d+) of 127\.0\.0\.1$", line):
                yield process, int(found[1])
                return
        pytest.fail(f"the server did not start: {log.decode()}")


@contextlib.contextmanager
def ready(*flags):
    """Its port. It must stop cleanly afterwards."""
    with listening(*flags) as (process, port):
        talk(port, lambda session: health(session, lambda reply: reply["status"] == "ready"))
        yield port
        process.terminate()
        assert b"Traceback" not in process.communicate(timeout=PATIENCE)[1]
        assert process.returncode == 0


def talk(port, conversation):
    async def main():
        url = f"http://127.0.0.1:{port}"
        async with asyncio.timeout(PATIENCE), aiohttp.ClientSession(url) as session:
            return await conversation(session)

    return asyncio.run(main())


async def health(session, condition):
    while True:
        async with session.get("/health") as response:
            reply = await response.json()
        assert response.status == (200 if reply["status"] == "ready" else 503)
        if condition(reply):
            return
        await asyncio.sleep(0.005)


async def post(session, path="/translate", method="POST", **body):
    async with session.request(method, path, **body) as response:
        return response.status, await response.json()


def call(port, path="/translate", method="POST", **body):
    """One request's status and reply."""
    return talk(port, lambda session: post(session, path, method, **body))
