"""Interprets the kernels, compiles them and the decoder for each card, and prints the figures."""

import argparse
import functools
import os
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
from jax import ShapeDtypeStruct as Shape

import pallas_kernels
from benchmarks.gpu_check.cards import CARDS, Kernel, Program, bytes_moved, compile_for
from jaxnmt.config.options import BatchOptions
from jaxnmt.formats import marian_architecture
from jaxnmt.formats.huggingface.bart import M2M_100
from jaxnmt.formats.huggingface.t5 import T5
from jaxnmt.formats.metadata import Metadata
from jaxnmt.model.architecture import Architecture, Weights
from jaxnmt.model.families import weight_shapes
from jaxnmt.ops import gpu_kernel, output
from jaxnmt.ops.gpu_kernel import GpuKernel
from jaxnmt.ops.output import GpuOutputLayer
from jaxnmt.runtime.gpu_trial import Step, Trial, TrialFailed
from jaxnmt.search.program import Batch, Prepared, Task, search_batch
from jaxnmt.search.shapes import Policy

# The paper's first system and its batch.
CLASSES, WIDTH, SENTENCES, BEAMS = 30_000, 256, 1280, (1, 5, 9)
_SOURCE_LENGTH = 32

_PAPER = {"type": "amun", "dim-vocabs": [CLASSES] * 2, "dim-emb": WIDTH, "dim-rnn": WIDTH}
_TRANSFORMER = {"type": "transformer", "enc-depth": 6, "tied-embeddings-all": True}
_OPUS_MT = _TRANSFORMER | {"dim-vocabs": [58_000] * 2, "dim-emb": 512, "dec-depth": 6}
_FIREFOX = _TRANSFORMER | {
    "dim-vocabs": [32_000] * 2,
    "dim-emb": 256,
    "dec-depth": 2,
    "dec-cell": "ssru",
    "transformer-decoder-autoreg": "rnn",
    "transformer-dim-ffn": 1536,
    "transformer-ffn-activation": "relu",
}
# These two have few layers, as more would only repeat them. Their other sizes are t5-small's and
# NLLB-200's.
_T5 = {"num_layers": 2}
_NLLB = {"vocab_size": 256_206, "encoder_layers": 1, "decoder_layers": 1}


class Decoder(NamedTuple):
    architecture: Architecture
    beams: tuple[int, ...]
    options: BatchOptions = BatchOptions()
    names_language: bool = False
    rungs: int | None = None  # the first so many of the ladder, as each takes long to compile


DECODERS = {
    "paper's GRU": Decoder(marian_architecture(_PAPER), BEAMS, BatchOptions(mini_batch=SENTENCES)),
    "Firefox (SSRU)": Decoder(marian_architecture(_FIREFOX), (1,)),
    "OPUS-MT (self-attention)": Decoder(marian_architecture(_OPUS_MT), (4,)),
    "T5": Decoder(T5.from_config(Metadata(_T5)), (4,), rungs=1),
    "NLLB, 256,206 classes": Decoder(
        M2M_100.from_config(Metadata(_NLLB)), (4,), names_language=True, rungs=1
    ),
}

Faults = Iterator[str]


def interpret() -> Faults:
    print(f"\nInterpreted, {CLASSES:,} classes, against XLA")
    cpu = jax.devices("cpu")[0]
    trial = Trial(CLASSES, WIDTH, "float32", (Step(8, 9), Step(8, 1, softmax=False)), timed_runs=1)
    expected = trial.run("xla", cpu)
    for name in gpu_kernel.NAMES:
        # Shards of several tiles, as a large batch has, at a cost that the interpreter can bear.
        with mock.patch("pallas_kernels.sharding._PROGRAMS", 32):
            outcomes = trial.run(GpuKernel(name, interpret=True), cpu)
        try:
            trial.compare(outcomes, expected)
            print(f"  {name} agrees")
        except TrialFailed as failure:
            yield f"{name} {failure}"


def output_layers(device: jax.Device) -> Faults:
    _row("program", "case", "registers", "shared B", "spilled B", "logits MB/step")
    for beam in BEAMS:
        rows = SENTENCES * beam
        best = functools.partial(output.best_classes, k=beam, softmax=beam > 1)
        ways: dict[str, Any] = {
            "unfused": ("xla", functools.partial(output.reference, k=beam)),
            "xla": ("xla", best),
        }
        ways |= {name: (GpuKernel(name), best) for name in gpu_kernel.NAMES}
        for name, (backend, way) in ways.items():
            layer, x, scope = Trial(CLASSES, WIDTH, "float32").inputs(backend, rows)
            program = compile_for(device, lambda m, x, s, f=way: f(m, x, scope=s), layer, x, scope)
            megabytes = f"{bytes_moved(program.hlo, rows * CLASSES) / 1e6:,.0f}"
            if backend == "xla":
                _row(name, f"beam {beam}", "", "", "", megabytes)
            else:
                yield from _kernel_row(name, f"beam {beam}", program, megabytes)


