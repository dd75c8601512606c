"""Choosing a back end, and preparing a model's weights for it."""

import contextlib
import dataclasses
import logging
import math
import mmap
import tempfile
from concurrent.futures import ThreadPoolExecutor
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

import cpu_kernels
from jaxnmt.errors import JaxnmtError
from jaxnmt.formats.weight_map import Unread
from jaxnmt.model.architecture import Architecture, Role, Weights, role_of
from jaxnmt.ops import gpu_kernel
from jaxnmt.ops.attention import CpuVector
from jaxnmt.ops.gpu_kernel import GpuKernel
from jaxnmt.ops.matmul import CpuMatrix
from jaxnmt.ops.output import CpuOutputLayer, GpuOutputLayer, OutputLayer
from jaxnmt.ops.table import Quantised, Table, as_floats
from jaxnmt.runtime import gpu_choice
from jaxnmt.search.program import Prepared

logger = logging.getLogger(__name__)

_HALF: dict[str, tuple[Role, ...]] = {  # the weights that each of these precisions applies to
    "float16": ("matrix", "embedding"),
    "bfloat16": ("matrix", "embedding", "outlier matrix"),
}
_MOST_PACKERS = 4  # by then, the screen alone takes as long as all the rest

# Below this many classes the output layer costs too little for a screen to save anything.
LEAST_SCREENED_CLASSES = 2048
# Each row is rounded anew, which only a matrix of some size repays.
_LEAST_INT16_SIDE = 256
# At int8, an embedding of so many values would be much of the memory, and is kept in bfloat16.
_LEAST_HALVED_TABLE = 100_000_000
# Outliers grow with the model. Up to t5-small's size they cost no more than other rounding does.
_MOST_UNREFINED = 512 * 2048


@dataclasses.dataclass(frozen=True)
class Backend:
    """Plain XLA, and what any back end may be asked. It gives weights the types that choose ops."""

    name: str
    precision: str

    skips_dead_rows: ClassVar[bool] = False
    has_int8: ClassVar[bool] = False
    compiler_options: ClassVar[dict[str, Any]] = {}  # which a program can do without

    def __str__(self) -> str:
        return self.name

    def sharing(self, threads: int) -> contextlib.AbstractContextManager[object]:
        """Within this, a batch shares so many threads with the others that are running."""
        return contextlib.nullcontext()

    def prepare(
        self,
        architecture: Architecture,
        weights: Weights,
        *,
        listed: bool,
        may_score: bool = False,
        threads: int = 1,
    ) -> Prepared:
        """Converts the weights on the host, emptying `weights` so that no second copy builds up.

        `listed` says that the output layer will be given shortlists, and `may_score` that
        `Prepared.exact` will be used.
        """
        arena = cpu_kernels.Arena()
        weights.setdefault("output_bias", np.zeros(architecture.target_vocab_size, np.float32))

        exact: Weights = {}

        def converted(name: str) -> Any:
            weight = weights.pop(name)
            if self._halves(role_of(architecture, name, weight.shape), weight.shape):
                return _halved(weight, arena)
            weight = weight.read() if isinstance(weight, Unread) else weight
            result = self._convert(architecture, name, weight, arena)
            if may_score and getattr(result, "form", None) == "int16":
                exact[name] = cpu_kernels.pack_matrix(as_floats(weight), "float32")
            return result

        def output_layer() -> OutputLayer:
            table = converted(architecture.output_embedding)
            return self._output_layer(table, converted("output_bias"), listed)

        names = [x for x in weights if x not in (architecture.output_embedding, "output_bias")]
        with ThreadPoolExecutor(min(threads, _MOST_PACKERS), "jaxnmt-packer") as pool:
            making = pool.submit(output_layer)
            ready = dict(zip(names, pool.map(converted, names), strict=True))
        output = making.result()
        ready |= {architecture.output_embedding: output.table, "output_bias": output.bias}
        return Prepared(ready, output, _stowed(exact))

    def for_training(self, architecture: Architecture, weights: Weights) -> Prepared:
        """The same arrays, marked so that the model runs on this back end and has gradients."""
        table = weights[architecture.output_embedding]
        bias = weights.get("output_bias", jnp.zeros(len(table)))
        return Prepared(weights, OutputLayer(table, bias))

    def _halves(self, role: Role, shape: tuple[int, ...]) -> bool:
        huge = role == "embedding" and math.prod(shape) >= _LEAST_HALVED_TABLE
        return huge and self.precision == "int8"

    def _convert(self, a: Architecture, name: str, weight: Any, arena: cpu_kernels.Arena) -> Any:
        weight = as_floats(weight)
        if role_of(a, name, weight.shape) in _HALF.get(self.precision, ()):
            if np.abs(weight).max() > float(jnp.finfo(self.precision).max):
                raise JaxnmtError(f"the weight {name} is too large for {self.precision}")
            return weight.astype(jnp.dtype(self.precision))
        return weight

    def _output_layer(self, table: Table, bias: Any, listed: bool) -> OutputLayer:
        return OutputLayer(table, bias)


@dataclasses.dataclass(frozen=True)
class GpuBackend(Backend):
    """XLA, with a Pallas kernel in the output layer."""

    # The choice among them waits for the model, at whose sizes they are tried.
    kernels: tuple[GpuKernel, ...]
    device: jax.Device

    def _output_layer(self, table: Table, bias: Any, listed: bool) -> OutputLayer:
        kernel = gpu_choice.choose(self.kernels, as_floats(table), self.device, listed=listed)
        return GpuOutputLayer(table, bias, kernel) if kernel else OutputLayer(table, bias)


