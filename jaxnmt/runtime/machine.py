"""Every question about the machine."""

import functools
import os
import platform
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # a command counts cores before JAX starts
    import jax


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def identify(device: "jax.Device") -> str:
    """What code compiled for this device may depend on."""
    host = [platform.machine()]
    try:
        with Path("/proc/cpuinfo").open() as lines:
            for line in iter(lambda: lines.readline().strip(), ""):  # the first processor's
                if line.startswith(("model", "cpu family", "flags", "Features", "CPU part")):
                    host.append(line)
    except OSError:
        host.append(platform.node())  # with its features unknown, trust no other machine
    return repr((host, device.id, device.device_kind, device.client.platform_version))
