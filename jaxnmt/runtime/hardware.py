"""Choosing the devices, threads and back end that a model runs on."""

import dataclasses

import jax

from jaxnmt.config.options import ModelOptions
from jaxnmt.errors import JaxnmtError
from jaxnmt.runtime import forks
from jaxnmt.runtime.backends import Backend, choose_backend
from jaxnmt.runtime.machine import cores

# XLA runs no more programs at once on a device. Past this, each batch takes several cores.
_MOST_CPU_LANES = 32


@dataclasses.dataclass(frozen=True)
class Hardware:
    devices: tuple[jax.Device, ...]
    threads: int
    backend: Backend

    @property
    def is_cpu(self) -> bool:
        return self.devices[0].platform == "cpu"

    @property
    def lanes(self) -> int:
        """How many batches run at once. A second on each GPU keeps it busy while the host works."""
        if self.is_cpu:
            return max(_cpu_lanes(self.threads), len(self.devices))
        return 2 * len(self.devices)

    def __str__(self) -> str:
        where = ", ".join(f"{device.device_kind} {device.id}" for device in self.devices)
        if self.is_cpu:
            where = f"{self.threads} CPU thread{'s' * (self.threads > 1)}"
        return f"{where}, backend {self.backend}, precision {self.backend.precision}"


def choose_hardware(options: ModelOptions) -> Hardware:
    """As in Marian, `cpu_threads` selects the CPU whatever `devices` says."""
    forks.check()
    if options.cpu_threads:
        devices = jax.local_devices(backend="cpu")[:1]
    else:
        present = jax.local_devices()
        if missing := [index for index in options.devices if index >= len(present)]:
            raise JaxnmtError(
                f"devices: there is no device {missing[0]}; "
                f"JAX sees {len(present)} ({present[0].device_kind})"
            )
        devices = [present[index] for index in dict.fromkeys(options.devices or (0,))]
    threads = min(options.cpu_threads or cores(), cores())
    backend = choose_backend(options.backend, options.precision, devices[0])
    return Hardware(tuple(devices), threads, backend)


def _cpu_lanes(threads: int) -> int:
    """Lanes take equal shares of the threads, so this many leaves the fewest over."""
    counts = range(_MOST_CPU_LANES, _MOST_CPU_LANES // 2 - 1, -1)
    return threads if threads <= _MOST_CPU_LANES else min(counts, key=lambda n: threads % n)
