"""A job's multiply-adds with weights, and how soon this CPU could do them at its peak."""

import collections
import math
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
from jaxnmt.model.families import weight_shapes
from jaxnmt.runtime.backends import CpuBackend
from jaxnmt.text.shortlist import Shortlist


class Work(NamedTuple):
    float32: int = 0
    int16: int = 0
    int8: int = 0


class Peak(NamedTuple):
    """Multiply-adds a second, on one core."""

    float32: float
    int16: float
    int8: float

    def seconds_for(self, work: Work) -> float:
        return sum(count / rate for count, rate in zip(work, self, strict=True))

    def __str__(self) -> str:
        rates = ", ".join(f"{rate / 1e9:.0f} in {name}" for name, rate in self._asdict().items())
        return f"One core's measured peak, in billions of multiply-adds a second: {rates}."


def measure_peak() -> Peak:
    """With the instructions that the kernels use here."""
    source = Path(__file__).with_name("peak.cc")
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

    work: collections.Counter[str] = collections.Counter()
    backend = loaded.engine.hardware.backend
    assert isinstance(backend, CpuBackend)
    for architecture in loaded.architectures:
        shapes = weight_shapes(architecture)
        work["int8"] += shapes[architecture.output_embedding][1] * int(rows @ classes)
        for name, shape in shapes.items():
            if name.endswith("/kernel") and name != "decoder/start/kernel":  # once a sentence
                uses = sum(map(len, sentences)) if _reads_source(name) else int(rows.sum())
                work[backend.form(architecture, name, shape)] += uses * math.prod(shape)
    return Work(**work)


def _classes(ids: list[Any], shortlist: Shortlist | None, every: int) -> int:
    if shortlist is None:
        return every
    chosen = shortlist.select(np.array([ids]), np.array([len(ids)]), shortlist.capacity(len(ids)))
    return int((chosen >= 0).sum())


def _reads_source(name: str) -> bool:
    return name.startswith("encoder") or "/attention/key/" in name or "/context/key_value/" in name
