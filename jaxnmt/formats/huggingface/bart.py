"""The types that descend from BART, and share its names: Marian, M2M-100 (so NLLB), and mBART."""

import dataclasses
from typing import Any

import numpy as np

from jaxnmt.errors import JaxnmtError
from jaxnmt.formats.huggingface.family import (
    START_KEY,
    Family,
    activation,
    activation_name,
    word_id,
)
from jaxnmt.formats.metadata import Metadata
from jaxnmt.formats.tensors import Tensors
from jaxnmt.formats.transformer.marian_options import check_width
from jaxnmt.formats.weight_map import Part, WeightMap, under
from jaxnmt.model.transformer.architecture import LearnedPositions, Stack, TransformerArchitecture

_SIDES = {"encoder": "source", "decoder": "target"}
_PRE_NORM: dict[str, Any] = {"before": "n", "after": "a", "after_stack": "n"}
_MBART_FIRST_POSITION = 2
_BFLOAT16_ROUNDING = 2**-8  # of values up to 1. A table may have passed through any float type.
# Each changes Marian's network unless it has this value. They date from when its class was BART's.
_MARIAN_FIXED = {
    "normalize_before": False,
    "normalize_embedding": False,
    "add_final_layer_norm": False,
    "do_blenderbot_90_layernorm": False,
    "static_position_embeddings": True,
}


def _marian(config: Metadata) -> TransformerArchitecture:
    for key, value in _MARIAN_FIXED.items():
        config.only(key, value)
    defaults = {"vocab_size": 58101, START_KEY: 58100, "share_encoder_decoder_embeddings": True}
    config = config.over(defaults)
    shared = config.flag("share_encoder_decoder_embeddings")
    words = config.size("vocab_size")
    a = _common(config, words if shared else config.size("decoder_vocab_size", words))
    return dataclasses.replace(a, tie_source=shared, slowest_position_wave="approached")


def _marian_config(a: TransformerArchitecture) -> dict[str, object]:
    return _common_config(a) | {
        "decoder_vocab_size": a.target_vocab_size,
        "share_encoder_decoder_embeddings": a.tie_source,
    }


def _m2m_100(config: Metadata) -> TransformerArchitecture:
    defaults = {"vocab_size": 128112, "activation_function": "relu", "scale_embedding": True}
    config = config.over({**defaults, START_KEY: 2})
    a = _common(config, config.size("vocab_size"))
    pad = word_id(config, "pad_token_id", 1, a.target_vocab_size)
    config.require(START_KEY, a.start_word != pad, "other than pad_token_id, which has no position")
    return dataclasses.replace(a, **_PRE_NORM, first_position=pad + 1, output_bias=False)


def _m2m_100_config(a: TransformerArchitecture) -> dict[str, object]:
    return _common_config(a) | {"pad_token_id": a.first_position - 1}


def _mbart(config: Metadata) -> TransformerArchitecture:
    config = config.over({"vocab_size": 50265, START_KEY: config.get("bos_token_id", 0)})
    rows = _MBART_FIRST_POSITION + config.size("max_position_embeddings", 1024)
    return dataclasses.replace(
        _common(config, config.size("vocab_size")),
        **_PRE_NORM,
        before_stack="n",
        positions=LearnedPositions(rows),
        first_position=_MBART_FIRST_POSITION,
    )


def _mbart_config(a: TransformerArchitecture) -> dict[str, object]:
    return _common_config(a) | {"max_position_embeddings": a.max_tokens}


def _common(config: Metadata, target_words: int) -> TransformerArchitecture:
    width = config.size("d_model", 1024)

    def stack(side: str) -> Stack:
        heads = config.size(f"{side}_attention_heads", 16)
        check_width(width, heads, "d_model", f"{side}_attention_heads")
        layers = tuple(range(config.depth(f"{side}_layers", 12)))
        return Stack(layers, heads, (config.size(f"{side}_ffn_dim", 4096),))

    return TransformerArchitecture(
        source_vocab_size=config.size("vocab_size"),
        target_vocab_size=target_words,
        width=width,
        encoder=stack("encoder"),
        decoder=stack("decoder"),
        activation=activation(config, "activation_function", "gelu"),
        tie_source=True,
        tie_output=config.over({"tie_word_embeddings": True}).flag("tie_word_embeddings"),
        epsilon=1e-5,
        scale_embeddings=config.flag("scale_embedding"),
        start_word=word_id(config, START_KEY, None, target_words),
    )


