"""Lanes: each runs one batch at a time, on a device that holds the weights."""

import collections
import contextlib
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import jax
import numpy as np
from jaxlib import xla_client

from jaxnmt.runtime import memory
from jaxnmt.runtime.hardware import Hardware
from jaxnmt.runtime.programs import Program, Programs
from jaxnmt.search.beam import Trellis
from jaxnmt.search.program import Batch, Prepared

Result = TypeVar("Result")


class Engine:
    """Whole batches run side by side, which keeps cores busier than splitting one batch does."""

    def __init__(self, models: tuple[Prepared, ...], hardware: Hardware) -> None:
        self.hardware = hardware
        self._threads = ThreadPoolExecutor(hardware.lanes, "jaxnmt")  # enough to fill the lanes
        self.usage: collections.Counter[str] = collections.Counter()
        with memory.reported():
            placed = {device: jax.device_put(models, device) for device in hardware.devices}
        self.programs = Programs(placed, hardware.backend.compiler_options, hardware.threads)
        self._counting = threading.Lock()
        self._free_lanes: queue.SimpleQueue[int] = queue.SimpleQueue()
        for lane in range(hardware.lanes):
            self._free_lanes.put(lane)

    def submit(
        self,
        work: Callable[..., Result],
        *arguments: object,
        after: Program | None = None,
        here: bool = False,
    ) -> Future[Result]:
        """Does the work once a program is ready, and holds no thread until then.

        With `here`, the caller's own thread waits and works.
        """
        outcome: Future[Result] = Future()
        ready = after and after.ready()

        def attempt() -> None:
            with _failing(outcome):
                if ready:
                    ready.result()
                outcome.set_result(work(*arguments))

        def start(_: object = None) -> None:
            with _failing(outcome):
                self._threads.submit(attempt)

        if here:
            attempt()
        elif ready:
            ready.add_done_callback(start)
        else:
            start()
        return outcome

    def run(self, program: Program, batch: Batch) -> Trellis:
        """Searches one batch, once the program is ready and a lane is free."""
        found = None
        while not found:  # twice only if the cache held a program that does not run
            program.ready().result()
            with self._lane() as device, jax.enable_x64(False):
                found = jax.tree.map(np.asarray, program.run(batch, device))
        trellis, usage = found
        with self._counting:
            self.usage.update(live=int(usage.live), held=int(usage.held))
            self.usage[str(device)] += 1
        return trellis

    @contextlib.contextmanager
    def _lane(self) -> Iterator[jax.Device]:
        hardware = self.hardware
        with contextlib.ExitStack() as stack:
            lane = self._free_lanes.get()
            stack.callback(self._free_lanes.put, lane)
            if hardware.is_cpu:  # where XLA runs the programs of one stream in turn
                stack.enter_context(xla_client.execution_stream_id(1 + lane))
            stack.enter_context(hardware.backend.sharing(hardware.threads))
            yield hardware.devices[lane % len(hardware.devices)]


@contextlib.contextmanager
def _failing(outcome: Future[Result]) -> Iterator[None]:
    """Hands whatever is raised to the one who waits."""
    try:
        with memory.reported():
            yield
    except BaseException as error:
        outcome.set_exception(error)
