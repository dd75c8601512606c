"""Trying a back end of the output layer on a device, in a process of its own.

A GPU compiler that fails may abort its process, and a kernel that faults ruins the CUDA context.
"""

import dataclasses
import os
import pickle
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxnmt.ops.gpu_kernel import GpuKernel
from jaxnmt.ops.output import GpuOutputLayer, OutputLayer, Scope, best_classes

_PATIENCE_SECONDS = 600
_TOLERANCE = 1e-4  # on log-probabilities


class Step(NamedTuple):
    rows: int
    k: int
    softmax: bool = True


class Outcome(NamedTuple):
    log_probs: Float[np.ndarray, "rows k"]
    ids: Int[np.ndarray, "rows k"]
    seconds: float


class TrialFailed(Exception):
    """The message is one line, and continues a sentence about the back end."""


@dataclasses.dataclass(frozen=True)
class Trial:
    classes: int
    width: int
    dtype: str
    # Few rows exercise the kernel's narrow tiles and many shards. Many rows decide the time.
    steps: tuple[Step, ...] = (
        *(Step(1, 1), Step(6, 3), Step(12, 12), Step(32, 16)),
        *(Step(1280, 1, softmax=False), Step(1280, 5), Step(1280, 12)),
    )
    timed_runs: int = 5

    def run(self, backend: str | GpuKernel, device: jax.Device) -> list[Outcome]:
        """Runs the steps in this process."""
        outcomes = []
        for rows, k, softmax in self.steps:
            with jax.default_device(device), jax.enable_x64(False):
                layer, x, scope = self.inputs(backend, rows)
                step = jax.jit(partial(best_classes, k=k, softmax=softmax))
                call = partial(step, layer, x, scope=scope)
                log_probs, ids = map(np.asarray, call())
                outcomes.append(Outcome(log_probs, ids, fastest_seconds(call, self.timed_runs)))
        return outcomes

    def run_apart(self, backend: str | GpuKernel, device: jax.Device) -> list[Outcome]:
        """`run` in a child process."""
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(sys.path),
            "XLA_PYTHON_CLIENT_PREALLOCATE": "false",  # the parent may hold most of the memory
        }
        try:
            with tempfile.TemporaryDirectory() as directory:
                result = Path(directory, "outcomes")
                subprocess.run(
                    [sys.executable, "-P", "-c", f"import {__name__} as m; m._child()"],
                    input=pickle.dumps((self, backend, device.platform, device.id, result)),
                    env=environment,
                    capture_output=True,
                    timeout=_PATIENCE_SECONDS,
                    check=True,
                )
                return pickle.loads(result.read_bytes())
        except subprocess.TimeoutExpired:
            raise TrialFailed(f"did not finish in {_PATIENCE_SECONDS} seconds") from None
        except subprocess.CalledProcessError as error:
            lines = error.stderr.decode(errors="replace").splitlines()
            cause = next((x for x in reversed(lines) if "error" in x.lower()), "no message")
            raise TrialFailed(f"failed with status {error.returncode}: {cause[:300]}") from None
        except OSError as error:
            raise TrialFailed(f"could not be started: {error}") from None

    def inputs(self, backend: str | GpuKernel, rows: int) -> tuple[OutputLayer, jax.Array, Scope]:
        """Inputs whose logits are exact in any order of summation, so that ids must be equal.

        Every class has twins, which tie with it. `x` has more bits than TF32 keeps.
        """
        rng = np.random.default_rng(0)
        distinct = rng.integers(-1, 2, (-(-self.classes // 3), self.width), np.int8)
        table = np.float32(0.25) * distinct[rng.integers(len(distinct), size=self.classes)]
        bias = rng.integers(0, 2, self.classes).astype(np.float32)
        banned = rng.random(self.classes) < 0.1
        bias[[0, -1]], banned[[0, -1]] = 8, (True, False)  # both ends weigh on every row
        x = rng.integers(-4096, 4097, (rows, self.width)).astype(np.float32) / 4096
        put = jax.device_put
        layer = OutputLayer(put(table.astype(jnp.dtype(self.dtype))), put(bias))
        if isinstance(backend, GpuKernel):
            layer = GpuOutputLayer(layer.table, layer.bias, backend)
        return layer, put(x), Scope(*put((np.ones(rows, bool), np.zeros(rows, np.int32), banned)))

    def compare(self, outcomes: list[Outcome], expected: list[Outcome]) -> None:
        """Raises unless every step agrees with XLA's."""
        for step, got, want in zip(self.steps, outcomes, expected, strict=True):
            real = want.log_probs > -np.inf
            close = np.allclose(got.log_probs, want.log_probs, rtol=0, atol=_TOLERANCE)
            if not close or (got.ids != want.ids)[real].any():
                raise TrialFailed(f"disagrees with XLA on the {step.k} best of {step.rows} rows")


def fastest_seconds(call: Callable[[], object], runs: int) -> float:
    return min(timeit.repeat(lambda: jax.block_until_ready(call()), number=1, repeat=runs))


def _child() -> None:
    trial, backend, platform, device_id, result = pickle.load(sys.stdin.buffer)
    (device,) = (d for d in jax.local_devices(backend=platform) if d.id == device_id)
    result.write_bytes(pickle.dumps(trial.run(backend, device)))
