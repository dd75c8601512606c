"""`jaxnmt serve`."""

import asyncio
import logging
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from aiohttp import web

from decode import logs
from decode.batcher import Batcher
from decode.invocation import Invocation
from decode.routes import SEND_SECONDS, Routes
from jaxnmt.errors import JaxnmtError
from jaxnmt.printing import Printer
from jaxnmt.results import Translation

if TYPE_CHECKING:
    from jaxnmt.system import System

logger = logging.getLogger(__name__)

_LEAST_BATCH_LINES = 32


def run(invocation: Invocation) -> int:
    port = invocation.number("port", 8080, 0, 65535)
    most_bytes = invocation.number("max-message-bytes", 1 << 20, 1, 1 << 28)
    most_lines = invocation.number("max-queued-lines", 50_000, 1, 1 << 24)

    from jaxnmt.system import load_system  # JAX, now that the flags are known to be good

    system = load_system(invocation.settings)
    with logs.muted("jaxnmt.job"):  # it numbers lines by their place in a shared batch
        asyncio.run(_serve(system, invocation, port, most_bytes, most_lines))
    return 0


async def _serve(
    system: "System", invocation: Invocation, port: int, most_bytes: int, most_lines: int
) -> None:
    from jaxnmt.job import Job
    from jaxnmt.translator import Translator

    options, lanes, loop = (
        invocation.options,
        system.engine.hardware.lanes,
        asyncio.get_running_loop(),
    )
    translator = Translator(system, options)
    threads = ThreadPoolExecutor(lanes + 1)

    async def translate(lines: list[str]) -> list[Translation]:
        return await loop.run_in_executor(threads, translator.translate, lines)

    # Enough to fill the search's rows, and no more: a new request may have to wait for a batch.
    size = max(Job(system, options, "translate", 1).policy.searched, _LEAST_BATCH_LINES)
    batcher = Batcher(translate, size=size, most_lines=most_lines)
    printer = Printer(system, options, invocation.alignments)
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
        warm = loop.run_in_executor(threads, translator.warm_up)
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
