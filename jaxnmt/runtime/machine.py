"""Every question about the machine."""

import functools
import math
import os
import platform
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # a command counts cores before JAX starts
    import jax

_PROCESS = Path("/proc/self")


def cores() -> int:
    """Those that we may run on, within the container's quota. Part of a core counts as one."""
    return min([_allowed_cores(), *map(math.ceil, _quotas(_PROCESS))])


def xla_threads() -> int:
    """The size that XLA gives its pool. It knows nothing of quotas."""
    asked = (os.environ.get(name, "") for name in ("PJRT_NPROC", "NPROC"))
    return next((int(count) for count in asked if count.isdecimal()), _allowed_cores())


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


def _allowed_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _quotas(process: Path) -> Iterator[float]:
    """In cores, for each control group that limits the process."""
    for group in _control_groups(process):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
            match [word for name in names for word in _read(group / name).split()]:
                case [quota, period] if quota.isdecimal() and int(quota):  # not "max" or -1
                    yield int(quota) / int(period)


def _control_groups(process: Path) -> Iterator[Path]:
    """The directories of the process's groups for the CPU, and of all above them."""
    groups = {}
    for line in _read(process / "cgroup").splitlines():
        if match := re.fullmatch(r"\d+:(|(?:[^:]*,)?cpu(?:,[^:]*)?):(.*)", line):
            groups["cgroup" if match[1] else "cgroup2"] = Path(match[2])
    for line in _read(process / "mountinfo").splitlines():
        mount, _, file_system = (part.split() for part in line.partition(" - "))
        if file_system and (group := groups.get(file_system[0])):
            root, directory = mount[3:5]  # a container may see only its own part of the tree
            inside = group.relative_to(root) if group.is_relative_to(root) else Path()
            yield from (directory / level for level in (inside, *inside.parents))


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
