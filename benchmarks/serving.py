"""Throughput and latency of `jaxnmt serve`, with one client and with 32.

python -m benchmarks.serving

Each client sends one line, waits for the answer, and checks it. The clients run on the server's
cores. First the paper's model answers over WebSockets, as `jaxnmt decode` does. Then Firefox's
answers LibreTranslate's requests for news text, beside `jaxnmt translate` on the same text.
"""

import argparse
import asyncio
import contextlib
import itertools
import re
import subprocess
import sys
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import aiohttp
import numpy as np

from benchmarks.common import Data, machine, read_lines, table
from benchmarks.processes import JAXNMT

CLIENTS = (1, 32)
_LATENCIES = ("Median ms", "99th percentile ms")
_PATIENCE_SECONDS = 120  # for an answer, which may need a compilation

_Ask: TypeAlias = Callable[[str], Awaitable[str]]
_Client: TypeAlias = Callable[[aiohttp.ClientSession], contextlib.AbstractAsyncContextManager[_Ask]]


class Run(NamedTuple):
    lines: float  # a second
    words: float  # of the source, a second
    latencies: list[float]

    def percentiles(self) -> list[str]:
        return [f"{1000 * seconds:.1f}" for seconds in np.percentile(self.latencies, [50, 99])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    Data.add_arguments(parser)
    parser.add_argument("--firefox", type=Path, default=Path("../shared/firefox-enpt"))
    parser.add_argument("--beam-size", default="1")
    parser.add_argument("--seconds", type=float, default=4, help="for each row")
    args = parser.parse_args()
    print(f"{machine()}; beam {args.beam_size}.\n")
    print(lines_table(Data(args.model, args.corpus), args.beam_size, args.seconds), end="\n\n")
    print(libretranslate_table(args.firefox, args.beam_size, args.seconds))


def lines_table(data: Data, beam: str, seconds: float) -> str:
    lines, flags = data.lines("test2016.en"), ["-c", str(data.model / "decoder.yml"), "-b", beam]
    pairs, _ = _printed("decode", flags, lines)
    with server(flags) as url:
        runs = [asyncio.run(measure(url, _websocket, pairs, n, seconds)) for n in CLIENTS]
    rows = [
        [clients, f"{run.lines:,.0f}", f"{run.lines / runs[0].lines:.1f}x", *run.percentiles()]
        for clients, run in zip(CLIENTS, runs, strict=True)
    ]
    header = ["Clients", "Lines a second", "Ratio", *_LATENCIES]
    return f"{data.model.name}, WebSocket. Every answer equals decode's.\n\n{table(header, rows)}"


def libretranslate_table(folder: Path, beam: str, seconds: float) -> str:
    lines, flags = read_lines(folder / "ntrex.en"), ["-m", str(folder), "-b", beam]
    _printed("translate", flags, lines)  # so that nothing is left to compile
    pairs, log = _printed("translate", flags, lines)
    taken = float(re.findall(r"Translated stdin in ([\d.]+) s", log)[0])
    rate = sum(len(line.split()) for line in lines) / taken
    with server(flags) as url:
        asyncio.run(measure(url, _posting, pairs, max(CLIENTS), None))  # likewise
        runs = [asyncio.run(measure(url, _posting, pairs, n, seconds)) for n in CLIENTS]
    rows = [["translate, once its model has loaded", f"{rate:,.0f}", "100%", "", ""]] + [
        [f"serve, {clients} at once", f"{x.words:,.0f}", f"{x.words / rate:.0%}", *x.percentiles()]
        for clients, x in zip(CLIENTS, runs, strict=True)
    ]
    title = f"{folder.name}, LibreTranslate's route. Every answer equals translate's."
    return f"{title}\n\n{table(['', 'Words a second', 'Share', *_LATENCIES], rows)}"


def _printed(
    command: str, flags: Sequence[str], lines: Sequence[str]
) -> tuple[list[tuple[str, str]], str]:
    """Each line with what the command makes of it, and the log."""
    text = "".join(f"{line}\n" for line in lines)
    done = subprocess.run([*JAXNMT, command, *flags], input=text.encode(), capture_output=True)
    if done.returncode:
        sys.exit(done.stderr.decode())
    output = done.stdout.decode().split("\n")[:-1]
    return list(zip(lines, output, strict=True)), done.stderr.decode()


@contextlib.contextmanager
def server(flags: Sequence[str]) -> Iterator[str]:
    """Gives its address once it is ready."""
    command = [*JAXNMT, "serve", "--port", "0", *flags]
    with subprocess.Popen(command, stderr=subprocess.PIPE, encoding="utf-8") as process:
        assert process.stderr is not None
        try:
            log = "".join(itertools.takewhile(lambda line: line != "Ready\n", process.stderr))
            if not (port := re.search(r"listening on port (\d+)", log)):
                sys.exit(log)
            yield f"http://127.0.0.1:{port[1]}"
        finally:
            process.terminate()
            process.communicate()


@contextlib.asynccontextmanager
async def _websocket(session: aiohttp.ClientSession) -> AsyncIterator[_Ask]:
    async def ask(line: str) -> str:
        await socket.send_str(line)
        return (await socket.receive_str(timeout=_PATIENCE_SECONDS)).removesuffix("\n")

    async with session.ws_connect("/translate") as socket:
        yield ask


@contextlib.asynccontextmanager
async def _posting(session: aiohttp.ClientSession) -> AsyncIterator[_Ask]:
    async def ask(line: str) -> str:
        fields = {"q": line, "source": "en", "target": "pt"}
        async with session.post("/translate", json=fields, raise_for_status=True) as response:
            return (await response.json())["translatedText"]

    yield ask


async def measure(
    url: str, client: _Client, pairs: Sequence[tuple[str, str]], clients: int, seconds: float | None
) -> Run:
    """Goes round the lines for so many seconds, or with None goes through them once."""
    latencies: list[float] = []
    start, words = time.perf_counter(), 0
    waiting = itertools.cycle(pairs) if seconds else iter(pairs)

    async def converse(session: aiohttp.ClientSession) -> None:
        nonlocal words
        async with client(session) as ask:
            for line, expected in waiting:
                sent = time.perf_counter()
                if seconds and sent > start + seconds:
                    return
                answer = await ask(line)
                latencies.append(time.perf_counter() - sent)
                words += len(line.split())
                if answer != expected:
                    raise ValueError(f"for {line!r}, expected {expected!r} and got {answer!r}")

    patience = aiohttp.ClientTimeout(total=_PATIENCE_SECONDS)
    async with aiohttp.ClientSession(url, timeout=patience) as session:
        await asyncio.gather(*(converse(session) for _ in range(clients)))
    taken = time.perf_counter() - start
    return Run(len(latencies) / taken, words / taken, latencies)


if __name__ == "__main__":
    main()
