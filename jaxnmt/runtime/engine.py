"""Lanes: threads that each run one batch at a time, on a device that holds the weights."""

import collections
import contextlib
import dataclasses
import functools
import itertools
import logging
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias

import jax
import numpy as np
from jaxlib import xla_client

import cpu_kernels
from jaxnmt.errors import JaxnmtError
from jaxnmt.ops.gpu_kernel import GpuKernel
from jaxnmt.runtime import cache
from jaxnmt.runtime.hardware import Hardware
from jaxnmt.search.beam import Trellis, Usage
from jaxnmt.search.program import Batch, Prepared, Task, search_batch
from jaxnmt.search.shapes import Shape

logger = logging.getLogger(__name__)

# The C++ kernels leave XLA only small operations, which its libraries and threads slow down.
_BESIDE_CPU_KERNELS = {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}

Program: TypeAlias = functools.partial[tuple[Trellis, Usage]]  # compiled, and given its weights

_lane = threading.local()


def _number_lane(numbers: Iterator[int]) -> None:
    _lane.number = next(numbers)


class Engine:
    """Whole batches run side by side, which keeps cores busier than splitting one batch does."""

    def __init__(self, models: tuple[Prepared, ...], hardware: Hardware) -> None:
        self.hardware = hardware
        self.lanes = ThreadPoolExecutor(
            hardware.lanes, "jaxnmt", _number_lane, (itertools.count(),)
        )
        self.usage: collections.Counter[str] = collections.Counter()
        self._models = {device: jax.device_put(models, device) for device in hardware.devices}
        self._programs: dict[object, Program] = {}
        self._compiling: dict[object, threading.Lock] = {}
        self._counting = threading.Lock()

    def run(self, task: Task, shape: Shape, batch: Batch) -> Trellis:
        """Searches one batch. Call it from one of `lanes`."""
        device = self.hardware.devices[_lane.number % len(self.hardware.devices)]
        with jax.enable_x64(False):
            program = self._program(task, shape, batch, device)
            with self._own_stream():
                trellis, usage = jax.tree.map(np.asarray, program(batch))
        with self._counting:
            self.usage.update(live=int(usage.live), held=int(usage.held))
            self.usage[str(device)] += 1
        return trellis

    def _program(self, task: Task, shape: Shape, batch: Batch, device: jax.Device) -> Program:
        key = task, shape, batch.forced is None, batch.shortlists is None, device
        with self._compiling.setdefault(key, threading.Lock()):
            if key not in self._programs:
                self._programs[key] = self._compile(
                    task, shape, batch, device, self._models[device]
                )
            return self._programs[key]

    def _compile(
        self,
        task: Task,
        shape: Shape,
        batch: Batch,
        device: jax.Device,
        models: tuple[Prepared, ...],
    ) -> Program:
        static = task, shape.ladder, shape.steps
        tuning = _BESIDE_CPU_KERNELS if self.hardware.backend.name == "cpu" else {}
        try:
            compiled = cache.compiled(search_batch, static, (models, batch), device, tuning)
            return functools.partial(compiled, models)
        except Exception as error:
            # A GPU kernel that passed its trial may yet fail at a shape that was not tried.
            kernel = models[0].output.backend
            if not isinstance(kernel, GpuKernel) or isinstance(error, JaxnmtError):
                raise
            reason = str(error).partition("\n")[0]
            failure = f"{kernel.name} does not compile for {shape.ladder[0]} rows: {reason}"
            if kernel.required:
                raise JaxnmtError(f"backend {failure}") from error
            logger.warning("Using XLA, as the kernel %s", failure)
        plain = [m._replace(output=dataclasses.replace(m.output, backend="xla")) for m in models]
        return self._compile(task, shape, batch, device, tuple(plain))

    @contextlib.contextmanager
    def _own_stream(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            if self.hardware.is_cpu:  # where XLA runs the programs of one stream in turn
                stack.enter_context(xla_client.execution_stream_id(1 + _lane.number))
            if self.hardware.backend.name == "cpu":
                stack.enter_context(cpu_kernels.share_threads(self.hardware.threads))
            yield
