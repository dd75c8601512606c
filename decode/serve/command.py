"""`jaxnmt serve`."""

import asyncio
import logging
import signal
from typing import NamedTuple, Self

from aiohttp import web

from decode.invocation import Invocation
from decode.serve import keys
from decode.serve.batcher import Batcher
from decode.serve.connections import Connections
from decode.serve.libretranslate import LibreTranslate
from decode.serve.models import Served, served
from decode.serve.origins import Origins
from decode.serve.routes import SEND_SECONDS, Lines, Routes

logger = logging.getLogger(__name__)


class _Flags(NamedTuple):
    host: str
    port: int
    most_bytes: int
    most_lines: int
    origins: Origins
    key: str | None

    @classmethod
    def read(cls, invocation: Invocation) -> Self:
        return cls(
            invocation.own.get("host") or "127.0.0.1",
            invocation.number("port", 8080, 0, 65535),
            invocation.number("max-message-bytes", 1 << 20, 1, 1 << 28),
            invocation.number("max-queued-lines", 50_000, 1, 1 << 24),
            Origins(invocation.own.get("allow-origin", ())),
            keys.from_environment(),
        )


def run(invocation: Invocation) -> int:
    flags = _Flags.read(invocation)
    asyncio.run(_serve(served(invocation), flags))  # JAX starts once the flags are known to be good
    return 0


async def _serve(models: Served, flags: _Flags) -> None:
    batcher = Batcher(flags.most_lines, models.lanes)
    libre = LibreTranslate(models.offer, models.shelf, batcher)
    routes = Routes(batcher, models.lines, libre, most_bytes=flags.most_bytes, key=flags.key)
    connections = Connections()
    terminated = _on_sigterm(asyncio.get_running_loop())
    work = asyncio.create_task(batcher.work())
    runner = await start(routes.application(), connections, flags.origins, flags.host, flags.port)
    try:
        warm = asyncio.ensure_future(_warm_up(models))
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
        work.cancel()


async def _warm_up(models: Served) -> None:
    """Readies the programs for plain sentences in the usual pair."""
    if isinstance(models.lines, Lines):
        await models.lines.runner.warm_up()
    async with models.shelf.lent(models.offer.route(models.offer.usual) or ()) as route:
        for model in route:
            await model.plain.warm_up()


async def start(
    application: web.Application, connections: Connections, origins: Origins, host: str, port: int
) -> web.AppRunner:
    """Serves the application, behind the limits on time and on origins."""
    application.middlewares[:0] = [connections.middleware, origins.middleware]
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
    address, bound = addresses[0]
    logger.info(
        "Its page is at http://%s:%d/", f"[{address}]" if ":" in address else address, bound
    )
    return runner


def _on_sigterm(loop: asyncio.AbstractEventLoop) -> asyncio.Future[None]:
    terminated = loop.create_future()

    def terminate() -> None:
        loop.remove_signal_handler(signal.SIGTERM)  # a second one does not wait
        terminated.set_result(None)

    loop.add_signal_handler(signal.SIGTERM, terminate)
    return terminated
