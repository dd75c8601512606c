"""`jaxnmt serve`."""

import asyncio
import logging
import signal
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, Self

from aiohttp import web

from decode import process
from decode.invocation import Invocation
from decode.serve.batcher import Batcher
from decode.serve.connections import Connections
from decode.serve.origins import Origins
from decode.serve.routes import SEND_SECONDS, Routes
from jaxnmt.cli.printing import Printer
from jaxnmt.loading.models import LoadedModels
from jaxnmt.pipeline.lines import Line
from jaxnmt.results import Translation

logger = logging.getLogger(__name__)

_LEAST_BATCH_LINES = 32
_WARM_TOKENS = 64


class _Flags(NamedTuple):
    host: str
    port: int
    most_bytes: int
    most_lines: int
    origins: Origins

    @classmethod
    def read(cls, invocation: Invocation) -> Self:
        return cls(
            invocation.own.get("host") or "127.0.0.1",
            invocation.number("port", 8080, 0, 65535),
            invocation.number("max-message-bytes", 1 << 20, 1, 1 << 28),
            invocation.number("max-queued-lines", 50_000, 1, 1 << 24),
            Origins(invocation.own.get("allow-origin", ())),
        )


def run(invocation: Invocation) -> int:
    flags = _Flags.read(invocation)
    loaded = process.load(invocation.settings)  # and JAX, now that the flags are known to be good
    asyncio.run(_serve(loaded, invocation, flags))
    return 0


async def _serve(loaded: LoadedModels, invocation: Invocation, flags: _Flags) -> None:
    from jaxnmt.pipeline.pipeline import Pipeline

    options, lanes = invocation.options, loaded.engine.hardware.lanes
    pipeline = Pipeline(loaded, options)
    loop, threads = asyncio.get_running_loop(), ThreadPoolExecutor(lanes + 1)

    async def ask_for(lines: list[Line]) -> list[Future[None]]:
        return await asyncio.to_thread(pipeline.ask_for, lines)

    async def translate(lines: list[Line]) -> list[Translation]:
        return await loop.run_in_executor(threads, pipeline.run, lines)

    # Enough to fill the search's rows, and no more: a new request may have to wait for a batch.
    size = max(pipeline.policy.searched, _LEAST_BATCH_LINES)
    batcher = Batcher(ask_for, translate, size=size, most_lines=flags.most_lines)
    printer = Printer(loaded, options, invocation.alignments)
    routes = Routes(batcher, printer, options, most_bytes=flags.most_bytes)
    connections = Connections()
    terminated = _on_sigterm(loop)
    workers = [asyncio.create_task(batcher.work()) for _ in range(lanes)]
    runner = await start(routes.application(), connections, flags.origins, flags.host, flags.port)
    try:
        warm = loop.run_in_executor(threads, pipeline.warm_up, _WARM_TOKENS)
        await asyncio.wait([warm, terminated], return_when=asyncio.FIRST_COMPLETED)
        if warm.done():
            warm.result()
            routes.status = "ready"
            logger.info("Ready")
        await terminated
        logger.info("Finishing accepted requests")
        await connections.stop_listening()
        await routes.finish()
    finally:
        await connections.stop_listening()
        connections.drop_waiting()
        await runner.cleanup()
        for worker in workers:
            worker.cancel()
        threads.shutdown(wait=False)


async def start(
    application: web.Application, connections: Connections, origins: Origins, host: str, port: int
) -> web.AppRunner:
    """Serves the application, behind the limits on time and on origins."""
    application.middlewares.extend([connections.middleware, origins.middleware])
    application.on_response_prepare.append(origins.add_headers)
    runner = web.AppRunner(
        application,
        access_log=None,
        handler_cancellation=True,  # a client that vanishes takes its lines with it
        shutdown_timeout=SEND_SECONDS,
    )
    await runner.setup()
    assert runner.server
    addresses = connections.listen(host, port, runner.server)
    origins.guard(host, addresses)
    for address, bound in addresses:
        logger.info("Server is listening on port %d of %s", bound, address)
    return runner


def _on_sigterm(loop: asyncio.AbstractEventLoop) -> asyncio.Future[None]:
    terminated = loop.create_future()

    def terminate() -> None:
        loop.remove_signal_handler(signal.SIGTERM)  # a second one does not wait
        terminated.set_result(None)

    loop.add_signal_handler(signal.SIGTERM, terminate)
    return terminated