def extremes(device: jax.Device) -> Faults:
    """The longest list in 16 bits, and the narrowest tile, on vocabularies that fit no tile."""
    k = pallas_kernels.MAX_K
    for rows, classes, dtype in [(SENTENCES * k, 89_999, "float16"), (1, 1001, "bfloat16")]:
        for name in gpu_kernel.NAMES:
            kernel: Any = functools.partial(pallas_kernels.top_k, k=k, lowering=name)
            operands = [Shape((rows, classes), dtype)]
            if name == gpu_kernel.PROJECTION:
                kernel = functools.partial(pallas_kernels.projected_top_k, k=k)
                operands = [Shape((rows, WIDTH), "float32"), Shape((classes, WIDTH), dtype)]
            vectors = Shape((classes,), "float32"), Shape((classes,), "bool")
            program = compile_for(device, kernel, *operands, *vectors)
            yield from _kernel_row(name, f"k {k}, {rows:,} x {classes:,} {dtype}", program)


def decoders(device: jax.Device) -> Faults:
    """The programs that `jaxnmt decode` runs, with the preferred kernel."""
    name = pallas_kernels.lowerings(device.compute_capability)[0]
    for model, decoder in DECODERS.items():
        for beam in decoder.beams:
            program = _compiled(device, decoder, beam, name)
            yield from _kernel_row(f"decoder, {name}", f"{model}, beam {beam}", program)


def _compiled(device: jax.Device, decoder: Decoder, beam: int, kernel: str) -> Program:
    architecture, classes = decoder.architecture, decoder.architecture.target_vocab_size
    shapes = {"output_bias": (classes,)} | weight_shapes(architecture)
    weights: Weights = {name: Shape(shape, "float32") for name, shape in shapes.items()}
    table, bias = weights[architecture.output_embedding], weights["output_bias"]
    model = Prepared(weights, GpuOutputLayer(table, bias, GpuKernel(kernel, required=True)))
    policy = Policy.choose(decoder.options, beam, False, False, [architecture])
    sentences, steps = policy.sentences(_SOURCE_LENGTH, policy.window), 3 * _SOURCE_LENGTH
    lengths = np.zeros(sentences, np.int32)
    words = np.zeros((_SOURCE_LENGTH, sentences, 1), np.int32)
    languages = lengths if decoder.names_language else None
    batch = Batch(words, lengths, lengths, np.zeros(classes, bool), languages=languages)
    task = Task((architecture,), (1.0,), eos=0, beam=beam, scores=beam > 1)
    ladder = policy.ladder(sentences, steps)[: decoder.rungs]
    search = functools.partial(search_batch, task, ladder, steps)
    return compile_for(device, search, (model,), batch, xla_may_spill=False)


def _kernel_row(name: str, case: str, program: Program, megabytes: str = "") -> Faults:
    """The most that any of our kernels in the program takes."""
    if not program.kernels:
        yield f"{name} has no kernel at {case}"
        return
    most = Kernel(*map(max, zip(*program.kernels, strict=True)))
    _row(name, case, *most, megabytes)
    if most.spilled_bytes:
        yield f"{name} spills at {case}"


def _row(*cells: object) -> None:
    print("  {:<18} {:<34} {:>9} {:>9} {:>9} {:>15}".format(*cells).rstrip(), flush=True)


def check(part: str) -> Faults:
    if part == "interpret":
        yield from interpret()
        return
    print(f"\nCompiled for {part} ({CARDS[part].name}), JAX {jax.__version__}, batch {SENTENCES:,}")
    device = CARDS[part].device()
    for stage in (output_layers, extremes, decoders):
        yield from stage(device)


def passes(part: str) -> bool:
    """Checks in a new process, because Mosaic keeps to the first architecture it compiles for."""
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1"}
    command = [sys.executable, "-m", "benchmarks.gpu_check", part]
    child = subprocess.run(command, env=environment, capture_output=True, text=True)
    print(child.stdout, end="", flush=True)
    if child.returncode:  # Otherwise its stderr is only the compilers' chatter.
        print(f"{child.stderr}\ngpu-check FAILED at {part}", file=sys.stderr)
    return not child.returncode


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.gpu_check", description=__doc__)
    parser.add_argument("part", nargs="?", choices=["interpret", *CARDS], help="default: all")
    if part := parser.parse_args().part:
        faults = list(check(part))
        print(*(f"FAILED: {fault}\n" for fault in faults), sep="", end="")
        return 1 if faults else 0

    with ThreadPoolExecutor() as pool:
        if not passes("interpret") or not all(pool.map(passes, CARDS)):
            return 1
    print("\ngpu-check passed: compiled with no spills, and interpreted. Nothing ran on a GPU.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
