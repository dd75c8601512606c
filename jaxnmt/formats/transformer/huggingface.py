"""Hugging Face's `MarianMTModel`: its tensors, and the copies of them that some files hold."""

import dataclasses
import logging
from collections.abc import Collection
from pathlib import Path

import numpy as np
from jaxtyping import Float32

from jaxnmt.errors import JaxnmtError
from jaxnmt.formats.containers import pytorch, safetensors
from jaxnmt.formats.import_plan import ImportPlan
from jaxnmt.formats.metadata import Metadata, read_options
from jaxnmt.formats.tensors import Tensors
from jaxnmt.formats.transformer.huggingface_config import CONFIG_NAME, START_KEY, from_config
from jaxnmt.formats.weight_map import Part, WeightMap, to_tensors, under
from jaxnmt.model.architecture import Weights
from jaxnmt.model.transformer.architecture import Stack, TransformerArchitecture

log = logging.getLogger(__name__)

CONTAINERS = (safetensors.CONTAINER, pytorch.CONTAINER)

_SHARED, _OUTPUT, _BIAS = "model.shared.weight", "lm_head.weight", "final_logits_bias"
_SOURCE, _TARGET = (f"model.{side}.embed_tokens.weight" for side in ("encoder", "decoder"))
_POSITIONS = tuple(f"model.{side}.embed_positions.weight" for side in ("encoder", "decoder"))
_BFLOAT16_ROUNDING = 2**-8  # of values up to 1. A table may have passed through any float type.


def plan(path: Path, tensors: Tensors) -> ImportPlan:
    architecture = _configured(path)
    first, *copies = _target_embedding_names(architecture, tensors)
    for name in copies:
        if _is_copy(tensors, name, first):
            continue
        if name != _OUTPUT:
            raise JaxnmtError(f"{CONFIG_NAME} ties tensor {name!r} to {first!r}, but they differ")
        log.warning("%s: %s is not %s, as %s says; using both", path, name, first, CONFIG_NAME)
        architecture = dataclasses.replace(architecture, tie_output=False)
    tables = [name for name in _POSITIONS if name in tensors]
    for name in tables:
        _check_positions(tensors, name, architecture.width)
    weight_map = _build_weight_map(architecture, first, _BIAS if _BIAS in tensors else None)
    name, ignored = "Hugging Face MarianMTModel", copies + tables
    return ImportPlan("huggingface", name, architecture, weight_map, False, ignored)


def to_file(
    architecture: TransformerArchitecture, weights: Weights
) -> dict[str, Float32[np.ndarray, "..."]]:
    target_embedding = _SHARED if architecture.tie_source else _TARGET
    weight_map = _build_weight_map(architecture, target_embedding, _BIAS)
    tensors = to_tensors(weight_map, weights, flat_vectors=True)
    return tensors | {_BIAS: tensors[_BIAS][None]}


def _configured(path: Path) -> TransformerArchitecture:
    config_path, generation = path.with_name(CONFIG_NAME), path.with_name("generation_config.json")
    if not config_path.exists():
        raise JaxnmtError(f"a Hugging Face model needs its {CONFIG_NAME} beside it")
    config = read_options(config_path)
    if generation.exists():  # which transformers believes first
        start = read_options(generation).get(START_KEY)
        config = Metadata({START_KEY: start}).over(config.values)
    try:
        return from_config(config)
    except JaxnmtError as error:
        raise JaxnmtError(f"{CONFIG_NAME}: {error}") from None


def _target_embedding_names(a: TransformerArchitecture, stored: Collection[str]) -> list[str]:
    """A file may hold a tied matrix under any or all of its names."""
    names = ([_SHARED, _SOURCE] if a.tie_source else []) + [_TARGET] + [_OUTPUT] * a.tie_output
    return [name for name in names if name in stored] or names[:1]


def _is_copy(tensors: Tensors, name: str, original: str) -> bool:
    if tensors[name] is tensors[original]:
        return True
    _, width = shape = tensors.matrix_shape(original)
    ours, theirs = tensors.read_rows(name, width), tensors.read_rows(original, width)
    return tensors[name].shape == shape and all(map(np.array_equal, ours, theirs))


def _check_positions(tensors: Tensors, name: str, width: int) -> None:
    """Transformers would use a stored table, whereas we compute its usual values."""
    if tensors.matrix_shape(name)[1] != width:
        raise JaxnmtError(
            f"tensor {name!r} has shape {list(tensors[name].shape)}, not width {width}"
        )
    rates, start = 10000.0 ** (-np.arange(0, width, 2) / width), 0
    for rows in tensors.read_rows(name, width):
        angles = np.outer(np.arange(start, start + len(rows)), rates).astype(np.float32)
        if np.abs(rows - np.hstack([np.sin(angles), np.cos(angles)])).max() > _BFLOAT16_ROUNDING:
            raise JaxnmtError(
                f"tensor {name!r} is not the usual sinusoids; learned positions are not supported"
            )
        start += len(rows)


def _build_weight_map(
    a: TransformerArchitecture, target_embedding: str, output_bias: str | None
) -> WeightMap:
    weights = {
        "target_embedding": [Part(target_embedding, (a.target_vocab_size, a.width))],
        "output_bias": [Part(output_bias, (a.target_vocab_size,))],
    }
    if not a.tie_source:
        weights["source_embedding"] = [Part(_SOURCE, (a.source_vocab_size, a.width))]
    if not a.tie_output:
        weights["output_embedding"] = [Part(_OUTPUT, (a.target_vocab_size, a.width))]
    for side, stack in (("encoder", a.encoder), ("decoder", a.decoder)):
        for index in stack.layers:
            layer = _layer(side, stack, a.width, f"model.{side}.layers.{index}")
            weights |= under(f"{side}/layers/{index}", layer)
    return weights


def _layer(side: str, stack: Stack, width: int, prefix: str) -> WeightMap:
    def affine(names: list[str], inputs: int, outputs: int) -> WeightMap:
        shape = (inputs, outputs)
        return {
            "kernel": [Part(f"{prefix}.{x}.weight", shape, transposed=True) for x in names],
            "bias": [Part(f"{prefix}.{x}.bias", (outputs,)) for x in names],
        }

    def norm(name: str) -> WeightMap:
        return {
            "norm_after/scale": [Part(f"{prefix}.{name}_layer_norm.weight", (width,))],
            "norm_after/bias": [Part(f"{prefix}.{name}_layer_norm.bias", (width,))],
        }

    def attention(name: str, **maps: list[str]) -> WeightMap:
        weights = norm(name)
        for ours, theirs in (maps | {"out": ["out"]}).items():
            weights |= under(ours, affine([f"{name}.{x}_proj" for x in theirs], width, width))
        return weights

    (hidden,) = stack.hidden
    feed_forward = norm("final") | under("maps/0", affine(["fc1"], width, hidden))
    feed_forward |= under("maps/1", affine(["fc2"], hidden, width))
    own = attention("self_attn", qkv=["q", "k", "v"])
    weights = under("attention" if side == "encoder" else "history", own)
    if side == "decoder":
        weights |= under("context", attention("encoder_attn", query=["q"], key_value=["k", "v"]))
    return weights | under("feed_forward", feed_forward)
