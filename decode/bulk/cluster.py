"""Starting or joining a Dask cluster, and keeping it busy."""

import contextlib
import logging
import os
import pkgutil
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

import dask
import distributed

from jaxnmt.errors import JaxnmtError

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

_SETTINGS: dict[str, Any] = {
    "distributed.admin.large-graph-warning-threshold": "1 TB",  # shards travel inside tasks
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,  # malloc as in decode
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "logging": {"distributed": "critical"},
}


@contextlib.contextmanager
def connect(address: str | None, workers: int, threads: int) -> Iterator[distributed.Client]:
    """To the scheduler at `address`, or else to a new one on this machine's loopback."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            cluster = address or stack.enter_context(_local_cluster(workers, threads))
            client = stack.enter_context(distributed.Client(cluster))
        except (OSError, ValueError, RuntimeError) as error:
            what = f"--scheduler {address}: cannot connect" if address else "cannot start workers"
            raise JaxnmtError(f"{what}: {error}") from None
        try:
            if address:
                _check_installed(f"the scheduler at {address}", client.run_on_scheduler)
                _check_installed(f"a worker of {address}", client.run)
            if not client.nthreads():
                logger.info("Waiting for workers")
            yield client
        except distributed.KilledWorker:
            raise JaxnmtError(
                "workers keep dying on one task, perhaps for lack of memory; "
                "the same command resumes"
            ) from None
        except (CancelledError, distributed.comm.CommClosedError):
            raise JaxnmtError("the scheduler is gone; the same command resumes") from None


def as_finished(
    client: distributed.Client,
    function: Callable[..., Result],
    tasks: Iterator[tuple[int, tuple[Any, ...]]],
) -> Iterator[tuple[int, Result]]:
    """Calls `function` with each task's arguments, reading only two tasks ahead for each worker."""
    running: dict[distributed.Future, int] = {}
    while True:
        room = 2 * max(1, len(client.nthreads())) - len(running)  # workers come and go
        for _, (number, arguments) in zip(range(room), tasks, strict=False):
            running[client.submit(function, *arguments, pure=False, priority=-number)] = number
        if not running:
            return
        with contextlib.suppress(TimeoutError):  # to look for new workers
            distributed.wait(list(running), timeout=5, return_when="FIRST_COMPLETED")
        for future in [future for future in running if future.done()]:
            yield running.pop(future), future.result()


def _check_installed(where: str, run: Callable[..., object]) -> None:
    """Dask unpickles tasks on its scheduler too. This one needs only the standard library."""
    try:
        run(pkgutil.resolve_name, "jaxnmt:__version__")
    except ImportError as error:
        raise JaxnmtError(f"{where} cannot import jaxnmt ({error}); install it there too") from None


@contextlib.contextmanager
def _local_cluster(workers: int, threads: int) -> Iterator[distributed.LocalCluster]:
    # After Ctrl-C, multiprocessing's helper process would complain of what it then tidies up.
    filters = [os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker"]
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))
    with distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",  # Dask always opens this port; it gets no routes
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,  # a model cannot be spilled, and pausing for it would be for ever
        silence_logs=logging.CRITICAL,
    ) as cluster:
        yield cluster
