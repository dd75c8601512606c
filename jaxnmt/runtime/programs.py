"""The compiled searches of a set of models. Compiling has threads of its own, and holds no lane."""

import functools
import logging
import threading
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeAlias

import jax

from jaxnmt.errors import JaxnmtError, Uncompiled
from jaxnmt.ops.output import GpuOutputLayer
from jaxnmt.runtime import cache, memory
from jaxnmt.search.beam import Trellis, Usage
from jaxnmt.search.program import Batch, Prepared, Task, search_batch
from jaxnmt.search.shapes import Shape

logger = logging.getLogger(__name__)

# Each takes some hundred megabytes, and tracing holds the interpreter, so more would gain little.
_MOST_COMPILERS = 2

Program: TypeAlias = functools.partial[tuple[Trellis, Usage]]  # compiled, and given its weights


class _Key(NamedTuple):
    task: Task
    shape: Shape
    inputs: object  # which of a batch's optional arrays there are
    device: jax.Device


class Programs:
    def __init__(
        self, models: Mapping[jax.Device, tuple[Prepared, ...]], tuning: dict[str, Any], cores: int
    ) -> None:
        self.ready: dict[_Key, Program] = {}
        self._models, self._tuning = models, tuning
        self._compilers = ThreadPoolExecutor(min(cores, _MOST_COMPILERS), "jaxnmt-compiler")
        self._compiling: dict[_Key, Future[None]] = {}
        self._loading: dict[_Key, threading.Lock] = {}
        self._sought: set[_Key] = set()  # in the cache, which gets one chance
        self._unproven: dict[Program, cache.Entry] = {}  # from the cache, and yet to run
        self._lock = threading.Lock()

    def run(
        self, task: Task, shape: Shape, batch: Batch, device: jax.Device
    ) -> tuple[Trellis, Usage]:
        """Runs to the end, or raises `Uncompiled`."""
        key = _Key(task, shape, jax.tree.structure(batch), device)
        if program := self.ready.get(key) or self._load(key, batch):
            try:
                # NumPy would abort the process on reading a result that has failed.
                with memory.reported():
                    result = jax.block_until_ready(program(batch))
                self._unproven.pop(program, None)
                return result
            except jax.errors.JaxRuntimeError as error:
                if not (entry := self._unproven.get(program)):
                    raise
                logger.info("Compiling again, as a cached program does not run: %s", error)
                self._drop(key, program, entry)
        raise Uncompiled(functools.partial(self._start, key, batch))

    def _load(self, key: _Key, batch: Batch) -> Program | None:
        with self._loading.setdefault(key, threading.Lock()):
            if key not in self._sought:
                self._sought.add(key)
                entry, weights = self._entry(key, self._models[key.device], batch)
                if compiled := entry.load():
                    program = functools.partial(compiled, weights)
                    self._unproven[program] = entry
                    self.ready[key] = program
            return self.ready.get(key)

    def _drop(self, key: _Key, program: Program, entry: cache.Entry) -> None:
        with self._lock:
            if self.ready.get(key) is program:  # another lane may have failed on it first
                del self.ready[key]
                entry.drop()

    def _start(self, key: _Key, batch: Batch) -> Future[None]:
        with self._lock:
            if key not in self._compiling or self._compiling[key].done():
                self._compiling[key] = self._compilers.submit(self._make_ready, key, batch)
            return self._compiling[key]

    def _make_ready(self, key: _Key, batch: Batch) -> None:
        if key not in self.ready:
            with memory.reported(), jax.enable_x64(False):
                self.ready[key] = self._compile(key, self._models[key.device], batch)
            memory.give_back()

    def _compile(self, key: _Key, models: tuple[Prepared, ...], batch: Batch) -> Program:
        try:
            entry, weights = self._entry(key, models, batch)
            return functools.partial(entry.compile(), weights)
        except Exception as error:
            # A GPU kernel that passed its trial may yet fail at a shape that was not tried.
            layer = models[0].output
            if not isinstance(layer, GpuOutputLayer) or isinstance(error, JaxnmtError):
                raise
            kernel, reason = layer.kernel, str(error).partition("\n")[0]
            failure = f"{kernel.name} does not compile for {key.shape.ladder[0]} rows: {reason}"
            if kernel.required:
                raise JaxnmtError(f"backend {failure}") from error
            logger.warning("Using XLA, as the kernel %s", failure)
        plain = [m._replace(output=m.output.plain()) for m in models]
        return self._compile(key, tuple(plain), batch)

    def _entry(
        self, key: _Key, models: tuple[Prepared, ...], batch: Batch
    ) -> tuple[cache.Entry, list[jax.Array]]:
        """And the weights as its program takes them: flat, or every call would walk their tree."""
        weights, tree = jax.tree.flatten(models)
        static = key.task, key.shape.ladder, key.shape.steps, tree
        return cache.Entry(_search, static, (weights, batch), key.device, self._tuning), weights


def _search(
    task: Task,
    ladder: tuple[int, ...],
    steps: int,
    tree: jax.tree_util.PyTreeDef,
    weights: list[jax.Array],
    batch: Batch,
) -> tuple[Trellis, Usage]:
    return search_batch(task, ladder, steps, jax.tree.unflatten(tree, weights), batch)
