"""The paper's fused-against-unfused table (Hoang et al. 2018, Table 3), on this machine's GPU."""

import argparse
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import pallas_kernels
from jaxnmt.ops import gpu_kernel, output
from jaxnmt.ops.gpu_kernel import PROJECTION, GpuKernel
from jaxnmt.ops.matmul import matmul
from jaxnmt.runtime.gpu_trial import Outcome, Step, Trial, TrialFailed, fastest_seconds

MULTIPLICATION = "Multiplication"


def measure(
    trial: Trial, kernels: Sequence[GpuKernel]
) -> tuple[dict[str, float], dict[str, float]]:
    """Seconds for each of the baseline's four passes, and for each way of fusing them."""
    ((rows, k, _),) = trial.steps
    layer, x, scope = trial.inputs("xla", rows)
    table, bias, banned = layer.table, layer.bias, scope.banned
    baseline: dict[str, float] = {}
    fused: dict[str, float] = {}

    def timed(times: dict[str, float], name: str, function: Callable[..., Any], *args: Any) -> Any:
        call = partial(jax.jit(function), *args)
        result = jax.block_until_ready(call())  # compiles
        times[name] = fastest_seconds(call, trial.timed_runs)
        return result

    def k_best(scores: jax.Array) -> tuple[jax.Array, jax.Array]:
        return output.top_columns(scores, k, scope)

    def left_to_xla(logits: jax.Array) -> tuple[jax.Array, jax.Array]:
        scores = logits + bias[None]
        best, ids = k_best(scores)
        return best - jax.nn.logsumexp(scores, axis=-1, keepdims=True), ids

    logits = timed(baseline, MULTIPLICATION, lambda x, table: matmul(x, table.T), x, table)
    scores = timed(baseline, "Add bias", jnp.add, logits, bias[None])
    scores = timed(baseline, "Softmax", jax.nn.log_softmax, scores)
    timed(baseline, "K-best extraction", k_best, scores)
    del scores

    log_probs, ids = timed(fused, "xla", left_to_xla, logits)
    expected = Outcome(np.asarray(log_probs), np.asarray(ids), 0)
    for kernel in kernels:
        top_k: Any = partial(pallas_kernels.top_k, lowering=kernel.name)
        operands = [logits]
        if kernel.name == PROJECTION:
            top_k, operands = pallas_kernels.projected_top_k, [x, table]
        top_k = partial(top_k, k=k, interpret=kernel.interpret)
        log_probs, ids = timed(fused, kernel.name, top_k, *operands, bias, banned)
        try:
            trial.compare([Outcome(np.asarray(log_probs), np.asarray(ids), 0)], [expected])
        except TrialFailed as failure:
            sys.exit(f"{kernel.name} {failure}")
    return baseline, fused


def table_rows(beam: int, baseline: dict[str, float], fused: dict[str, float]) -> list[str]:
    """Each fused time stands against the passes that it replaces."""
    rows = [f"| {beam} | {name} | {1e3 * time:.3f} | |" for name, time in baseline.items()]
    for name, time in fused.items():
        replaced = sum(baseline.values()) - (name != PROJECTION) * baseline[MULTIPLICATION]
        what = "All four" if name == PROJECTION else "Last three"
        cells = f"{1e3 * replaced:.3f} | {1e3 * time:.3f} ({time / replaced - 1:+.1%})"
        rows.append(f"| {beam} | {what}, {name} | {cells} |")
    return rows


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.gpu_fusion", description=__doc__)
    parser.add_argument("--beams", type=_positive, nargs="+", default=[1, 3, 9])
    parser.add_argument("--batch", type=_positive, default=1280, help="sentences")
    parser.add_argument("--classes", type=_positive, default=30_000)
    parser.add_argument("--width", type=_positive, default=256)
    parser.add_argument("--runs", type=_positive, default=20, help="of which the fastest counts")
    parser.add_argument(
        "--precision", choices=["float32", "float16", "bfloat16"], default="float32"
    )
    parser.add_argument("--interpret", choices=gpu_kernel.NAMES, help="a dry run, with no GPU")
    args = parser.parse_args(argv)
    if max(args.beams) > pallas_kernels.MAX_K:
        parser.error(f"the kernel serves beams of up to {pallas_kernels.MAX_K}")

    device = jax.local_devices()[0]
    kernels = gpu_kernel.candidates(device)
    if args.interpret:
        kernels = [GpuKernel(args.interpret, interpret=True)]
        print("Interpreted: these times say nothing about a GPU.")
    if not kernels:
        sys.exit(f"No kernel serves this {device.device_kind}: see docs/gpu.md")

    print(f"{device.device_kind}, JAX {jax.__version__}, {args.precision}")
    print(f"Milliseconds per step: {args.batch:,} sentences, {args.width} x {args.classes:,}\n")
    print("| Beam | Pass | Baseline | Fused |\n|--:|---|--:|--:|")
    for beam in args.beams:
        steps = (Step(args.batch * beam, beam),)
        trial = Trial(args.classes, args.width, args.precision, steps, args.runs)
        print(*table_rows(beam, *measure(trial, kernels)), sep="\n", flush=True)


def _positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not positive")
    return int(text)


if __name__ == "__main__":
    main()
