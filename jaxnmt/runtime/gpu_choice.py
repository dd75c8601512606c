"""Choosing among a GPU's kernels: none is used until it has agreed with XLA on that device."""

import dataclasses
import importlib
import json
import logging
import re
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Shaped

from jaxnmt.errors import JaxnmtError
from jaxnmt.ops.gpu_kernel import GpuKernel
from jaxnmt.runtime import cache
from jaxnmt.runtime.gpu_trial import Outcome, Trial, TrialFailed

logger = logging.getLogger(__name__)

# Failures that say more about the moment than about the kernel.
_PASSING = re.compile("RESOURCE_EXHAUSTED|out.of.memory|could not be started|status -9:", re.I)


class Verdict(NamedTuple):
    speed_up: float = 0.0  # over XLA
    failure: str | None = None


def choose(
    kernels: Sequence[GpuKernel],
    table: Shaped[np.ndarray, "classes width"],
    device: jax.Device,
    *,
    listed: bool,
) -> GpuKernel | None:
    """The kernel for an output layer of this shape and type, or None for XLA."""
    if listed:
        for kernel in kernels:
            kernel.decline("a shortlist")
        return None

    verdicts = _verdicts(kernels, Trial(len(table), table.shape[1], table.dtype.name), device)
    usable = {}
    for kernel, (speed_up, failure) in verdicts.items():
        if failure and kernel.required:
            raise JaxnmtError(f"backend {kernel.name} {failure}")
        if failure:
            logger.warning("Not using the %s kernel, which %s", kernel.name, failure)
            continue
        logger.info("The %s kernel agrees with XLA, at %.2f times its speed", kernel.name, speed_up)
        if kernel.required or speed_up > 1:
            usable[kernel] = speed_up

    best = max(usable, key=usable.__getitem__, default=None)
    logger.info("Output layer on %s: %s", device.device_kind, best.name if best else "xla")
    if best and best.name == "mosaic":
        # A cached program is never traced, but still needs the runtime that this import sets up.
        importlib.import_module("pallas_kernels.mosaic")
    return best


def _verdicts(
    kernels: Sequence[GpuKernel], trial: Trial, device: jax.Device
) -> dict[GpuKernel, Verdict]:
    """Each kernel's verdict, remembered for as long as code, JAX and card stay the same."""

    def entry(kernel: GpuKernel) -> str:
        return cache.key(device, trial, dataclasses.replace(kernel, required=False))

    verdicts = {k: Verdict(*json.loads(kept)) for k in kernels if (kept := cache.read(entry(k)))}
    if not (untried := [kernel for kernel in kernels if kernel not in verdicts]):
        return verdicts

    logger.info("Checking the GPU kernels against XLA; later runs will not need to")
    try:
        expected = trial.run_apart("xla", device)
    except TrialFailed as failure:
        return verdicts | dict.fromkeys(untried, Verdict(failure=f"is unchecked: XLA {failure}"))
    for kernel in untried:
        verdicts[kernel] = verdict = _judge(kernel, trial, device, expected)
        if not _PASSING.search(verdict.failure or ""):
            cache.write(entry(kernel), json.dumps(verdict).encode())
    return verdicts


def _judge(kernel: GpuKernel, trial: Trial, device: jax.Device, expected: list[Outcome]) -> Verdict:
    try:
        outcomes = trial.run_apart(kernel, device)
        trial.compare(outcomes, expected)
    except TrialFailed as failure:
        return Verdict(failure=str(failure))
    return Verdict(sum(o.seconds for o in expected) / sum(o.seconds for o in outcomes))
