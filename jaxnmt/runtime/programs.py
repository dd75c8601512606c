"""The compiled searches of a set of models. Compiling has threads of its own, and holds no lane."""

import functools
import logging
import threading
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeAlias

import jax

from jaxnmt.errors import JaxnmtError
from jaxnmt.ops.output import GpuOutputLayer
from jaxnmt.runtime import cache, memory
from jaxnmt.search.beam import Trellis, Usage
from jaxnmt.search.program import Batch, Prepared, Task, search_batch
from jaxnmt.search.shapes import Shape

logger = logging.getLogger(__name__)

# Each takes some hundred megabytes, and tracing holds the interpreter, so more would gain little.
_MOST_COMPILERS = 2

_Models: TypeAlias = tuple[Prepared, ...]
_Code: TypeAlias = functools.partial[tuple[Trellis, Usage]]  # compiled, and given its weights


class _Shared(NamedTuple):
    models: Mapping[jax.Device, _Models]
    tuning: dict[str, Any]
    compilers: ThreadPoolExecutor


class Programs:
    def __init__(
        self, models: Mapping[jax.Device, _Models], tuning: dict[str, Any], cores: int
    ) -> None:
        compilers = ThreadPoolExecutor(min(cores, _MOST_COMPILERS), "jaxnmt-compiler")
        self._shared = _Shared(models, tuning, compilers)
        self.known: dict[object, Program] = {}

    def get(self, task: Task, shape: Shape, example: Batch) -> "Program":
        """The one program for batches with this one's optional arrays. It may not be ready."""
        key = task, shape, jax.tree.structure(example)
        return self.known.setdefault(key, Program(self._shared, task, shape, example))


class Program:
    """The search of one shape of batch, on every device."""

    def __init__(self, shared: _Shared, task: Task, shape: Shape, example: Batch) -> None:
        self.code: dict[jax.Device, _Code] = {}
        self._shared, self._task, self._shape = shared, task, shape
        self._batch = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), example)
        self._unproven: dict[_Code, cache.Entry] = {}  # from the cache, and yet to run
        self._ready: Future[None] | None = None
        self._lock = threading.Lock()

    def ready(self) -> Future[None]:
        """Takes it from the cache, or else has it compiled. Asking after a failure tries again."""
        with self._lock:
            if self._ready is None:
                self._load()
                self._ready = Future()
                self._ready.set_result(None)
            if self._ready.done() and len(self.code) < len(self._shared.models):
                self._ready = self._shared.compilers.submit(self._compile)
            return self._ready

    def run(self, batch: Batch, device: jax.Device) -> tuple[Trellis, Usage] | None:
        """None if what the cache gave does not run. The program is then no longer ready."""
        if not (code := self.code.get(device)):
            return None
        try:
            with memory.reported():  # NumPy would abort the process on reading a failed result
                result = jax.block_until_ready(code(batch))
        except jax.errors.JaxRuntimeError as error:
            if not (entry := self._unproven.get(code)):
                raise
            logger.info("Compiling again, as a cached program does not run: %s", error)
            with self._lock:
                if self.code.get(device) is code:  # another lane may have failed on it first
                    del self.code[device]
                    entry.drop()
            return None
        self._unproven.pop(code, None)
        return result

    def _load(self) -> None:
        for device, models in self._shared.models.items():
            with memory.reported(), jax.enable_x64(False):
                entry, weights = self._entry(device, models)
                if compiled := entry.load():
                    self.code[device] = functools.partial(compiled, weights)
                    self._unproven[self.code[device]] = entry

    def _compile(self) -> None:
        for device, models in self._shared.models.items():
            if device not in self.code:
                with memory.reported(), jax.enable_x64(False):
                    self.code[device] = self._compiled(device, models)
        memory.give_back()

    def _compiled(self, device: jax.Device, models: _Models) -> _Code:
        try:
            entry, weights = self._entry(device, models)
            return functools.partial(entry.compile(), weights)
        except Exception as error:
            # A GPU kernel that passed its trial may yet fail at a shape that was not tried.
            layer = models[0].output
            if not isinstance(layer, GpuOutputLayer) or isinstance(error, JaxnmtError):
                raise
            kernel, reason = layer.kernel, str(error).partition("\n")[0]
            failure = f"{kernel.name} does not compile for {self._shape.ladder[0]} rows: {reason}"
            if kernel.required:
                raise JaxnmtError(f"backend {failure}") from error
            logger.warning("Using XLA, as the kernel %s", failure)
        return self._compiled(device, tuple(m._replace(output=m.output.plain()) for m in models))

    def _entry(self, device: jax.Device, models: _Models) -> tuple[cache.Entry, list[jax.Array]]:
        """And the weights as its program takes them: flat, or every call would walk their tree."""
        weights, tree = jax.tree.flatten(models)
        static = self._task, self._shape.ladder, self._shape.steps, tree
        arguments = weights, self._batch
        return cache.Entry(_search, static, arguments, device, self._shared.tuning), weights


def _search(
    task: Task,
    ladder: tuple[int, ...],
    steps: int,
    tree: jax.tree_util.PyTreeDef,
    weights: list[jax.Array],
    batch: Batch,
) -> tuple[Trellis, Usage]:
    return search_batch(task, ladder, steps, jax.tree.unflatten(tree, weights), batch)
