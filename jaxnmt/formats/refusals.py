"""Models that we know by sight and cannot run. Each message says what to do instead."""

import os.path
import re
from pathlib import Path

from jaxnmt.errors import JaxnmtError
from jaxnmt.formats.metadata import Metadata
from jaxnmt.formats.tensors import METADATA, Tensors

_MARIAN_TYPES = ("s2s", "amun", "nematus", "transformer")
_TENSORFLOW = "TensorFlow checkpoints"
_FUSION = "models with deep fusion"
_CONDITIONAL = "conditional deep decoders (decoder_deep: gru_cond)"


def check_path(path: Path) -> None:
    """A checkpoint is several files, and people name any of them, or their common prefix."""
    exists = os.path.isfile  # unlike Path.is_file, it takes any name
    is_part = re.search(r"\.(index|meta|data(-\d+-of-\d+)?)$", path.name)
    prefix = str(path).removesuffix(".json")
    if is_part or (exists(f"{prefix}.index") and (path.suffix == ".json" or not exists(path))):
        raise JaxnmtError(f"{path}: {_refusal(_TENSORFLOW, 'Nematus')}")


def check_tensors(tensors: Tensors, metadata: Metadata | None) -> None:
    options = metadata or Metadata({})
    model_type = str(options.get("type", "amun"))
    has = tensors.any_match
    factors = any(map(options.get, ("lemma-dim-emb", "lemma-dependency", "factors-dim-emb")))
    marian_only = {
        "models of type 'transformer-new'": has("^Transformer"),
        "multi-source models": "multi-" in model_type or has(r"^encoder\d+_"),
        "language models": model_type.startswith("lm") or (has("ff_logit_l1") and not has("_att$")),
        "factored vocabularies": factors or has("_lemmaEt$|^factor_"),
        "universal lexical representations": options.flag("ulr"),
        f"models of type {model_type[:40]!r}": model_type not in _MARIAN_TYPES,
    }
    nematus_only = {
        _FUSION: has("^(fusion_lm|lm)_"),
        _CONDITIONAL: has("^decoder_2_U_att$"),
        "language models": has("^ff_logit_") and not has("_att$"),
    }
    for tool, kinds in (("Marian", marian_only), ("Nematus", nematus_only)):
        for kind, found in kinds.items():
            if found:
                raise _refusal(kind, tool)

    for name, tensor in tensors.items():
        packed = tensor.dtype is None or (tensor.dtype == "int8" and tensor.step is None)
        if packed and name != METADATA:
            raise JaxnmtError(
                f"models packed for one kind of CPU are not supported (tensor {name!r}); "
                "use the float model that marian-conv made it from"
            )
    if not has("_att$|Wemb"):
        raise JaxnmtError("the file holds no translation model; is it an optimizer's state?")


def check_nematus(options: Metadata) -> None:
    if options.get("state_size"):
        raise _refusal(f"models converted from {_TENSORFLOW}", "Nematus")
    if options.get("deep_fusion_lm"):
        raise _refusal(_FUSION, "Nematus")
    if options.depth("dec_depth", 1) > 1 and str(options.get("decoder_deep")).endswith("_cond"):
        raise _refusal(_CONDITIONAL, "Nematus")


def _refusal(kind: str, tool: str) -> JaxnmtError:
    return JaxnmtError(f"{kind} are not supported; use {tool} itself")
