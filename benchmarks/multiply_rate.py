"""A job's multiply-adds with weights, and how soon this CPU could do them at its peak."""

import os
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cpu_kernels import instruction_set, instruction_sets
from jaxnmt import Translator
from jaxnmt.loading.codecs import codecs
from jaxnmt.model.architecture import Architecture
from jaxnmt.model.families import weight_shapes
from jaxnmt.text.shortlist import Shortlist


class Work(NamedTuple):
    float32: int
    int8: int


class Peak(NamedTuple):
    """Multiply-adds a second, on one core."""

    float32: float
    int8: float

    def seconds_for(self, work: Work) -> float:
        return work.float32 / self.float32 + work.int8 / self.int8

    def __str__(self) -> str:
        rates = (
            f"{self.float32 / 1e9:.0f} billion float32 or {self.int8 / 1e9:.0f} billion eight-bit"
        )
        return f"One core's measured peak: {rates} multiply-adds a second."


def measure_peak() -> Peak:
    """With the instructions that the kernels use here."""
    source = Path(__file__).with_name("paper") / "peak.cc"
    compiler = [os.environ.get("CXX", "c++"), *instruction_sets.compiler_flags(instruction_set())]
    with tempfile.TemporaryDirectory() as directory:
        subprocess.run([*compiler, source, "-o", f"{directory}/peak"], check=True)
        return Peak(*map(float, subprocess.check_output(f"{directory}/peak").split()))


def count(options: Mapping[str, Any], sources: Sequence[str], outputs: Sequence[str]) -> Work:
    """With no padding, and a full beam for as many steps as each translation has tokens.

    The output layer counts as eight-bit, since its screen is.
    """
    translator = Translator.load(**options)
    loaded, settled = translator._loaded, translator._options
    source, target = codecs(loaded, settled)
    end = loaded.source_vocabularies[0].eos
    sentences = [[*source.encode(line), end] for line in sources]
    factor = settled.search.max_length_factor
    steps = [
        min(len(target.encode(line)) + 1, factor * len(ids))
        for line, ids in zip(outputs, sentences, strict=True)
    ]
    rows = settled.search.beam_size * np.array(steps)
    classes = [_classes(ids, loaded.shortlist, len(target.vocabulary)) for ids in sentences]

    layers = output = 0
    for architecture in loaded.architectures:
        per_token, per_row, per_class = _products(architecture)
        layers += per_token * sum(map(len, sentences)) + per_row * int(rows.sum())
        output += per_class * int(rows @ classes)
    if loaded.engine.hardware.backend.precision == "int8":
        return Work(0, layers + output)
    return Work(layers, output)


def _classes(ids: list[Any], shortlist: Shortlist | None, every: int) -> int:
    if shortlist is None:
        return every
    chosen = shortlist.select(np.array([ids]), np.array([len(ids)]), shortlist.capacity(len(ids)))
    return int((chosen >= 0).sum())


def _products(architecture: Architecture) -> tuple[int, int, int]:
    """Multiply-adds for a source token, for a decoder's row, and for a class in that row."""
    shapes = weight_shapes(architecture)
    per_token = per_row = 0
    for name, shape in shapes.items():
        if not name.endswith("/kernel") or name == "decoder/start/kernel":  # once a sentence
            continue
        if name.startswith("encoder") or "/attention/key/" in name or "/context/key_value/" in name:
            per_token += int(np.prod(shape))
        else:
            per_row += int(np.prod(shape))
    return per_token, per_row, shapes[architecture.output_embedding][1]