def _common_config(a: TransformerArchitecture) -> dict[str, object]:
    config: dict[str, object] = {
        "vocab_size": a.source_vocab_size,
        "d_model": a.width,
        "activation_function": activation_name(a.activation),
        "scale_embedding": a.scale_embeddings,
        "tie_word_embeddings": a.tie_output,
        START_KEY: a.start_word,
    }
    for side, stack in (("encoder", a.encoder), ("decoder", a.decoder)):
        config[f"{side}_layers"] = len(stack.layers)
        config[f"{side}_attention_heads"] = stack.heads
        config[f"{side}_ffn_dim"] = max(stack.hidden, default=a.width)
    return config


def _weight_map(a: TransformerArchitecture) -> WeightMap:
    weights: WeightMap = {}
    for side, stack in (("encoder", a.encoder), ("decoder", a.decoder)):
        prefix = f"model.{side}"
        if isinstance(a.positions, LearnedPositions):
            table = Part(f"{prefix}.embed_positions.weight", (a.positions.rows, a.width))
            weights[f"{_SIDES[side]}_positions/table"] = [table]
        if a.before_stack:
            weights |= under(f"{side}/norm_before", _norm(a, f"{prefix}.layernorm_embedding"))
        if a.after_stack:
            weights |= under(f"{side}/norm_after", _norm(a, f"{prefix}.layer_norm"))
        for index in stack.layers:
            layer = _layer(a, side, stack, f"{prefix}.layers.{index}")
            weights |= under(f"{side}/layers/{index}", layer)
    return weights


def _layer(a: TransformerArchitecture, side: str, stack: Stack, prefix: str) -> WeightMap:
    def affine(names: list[str], inputs: int, outputs: int) -> WeightMap:
        shape = (inputs, outputs)
        return {
            "kernel": [Part(f"{prefix}.{x}.weight", shape, transposed=True) for x in names],
            "bias": [Part(f"{prefix}.{x}.bias", (outputs,)) for x in names],
        }

    def norm(name: str) -> WeightMap:
        ours = "norm_before" if a.before else "norm_after"
        return under(ours, _norm(a, f"{prefix}.{name}_layer_norm"))

    def attention(name: str, **maps: list[str]) -> WeightMap:
        weights = norm(name)
        for ours, theirs in (maps | {"out": ["out"]}).items():
            weights |= under(ours, affine([f"{name}.{x}_proj" for x in theirs], a.width, a.width))
        return weights

    (hidden,) = stack.hidden
    feed_forward = norm("final") | under("maps/0", affine(["fc1"], a.width, hidden))
    feed_forward |= under("maps/1", affine(["fc2"], hidden, a.width))
    own = attention("self_attn", qkv=["q", "k", "v"])
    weights = under("attention" if side == "encoder" else "history", own)
    if side == "decoder":
        weights |= under("context", attention("encoder_attn", query=["q"], key_value=["k", "v"]))
    return weights | under("feed_forward", feed_forward)


def _norm(a: TransformerArchitecture, name: str) -> WeightMap:
    return {
        "scale": [Part(f"{name}.weight", (a.width,))],
        "bias": [Part(f"{name}.bias", (a.width,))],
    }


def _marian_sinusoids(a: TransformerArchitecture, tensors: Tensors) -> list[str]:
    """Transformers would use a stored table, whereas we compute its usual values."""
    names = (f"model.{side}.embed_positions.weight" for side in _SIDES)
    stored = [name for name in names if name in tensors]
    for name in stored:
        _check_sinusoids(tensors, name, a.width)
    return stored


def _check_sinusoids(tensors: Tensors, name: str, width: int) -> None:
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


def _m2m_100_sinusoids(a: TransformerArchitecture, tensors: Tensors) -> list[str]:
    """Older releases of transformers saved them. Today's computes them, whatever is stored."""
    return [f"model.{side}.embed_positions.weights" for side in _SIDES]


MARIAN = Family(
    ("MarianMTModel",), "model.", _marian, _marian_config, _weight_map, _marian_sinusoids
)
M2M_100 = Family(
    ("M2M100ForConditionalGeneration",),
    "model.",
    _m2m_100,
    _m2m_100_config,
    _weight_map,
    _m2m_100_sinusoids,
)
MBART = Family(("MBartForConditionalGeneration",), "model.", _mbart, _mbart_config, _weight_map)
