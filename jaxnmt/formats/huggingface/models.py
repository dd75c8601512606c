"""A folder's config and tensors, to and from an architecture and its weights."""

import contextlib
import dataclasses
import reprlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from jaxtyping import Float32

from jaxnmt.errors import JaxnmtError
from jaxnmt.formats.containers import pytorch, safetensors
from jaxnmt.formats.huggingface import bart, t5, ties
from jaxnmt.formats.huggingface.family import CONFIG_NAME, START_KEY, Family
from jaxnmt.formats.import_plan import ImportPlan
from jaxnmt.formats.metadata import Metadata, read_options
from jaxnmt.formats.tensors import Tensors
from jaxnmt.formats.weight_map import Part, WeightMap, to_tensors
from jaxnmt.model.architecture import Weights
from jaxnmt.model.transformer.architecture import TransformerArchitecture

CONTAINERS = (safetensors.CONTAINER, pytorch.CONTAINER)

_FAMILIES = {"marian": bart.MARIAN, "t5": t5.T5, "m2m_100": bart.M2M_100, "mbart": bart.MBART}
_BIAS = "final_logits_bias"


def plan(path: Path, tensors: Tensors) -> ImportPlan:
    config = _read_config(path)
    try:
        family = _family(config)
        config.only("tie_encoder_decoder", False)
        a = family.from_config(config)
    except JaxnmtError as error:
        raise JaxnmtError(f"{CONFIG_NAME}: {error}") from None

    trusted = config.get(t5.SCALE_KEY) is not None
    used = ties.stored(path, a, family.prefix, tensors, trust_output=trusted)
    a = dataclasses.replace(
        a, tie_source=used.source == used.target, tie_output=used.output == used.target
    )
    weight_map = _weight_map(family, a, used, _BIAS if _BIAS in tensors else None)
    ignored = *ties.names(family.prefix), *family.spare(a, tensors)
    return ImportPlan(
        "huggingface", f"Hugging Face {family.classes[0]}", a, weight_map, False, ignored
    )


def can_hold(architecture: TransformerArchitecture) -> bool:
    """Whether a config describes exactly this network."""
    return _model_type(architecture) is not None


def to_files(
    a: TransformerArchitecture, weights: Weights, kept: Mapping[str, object]
) -> tuple[dict[str, Float32[np.ndarray, "..."]], dict[str, object]]:
    """The tensors and the config.

    `kept` supplies what is no part of the architecture, such as dropout and special ids.
    """
    if (model_type := _model_type(a)) is None:
        raise JaxnmtError("Hugging Face's format cannot hold this Transformer")
    family = _FAMILIES[model_type]
    weight_map = _weight_map(family, a, ties.to_save(a, family.prefix), _BIAS)
    tensors = to_tensors(weight_map, weights, flat_vectors=True)
    if _BIAS in tensors:
        tensors[_BIAS] = tensors[_BIAS][None]
    if family in (bart.M2M_100, bart.MBART) and not a.tie_output:  # then transformers ties nothing
        shared, source, target, _ = ties.names(family.prefix)
        tensors |= dict.fromkeys((source, target), tensors[shared])

    pad = {"pad_token_id": a.start_word} if family is bart.MARIAN else {}
    stored_as = {key: "float32" for key in ("dtype", "torch_dtype") if key in kept}
    kind = {"model_type": model_type, "architectures": [family.classes[0]]}
    return tensors, {**pad, **kept, **stored_as, **kind, **family.to_config(a)}


def _model_type(architecture: TransformerArchitecture) -> str | None:
    for model_type, family in _FAMILIES.items():
        with contextlib.suppress(JaxnmtError):
            if family.from_config(Metadata(family.to_config(architecture))) == architecture:
                return model_type
    return None


def _read_config(path: Path) -> Metadata:
    config_path, generation = path.with_name(CONFIG_NAME), path.with_name("generation_config.json")
    if not config_path.exists():
        raise JaxnmtError(f"a Hugging Face model needs its {CONFIG_NAME} beside it")
    config = read_options(config_path)
    if not generation.exists():
        return config
    start = read_options(generation).get(START_KEY)  # which transformers believes first
    return Metadata({START_KEY: start}).over(config.values)


def _family(config: Metadata) -> Family:
    found = config.get("model_type", "marian")
    supported = ", ".join(_FAMILIES)
    if family := _FAMILIES.get(str(found)):
        classes = config.get("architectures") or list(family.classes)
        config.require("architectures", isinstance(classes, list), "a list")
        # The same weights may have been saved by a class such as TFMarianMTModel.
        if any(str(name).endswith(family.classes) for name in classes):
            return family
        found, supported = classes[0], family.classes[0]
    raise JaxnmtError(
        f"Hugging Face models of type {reprlib.repr(found)} are not supported, only {supported}"
    )


def _weight_map(
    family: Family, a: TransformerArchitecture, used: ties.Embeddings, output_bias: str | None
) -> WeightMap:
    weights = {"target_embedding": [Part(used.target, (a.target_vocab_size, a.width))]}
    if a.output_bias:
        weights["output_bias"] = [Part(output_bias, (a.target_vocab_size,))]
    if not a.tie_source:
        weights["source_embedding"] = [Part(used.source, (a.source_vocab_size, a.width))]
    if not a.tie_output:
        weights["output_embedding"] = [Part(used.output, (a.target_vocab_size, a.width))]
    return weights | family.weight_map(a)
