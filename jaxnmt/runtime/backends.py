"""Choosing a back end, and preparing a model's weights for it."""

import dataclasses
import logging
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

import cpu_kernels
from jaxnmt.errors import JaxnmtError
from jaxnmt.model.architecture import Architecture, Weights
from jaxnmt.ops import gpu_kernel
from jaxnmt.ops.attention import CpuVector
from jaxnmt.ops.gpu_kernel import GpuKernel
from jaxnmt.ops.matmul import CpuMatrix
from jaxnmt.ops.output import OutputLayer
from jaxnmt.ops.table import Table, as_floats
from jaxnmt.runtime import gpu_choice
from jaxnmt.search.program import Prepared

logger = logging.getLogger(__name__)

_HALF = ("float16", "bfloat16")
_MOST_PACKERS = 4  # by then, the screen alone takes as long as all the rest

# Below this many classes the output layer costs too little for a screen to save anything.
LEAST_SCREENED_CLASSES = 2048


@dataclasses.dataclass(frozen=True)
class Backend:
    name: str
    precision: str
    # The choice among a GPU's kernels waits for the model, at whose sizes they are tried.
    kernels: tuple[GpuKernel, ...] = ()
    device: jax.Device | None = None

    def prepare(
        self, architecture: Architecture, weights: Weights, *, listed: bool, threads: int = 1
    ) -> Prepared:
        """Converts the weights on the host, emptying `weights` so that no second copy builds up.

        `listed` says that the output layer will be given shortlists.
        """
        table, bias = weights[architecture.output_embedding], weights["output_bias"]
        names, arena = list(weights), cpu_kernels.Arena()
        with ThreadPoolExecutor(min(threads, _MOST_PACKERS), "jaxnmt-packer") as pool:
            screen = pool.submit(self._screen, table, bias, listed)
            converted = pool.map(lambda name: self._convert(name, weights.pop(name), arena), names)
            ready = dict(zip(names, converted, strict=True))
        table = ready[architecture.output_embedding]
        backend: str | GpuKernel = self.name
        if self.kernels and self.device:
            backend = gpu_choice.choose(self.kernels, table, self.device, listed=listed) or "xla"
        return Prepared(ready, OutputLayer(table, bias, screen.result(), backend))

    def _screen(self, table: Table, bias: Float[np.ndarray, " classes"], listed: bool) -> Any:
        large = len(bias) >= LEAST_SCREENED_CLASSES
        screened = self.precision == "int8" or (self.precision == "auto" and large)
        if self.name == "cpu" and screened:
            return cpu_kernels.pack_screen(table, bias, listed=listed)
        return None

    def _convert(self, name: str, weight: Any, arena: cpu_kernels.Arena) -> Any:
        if self.precision == "int8" and "embedding" in name:
            return weight
        weight = as_floats(weight)
        if self.name == "cpu" and name.endswith("/kernel"):
            return cpu_kernels.pack_matrix(weight, self._form(weight), arena)
        if self.name == "cpu" and name.endswith("/attention/vector"):
            return CpuVector(weight)
        if self.precision in _HALF and weight.ndim == 2:
            if np.abs(weight).max() > float(jnp.finfo(self.precision).max):
                raise JaxnmtError(f"the weight {name} is too large for {self.precision}")
            return weight.astype(jnp.dtype(self.precision))
        return weight

    def _form(self, matrix: Float[np.ndarray, "inputs outputs"]) -> cpu_kernels.Form:
        if self.precision == "auto":
            return cpu_kernels.fastest_float_form(matrix)
        return "int8" if self.precision == "int8" else "float32"


def for_cpu_training(weights: Weights) -> Weights:
    """The same arrays, marked so that the model runs on the C++ kernels that have gradients."""

    def marked(name: str, weight: Any) -> Any:
        if name.endswith("/kernel"):
            return CpuMatrix(weight)
        return CpuVector(weight) if name.endswith("/attention/vector") else weight

    return {name: marked(name, weight) for name, weight in weights.items()}


def choose_backend(requested: str, precision: str, device: jax.Device) -> Backend:
    """`auto` takes the fastest back end that works here. A named one works, or raises."""
    obstacle = _why_not_cpu(precision, device)
    if requested == "cpu" and obstacle:
        raise JaxnmtError(f"backend cpu: the C++ kernels cannot serve, as {obstacle}")
    if requested in ("auto", "cpu") and not obstacle:
        return Backend("cpu", precision)
    if precision == "int8":
        reason = obstacle or f"the back end is {requested}"
        raise JaxnmtError(f"precision int8 needs the C++ kernels, but {reason}")
    if requested == "auto" and (kernels := gpu_kernel.candidates(device)):
        return Backend(requested, precision, tuple(kernels), device)
    if requested in gpu_kernel.NAMES:
        return Backend(requested, precision, (gpu_kernel.named(requested, device),), device)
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
