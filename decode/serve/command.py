"""`jaxnmt serve`."""

import asyncio
import logging
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from aiohttp import web

from decode import logs
from decode.invocation import Invocation
from decode.serve.batcher import Batcher
from decode.serve.routes import SEND_SECONDS, Routes
from jaxnmt.cli.printing import Printer
from jaxnmt.errors import JaxnmtError
from jaxnmt.pipeline.pairs import with_prefixes
from jaxnmt.results import Translation

if TYPE_CHECKING:
    from jaxnmt.pipeline.loading import LoadedModels

logger = logging.getLogger(__name__)

_LEAST_BATCH_LINES = 32
_WARM_TOKENS = 64


def run(invocation: Invocation) -> int:
    port = invocation.number("port", 8080, 0, 65535)
    most_bytes = invocation.number("max-message-bytes", 1 << 20, 1, 1 << 28)
    most_lines = invocation.number("max-queued-lines", 50_000, 1, 1 << 24)

    from jaxnmt.pipeline.loading import load_models  # JAX, now that the flags are known to be good

    loaded = load_models(invocation.settings)
    with logs.muted(
        "jaxnmt.pipeline.dispatch"
    ):  # it numbers lines by their place in a shared batch
        asyncio.run(_serve(loaded, invocation, port, most_bytes, most_lines))
    return 0


async def _serve(
    loaded: "LoadedModels", invocation: Invocation, port: int, most_bytes: int, most_lines: int
) -> None:
    from jaxnmt.pipeline.flow import Pipeline

    options, lanes, loop = (
        invocation.options,
        loaded.engine.hardware.lanes,
        asyncio.get_running_loop(),
    )
    pipeline = Pipeline(loaded, options, "translate")
    threads = ThreadPoolExecutor(lanes + 1)

    async def translate(lines: list[str]) -> list[Translation]:
        return await loop.run_in_executor(threads, pipeline.run_all, with_prefixes(options, lines))

    # Enough to fill the search's rows, and no more: a new request may have to wait for a batch.
    size = max(pipeline.policy.searched, _LEAST_BATCH_LINES)
    batcher = Batcher(translate, size=size, most_lines=most_lines)
    printer = Printer(loaded, options, invocation.alignments)
    routes = Routes(batcher, printer, n_best=options.results.n_best, most_bytes=most_bytes)
    runner = web.AppRunner(
        routes.application(),
        access_log=None,
        handler_cancellation=True,  # a client that vanishes takes its lines with it
        shutdown_timeout=SEND_SECONDS,
    )
    terminated = loop.create_future()

    def terminate() -> None:
        loop.remove_signal_handler(signal.SIGTERM)  # a second one does not wait
        terminated.set_result(None)

    loop.add_signal_handler(signal.SIGTERM, terminate)
    workers = [asyncio.create_task(batcher.work()) for _ in range(lanes)]
    await runner.setup()
    try:
        site = await _listen(runner, invocation.own.get("host") or "127.0.0.1", port)
        warm = loop.run_in_executor(threads, pipeline.warm_up, _WARM_TOKENS)
        await asyncio.wait([warm, terminated], return_when=asyncio.FIRST_COMPLETED)
        if warm.done():
            warm.result()
            routes.status = "ready"
            logger.info("Ready")
        await terminated
        logger.info("Finishing accepted requests")
        await site.stop()
        await routes.finish()
    finally:
        await runner.cleanup()
        for worker in workers:
            worker.cancel()
        threads.shutdown(wait=False)


async def _listen(runner: web.AppRunner, host: str, port: int) -> web.TCPSite:
    site = web.TCPSite(runner, host, port, backlog=1024)
    try:
        await site.start()
    except (OSError, ValueError) as error:
        number = getattr(error, "errno", None) or 0
        reason = os.strerror(number) if number > 0 else error
        raise JaxnmtError(f"cannot listen on port {port} of {host}: {reason}") from None
    for address, bound, *_ in runner.addresses:
        logger.info("Server is listening on port %d of %s", bound, address)
    return site
