"""Marian's `type: transformer`, which OPUS-MT's and Firefox's models are too."""

import dataclasses
import logging
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
from jaxtyping import Float32

from jaxnmt.errors import JaxnmtError
from jaxnmt.formats.import_plan import ImportPlan
from jaxnmt.formats.metadata import Metadata, marian_options_path, read_options
from jaxnmt.formats.tensors import METADATA, Tensors
from jaxnmt.formats.transformer.marian_options import (
    first_decoder_layer,
    transformer_architecture,
    transformer_options,
)
from jaxnmt.formats.weight_map import Part, WeightMap, to_tensors, under
from jaxnmt.model.architecture import Weights
from jaxnmt.model.transformer.architecture import Stack, TransformerArchitecture

log = logging.getLogger(__name__)

OWN_TENSORS = r"^encoder_l\d+_self_W[qkv]$"


def plan(path: Path, tensors: Tensors, metadata: Metadata | None) -> ImportPlan:
    options = metadata or _options_beside(path)
    if options.get("dim-vocabs") in (None, [0, 0]):  # Marian then goes by the vocabularies
        names = ["Wemb"] * 2 if "Wemb" in tensors else ["encoder_Wemb", "decoder_Wemb"]
        sizes = [tensors.matrix_shape(name)[0] for name in names]
        options = Metadata({**options.values, "dim-vocabs": sizes})
    architecture = transformer_architecture(options.values)
    architecture = dataclasses.replace(architecture, guided=_is_guided(path, options, tensors))
    _warn_of_changed_equations(path, options, architecture)
    weight_map = build_weight_map(
        architecture,
        tensors,
        first_decoder_number=first_decoder_layer(options),
        output_bias=not options.flag("output-omit-bias"),
    )
    return ImportPlan("marian", "Marian transformer", architecture, weight_map, inferred=False)


def can_hold(architecture: TransformerArchitecture) -> bool:
    """Whether Marian's options describe exactly this network."""
    if architecture.alignment_layer == len(architecture.decoder.layers) - 1:
        architecture = dataclasses.replace(architecture, alignment_layer=-1)
    try:
        return transformer_architecture(transformer_options(architecture)) == architecture
    except JaxnmtError:
        return False


def to_file(
    architecture: TransformerArchitecture, weights: Weights
) -> tuple[dict[str, Float32[np.ndarray, "..."]], dict[str, object]]:
    """The tensors and the options to store."""
    if not can_hold(architecture):
        raise JaxnmtError("Marian's format cannot hold this Transformer")
    tensors = to_tensors(build_weight_map(architecture), weights, flat_vectors=False)
    return tensors, transformer_options(architecture)


def build_weight_map(
    architecture: TransformerArchitecture,
    stored: Collection[str] = (),
    *,
    first_decoder_number: int = 1,
    output_bias: bool = True,
) -> WeightMap:
    """The names that are `stored` tell which way round the output matrix lies."""
    a = architecture
    source, target = (a.source_vocab_size, a.width), (a.target_vocab_size, a.width)
    weights = {
        "target_embedding": [Part("Wemb" if a.tie_source else "decoder_Wemb", target)],
        "output_bias": [Part("decoder_ff_logit_out_b" if output_bias else None, target[:1])],
    }
    if not a.tie_source:
        weights["source_embedding"] = [Part("encoder_Wemb", source)]
    if not a.tie_output:
        old = Part("decoder_ff_logit_out_W", target, transposed=True)
        new = Part("decoder_ff_logit_out_Wt", target)
        weights["output_embedding"] = [old if old.name in stored else new]

    for side, stack in (("encoder", a.encoder), ("decoder", a.decoder)):
        before = _norm(a, a.before_stack, f"{side}_emb", "_pre")
        weights |= under(f"{side}/norm_before", before)
        weights |= under(f"{side}/norm_after", _norm(a, a.after_stack, f"{side}_top"))
        for layer in stack.distinct_layers:
            number = layer + (first_decoder_number if side == "decoder" else 1)
            weights |= under(f"{side}/layers/{layer}", _layer(a, side, stack, f"{side}_l{number}"))
    return weights


