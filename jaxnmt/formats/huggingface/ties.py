"""Which of a file's copies of an embedding to use, where its config says that they are one.

They need not be. Transformers' converter left noise in `lm_head` until 2024, and transformers 5
unties copies as it loads them, so that training moves them apart.
"""

import logging
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxnmt.formats.huggingface.family import CONFIG_NAME
from jaxnmt.formats.tensors import Tensors
from jaxnmt.model.transformer.architecture import TransformerArchitecture

log = logging.getLogger(__name__)

# Noise is nearly at right angles to anything, and fine-tuning leaves a copy's cosine near 1.
_LEAST_RELATED_COSINE = 0.2


class Embeddings(NamedTuple):
    """Names of tensors. Those that are tied have one name."""

    source: str
    target: str
    output: str


def names(prefix: str) -> tuple[str, ...]:
    """The shared one, and then the `Embeddings`."""
    inner = (
        f"{prefix}{x}.weight" for x in ("shared", "encoder.embed_tokens", "decoder.embed_tokens")
    )
    return *inner, "lm_head.weight"


def to_save(a: TransformerArchitecture, prefix: str) -> Embeddings:
    shared, source, target, output = names(prefix)
    if a.tie_source:
        source = target = shared
    return Embeddings(source, target, target if a.tie_output else output)


def stored(
    path: Path, a: TransformerArchitecture, prefix: str, tensors: Tensors, *, trust_output: bool
) -> Embeddings:
    """Each use has its own tensor if that is stored, and otherwise any that it is tied to."""
    shared, source, target, output = names(prefix)
    tied = [shared, target, source] if a.tie_source else [target]
    copies = [name for name in tied + [output] * a.tie_output if name in tensors] or tied

    def own(name: str) -> str:
        return name if name in tensors else copies[0]

    target = own(target)
    if a.tie_source and _are_equal(tensors, source := own(source), target):
        source = target
    elif a.tie_source:
        log.info("%s: %s and %s differ, so each side uses its own", path, source, target)

    if a.tie_output and _are_equal(tensors, output := own(output), target):
        output = target
    elif a.tie_output and not trust_output:
        if _cosine(tensors, output, target) >= _LEAST_RELATED_COSINE:
            log.info("%s: %s has drifted from %s, so both are used", path, output, target)
        else:
            message = "%s: %s is unrelated to %s, to which %s ties it; using the embedding"
            log.warning(message, path, output, target, CONFIG_NAME)
            output = target
    return Embeddings(source, target, output)


def _are_equal(tensors: Tensors, first: str, second: str) -> bool:
    if tensors[first] is tensors[second]:
        return True
    _, width = shape = tensors.matrix_shape(second)
    rows = (tensors.read_rows(name, width) for name in (first, second))
    return tensors[first].shape == shape and all(map(np.array_equal, *rows))


def _cosine(tensors: Tensors, first: str, second: str) -> float:
    _, width = shape = tensors.matrix_shape(second)
    if tensors[first].shape != shape:
        return 0.0
    products = np.zeros((2, 2))
    for pair in zip(*(tensors.read_rows(name, width) for name in (first, second)), strict=True):
        both = np.array(pair, np.float64).reshape(2, -1)
        products += both @ both.T
    return products[0, 1] / (math.sqrt(products[0, 0] * products[1, 1]) or 1)
