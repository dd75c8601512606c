"""Throughput and latency of `jaxnmt serve`, with one client and with 32.

python -m benchmarks.serving

Each client sends one sentence a message over its own WebSocket, waits for the answer, and checks
it against what `jaxnmt decode` prints. The clients run on the server's cores.
"""

import argparse
import asyncio
import contextlib
import itertools
import re
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence

import aiohttp
import numpy as np

from benchmarks.common import Data, machine, table
from benchmarks.processes import JAXNMT

CLIENTS = (1, 32)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    Data.add_arguments(parser)
    parser.add_argument("--beam-size", default="1")
    parser.add_argument("--seconds", type=float, default=10, help="for each number of clients")
    args = parser.parse_args()
    lines = Data(args.model, args.corpus).lines("test2016.en")
    flags = ["-c", str(args.model / "decoder.yml"), "-b", args.beam_size]
    decode = [*JAXNMT, "decode", "--quiet", *flags]
    expected = subprocess.check_output(decode, input="\n".join(lines), encoding="utf-8")
    pairs = list(zip(lines, expected.split("\n")[:-1], strict=True))

    with server(flags) as url:
        runs = [asyncio.run(measure(url, pairs, clients, args.seconds)) for clients in CLIENTS]
    rows = [
        [clients, f"{rate:,.0f}", f"{rate / runs[0][0]:.1f}x"]
        + [f"{1000 * seconds:.1f}" for seconds in np.percentile(latencies, [50, 99])]
        for clients, (rate, latencies) in zip(CLIENTS, runs, strict=True)
    ]
    print(f"{machine()}; beam {args.beam_size}. Every answer equals decode's.\n")
    print(table(["Clients", "Lines a second", "Ratio", "Median ms", "99th percentile ms"], rows))


@contextlib.contextmanager
def server(flags: Sequence[str]) -> Iterator[str]:
    """Gives the WebSocket's address once the server is ready."""
    command = [*JAXNMT, "serve", "--port", "0", *flags]
    with subprocess.Popen(command, stderr=subprocess.PIPE, encoding="utf-8") as process:
        assert process.stderr is not None
        try:
            log = "".join(itertools.takewhile(lambda line: line != "Ready\n", process.stderr))
            if not (port := re.search(r"listening on port (\d+)", log)):
                sys.exit(log)
            yield f"ws://127.0.0.1:{port[1]}/translate"
        finally:
            process.terminate()
            process.communicate()


async def measure(
    url: str, pairs: Sequence[tuple[str, str]], clients: int, seconds: float
) -> tuple[float, list[float]]:
    """Lines a second, and each one's latency."""
    latencies: list[float] = []
    start = time.perf_counter()

    async def client(session: aiohttp.ClientSession, own: Sequence[tuple[str, str]]) -> None:
        async with session.ws_connect(url) as socket:
            for line, expected in itertools.cycle(own):
                if (sent := time.perf_counter()) > start + seconds:
                    return
                await socket.send_str(line)
                answer = await socket.receive_str()
                latencies.append(time.perf_counter() - sent)
                if answer != expected + "\n":
                    raise ValueError(f"for {line!r}, expected {expected!r} and got {answer!r}")

    async with aiohttp.ClientSession() as session:
        await asyncio.gather(*(client(session, pairs[n::clients]) for n in range(clients)))
    return len(latencies) / (time.perf_counter() - start), latencies


if __name__ == "__main__":
    main()