def _layer(a: TransformerArchitecture, side: str, stack: Stack, prefix: str) -> WeightMap:
    if side == "encoder":
        weights = under("attention", _attention(a, f"{prefix}_self", qkv="qkv"))
    else:
        ssru = a.history == "ssru"
        history = _ssru(a, f"{prefix}_rnn") if ssru else _attention(a, f"{prefix}_self", qkv="qkv")
        context = _attention(a, f"{prefix}_context", query="q", key_value="kv")
        weights = under("history", history) | under("context", context)
    return weights | under("feed_forward", _feed_forward(a, stack, f"{prefix}_ffn"))


def _attention(a: TransformerArchitecture, prefix: str, **maps: str) -> WeightMap:
    """Each of our `maps` joins those of Marian's that its letters name."""
    weights = _norms(a, f"{prefix}_Wo", f"{prefix}_Wo")
    for name, letters in (maps | ({"out": "o"} if a.attention_projection else {})).items():
        weights |= under(name, _affine(prefix, list(letters), a.width, a.width))
    return weights


def _ssru(a: TransformerArchitecture, prefix: str) -> WeightMap:
    weights = _norms(a, prefix, f"{prefix}_ffn") | {
        "gates/kernel": [Part(f"{prefix}_{name}", (a.width, a.width)) for name in ("W", "Wf")],
        "forget_bias": [Part(f"{prefix}_bf", (a.width,))],
    }
    if a.ssru_projection:
        weights |= under("out", _affine(prefix, ["o"], a.width, a.width))
    return weights


def _feed_forward(a: TransformerArchitecture, stack: Stack, prefix: str) -> WeightMap:
    weights = _norms(a, f"{prefix}_ffn", f"{prefix}_ffn")
    widths = (a.width, *stack.hidden, a.width)
    for index in range(len(widths) - 1):
        affine = _affine(prefix, [str(index + 1)], widths[index], widths[index + 1])
        weights |= under(f"maps/{index}", affine)
    return weights


def _affine(prefix: str, suffixes: list[str], inputs: int, outputs: int) -> WeightMap:
    return {
        "kernel": [Part(f"{prefix}_W{suffix}", (inputs, outputs)) for suffix in suffixes],
        "bias": [Part(f"{prefix}_b{suffix}", (outputs,)) for suffix in suffixes],
    }


def _norms(a: TransformerArchitecture, prefix_before: str, prefix_after: str) -> WeightMap:
    before, after = _norm(a, a.before, prefix_before, "_pre"), _norm(a, a.after, prefix_after)
    return under("norm_before", before) | under("norm_after", after)


def _norm(a: TransformerArchitecture, operations: str, prefix: str, suffix: str = "") -> WeightMap:
    names = ("scale", "bias") if "n" in operations else ()
    return {name: [Part(f"{prefix}_ln_{name}{suffix}", (a.width,))] for name in names}


def _options_beside(path: Path) -> Metadata:
    beside = marian_options_path(path)
    if not beside.is_file():
        raise JaxnmtError(
            f"there is no {METADATA}, and a Transformer's tensors do not show its heads or its "
            f"activation; give the options that the model was trained with in {beside}"
        )
    return read_options(beside)


def _is_guided(path: Path, options: Metadata, tensors: Tensors) -> bool:
    """Marian seldom stores the option, so this also knows OPUS-MT's and Firefox's habits."""
    quantised = any(tensor.step is not None for tensor in tensors.values())
    student = quantised and options.get("transformer-decoder-autoreg") == "rnn"
    named = "transformer-align" in path.name
    return student or named or options.get("guided-alignment", "none") != "none"


def _warn_of_changed_equations(path: Path, options: Metadata, a: TransformerArchitecture) -> None:
    found = re.match(r"v(\d{1,4})\.(\d{1,4})\.(\d{1,4})", str(options.get("version")))
    if found is None:
        return
    version = tuple(map(int, found.groups()))
    changes = {
        "left attention's keys and values unnormalised": version < (1, 11) and "n" in a.before,
        "approximated gelu": version <= (1, 12, 0) and a.activation == "gelu",
    }
    for change in filter(changes.get, changes):
        log.warning(
            "%s was trained by Marian %s, which %s; like today's Marian, jaxnmt does not",
            *(path, found[0], change),
        )
