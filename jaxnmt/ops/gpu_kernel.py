"""The Pallas kernel as a back end of the output layer."""

import dataclasses
from functools import partial
from typing import get_args

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

import pallas_kernels
from jaxnmt.errors import JaxnmtError
from jaxnmt.ops.matmul import matmul

PROJECTION = "triton-projection"
NAMES = (*get_args(pallas_kernels.Lowering), PROJECTION)


@dataclasses.dataclass(frozen=True)
class GpuKernel:
    name: str
    required: bool = False  # named by the user, so XLA may not stand in for it
    interpret: bool = False

    def serves(self, k: int) -> bool:
        if k > pallas_kernels.MAX_K:
            self.decline(f"a beam-size over {pallas_kernels.MAX_K}")
        return k <= pallas_kernels.MAX_K

    def decline(self, work: str) -> None:
        """Leaves this work to XLA, if it may."""
        if self.required:
            raise JaxnmtError(f"backend {self.name} cannot serve {work}; use auto or xla")

    def best_classes(
        self,
        x: Float[Array, "rows width"],
        table: Float[Array, "classes width"],
        bias: Float[Array, " classes"],
        banned: Bool[Array, " classes"],
        k: int,
        softmax: bool,
    ) -> tuple[Float[Array, "rows k"], Int[Array, "rows k"]]:
        if self.name == PROJECTION:
            top_k = partial(pallas_kernels.projected_top_k, x, table)
            argmax = partial(pallas_kernels.projected_argmax, x, table)
        else:
            logits = matmul(x, table.T)
            top_k = partial(pallas_kernels.top_k, logits, lowering=self.name)
            argmax = partial(pallas_kernels.argmax, logits, lowering=self.name)
        if softmax:
            return top_k(bias, banned, k, interpret=self.interpret)
        ids = argmax(bias, banned, interpret=self.interpret)[:, None]
        return jnp.where(banned[ids] | (bias[ids] == -jnp.inf), -jnp.inf, jnp.float32(0)), ids


def candidates(device: jax.Device) -> list[GpuKernel]:
    """The kernels that should work on this device, in order of preference."""
    # JAX compiles Mosaic for one kind of card per process, and one card's trial speaks for all.
    if device.platform != "gpu" or len({d.device_kind for d in device.client.local_devices()}) > 1:
        return []
    names: list[str] = [*pallas_kernels.lowerings(device.compute_capability)]
    return [GpuKernel(name) for name in names + [PROJECTION] * ("triton" in names)]


def named(name: str, device: jax.Device) -> GpuKernel:
    for kernel in candidates(device):
        if kernel.name == name:
            return dataclasses.replace(kernel, required=True)
    raise JaxnmtError(
        f"backend {name} cannot serve this {device.device_kind} under JAX {jax.__version__}: it "
        "needs NVIDIA cards all of one kind, Ampere or later (mosaic before JAX 0.12: Hopper)"
    )