@dataclasses.dataclass(frozen=True)
class CpuBackend(Backend):
    """The C++ kernels."""

    skips_dead_rows = True
    has_int8 = True
    # They leave XLA only small operations, which its libraries and threads slow down.
    compiler_options: ClassVar[dict[str, Any]] = {
        "xla_cpu_experimental_ynn_fusion_type": "",
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
        "xla_cpu_use_fusion_emitters": False,  # the older emitters compile in less time and memory
    }

    def __str__(self) -> str:
        return f"{self.name} ({cpu_kernels.instruction_set()})"

    def sharing(self, threads: int) -> contextlib.AbstractContextManager[object]:
        return cpu_kernels.share_threads(threads)

    def for_training(self, architecture: Architecture, weights: Weights) -> Prepared:
        marks = {"matrix": CpuMatrix, "outlier matrix": CpuMatrix, "attention vector": CpuVector}

        def marked(name: str, weight: Any) -> Any:
            mark = marks.get(role_of(architecture, name, weight.shape))
            return mark(weight) if mark else weight

        output = super().for_training(architecture, weights).output
        ready = {name: marked(name, weight) for name, weight in weights.items()}
        return Prepared(ready, CpuOutputLayer(output.table, output.bias))

    def _convert(self, a: Architecture, name: str, weight: Any, arena: cpu_kernels.Arena) -> Any:
        role = role_of(a, name, weight.shape)
        if role == "embedding" and self.precision == "int8":
            return weight
        quantised, weight = isinstance(weight, Quantised), as_floats(weight)
        if role in ("matrix", "outlier matrix"):
            form = self.form(a, name, weight.shape, quantised=quantised)
            return cpu_kernels.pack_matrix(weight, form, arena)
        return CpuVector(weight) if role == "attention vector" else weight

    def form(
        self, a: Architecture, name: str, shape: tuple[int, ...], *, quantised: bool = False
    ) -> cpu_kernels.Form:
        """In which this matrix is multiplied. It is `quantised` if its file has eight bits."""
        if self.precision == "int8":
            outliers = role_of(a, name, shape) == "outlier matrix"
            return "refined int8" if outliers and math.prod(shape) > _MOST_UNREFINED else "int8"
        # These change more lines than `auto` may. The fast way to run the second kind is int8.
        delicate = "outlier matrix" in a.roles.values() or quantised
        pays = cpu_kernels.has_fast_int16() and not delicate
        wanted = self.precision == "int16" or (self.precision == "auto" and pays)
        return "int16" if wanted and min(shape) >= _LEAST_INT16_SIDE else "float32"

    def _output_layer(self, table: Table, bias: Any, listed: bool) -> OutputLayer:
        large = len(bias) >= LEAST_SCREENED_CLASSES
        if self.precision == "int8" or (self.precision != "float32" and large):
            screen: Any = cpu_kernels.pack_screen(table, bias, listed=listed)
            return CpuOutputLayer(table, bias, screen)
        return CpuOutputLayer(table, bias)


def _stowed(weights: Weights) -> Weights:
    """Mapped from a nameless file, if one can be written, so they take no memory until used."""
    arrays, tree = jax.tree.flatten(weights)
    if not arrays:
        return weights
    try:
        with tempfile.TemporaryFile() as file:
            file.writelines(arrays)
            file.flush()
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except OSError:
        return weights
    ends = np.cumsum([array.size for array in arrays])
    return jax.tree.unflatten(tree, np.split(np.frombuffer(mapped, np.uint8), ends[:-1]))


def _halved(table: Table | Unread, arena: cpu_kernels.Arena) -> Table:
    """In memory that JAX takes without a copy. Eight-bit integers stay as they are."""
    if isinstance(table, Unread):
        return table.read(jnp.bfloat16)
    if isinstance(table, Quantised):
        return table
    halved = arena.zeros(2 * table.size).view(jnp.bfloat16).reshape(table.shape)
    halved[...] = table
    return halved


def choose_backend(requested: str, precision: str, device: jax.Device) -> Backend:
    """`auto` takes the fastest back end that works here. A named one works, or raises."""
    obstacle = _why_not_cpu(precision, device)
    if requested == "cpu" and obstacle:
        raise JaxnmtError(f"backend cpu: the C++ kernels cannot serve, as {obstacle}")
    if requested in ("auto", "cpu") and not obstacle:
        return CpuBackend("cpu", precision)
    if precision in ("int16", "int8"):
        reason = obstacle or f"the back end is {requested}"
        raise JaxnmtError(f"precision {precision} needs the C++ kernels, but {reason}")
    if requested == "auto" and (kernels := gpu_kernel.candidates(device)):
        return GpuBackend(requested, precision, tuple(kernels), device)
    if requested in gpu_kernel.NAMES:
        return GpuBackend(requested, precision, (gpu_kernel.named(requested, device),), device)
    if requested == "auto" and device.platform == "cpu":
        level = logging.INFO if precision in _HALF else logging.WARNING
        logger.log(level, "Using plain XLA, which is slower than the C++ kernels: %s", obstacle)
    return Backend("xla", precision)


def _why_not_cpu(precision: str, device: jax.Device) -> str | None:
    if device.platform != "cpu":
        return f"the device is a {device.device_kind}"
    if precision in _HALF:
        return f"they have no {precision} mode"
    try:
        cpu_kernels.load()
    except cpu_kernels.BadChoice as reason:
        raise JaxnmtError(str(reason)) from None
    except cpu_kernels.Unavailable as reason:
        return str(reason)
    return None
