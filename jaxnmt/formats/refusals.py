"""Models that we know by sight and cannot run. Each message says what to do instead."""

import os
import re
from pathlib import Path

from jaxnmt.errors import JaxnmtError
from jaxnmt.formats.marian_options import AMUN_TYPE
from jaxnmt.formats.options import Options
from jaxnmt.formats.tensors import Tensors

_TENSORFLOW = (
    "TensorFlow checkpoints are not supported, only Nematus' Theano models (.npz); "
    "translate with Nematus itself"
)


def check_path(path: Path) -> None:
    """A checkpoint is several files, and people name any of them, or their common prefix."""
    prefix = re.sub(r"\.(index|meta|json|data-\d+-of-\d+)$", "", str(path))
    if prefix == str(path) and os.path.isfile(path):  # noqa: PTH113 - takes any name
        return
    if any(os.path.isfile(f"{prefix}.{end}") for end in ("index", "meta")):  # noqa: PTH113
        raise JaxnmtError(f"{path}: {_TENSORFLOW}")


def check_tensors(tensors: Tensors, metadata: Options | None) -> None:
    options = metadata or Options({})
    model_type = options.get("type", "s2s")
    name = model_type if isinstance(model_type, str) else ""
    has_encoder = tensors.any_match("^encoder_(bi_)?[WU]$")
    has_attention = tensors.any_match("_att$")
    kinds = {
        "Transformer models": "transformer" in name
        or tensors.any_match("_(self|context)_W[qkvo]|^Transformer"),
        "multi-source models": "multi-" in name or tensors.any_match(r"^encoder\d+_"),
        "language models": name == "lm" or (tensors.any_match("ff_logit") and not has_attention),
        "Marian's factored vocabularies": bool(
            options.get("lemma-dim-emb")
            or options.get("factors-dim-emb")
            or options.get("lemma-dependency")
        )
        or tensors.any_match("_lemmaEt$|^factor_"),
        "universal lexical representations (ulr)": options.flag("ulr"),
        f"models of Marian's type {name!r}": name not in ("", "s2s", "amun", "nematus", AMUN_TYPE),
    }
    for kind, found in kinds.items():
        if found:
            raise JaxnmtError(f"{kind} are not supported; use the tool that trained the model")
    for tensor, (_, dtype, _, _) in tensors.items():
        if dtype is None or tensor.endswith("_QuantMultA"):
            raise JaxnmtError(
                f"packed or int8 models are not supported (tensor {tensor!r}); "
                "use the float model that marian-conv made it from"
            )
    if not has_encoder and not has_attention:
        raise JaxnmtError("the file holds no translation model; is it the optimizer's state?")


def check_nematus(options: Options, tensors: Tensors) -> None:
    if options.get("state_size"):
        raise JaxnmtError(f"its options are those of a TensorFlow model. {_TENSORFLOW}")
    if options.get("deep_fusion_lm") or tensors.any_match("^(fusion_lm|lm)_"):
        raise JaxnmtError("deep fusion with a language model is not supported; use Nematus itself")
    if "decoder_2_U_att" in tensors:
        raise JaxnmtError(
            "conditional deep decoders (decoder_deep: gru_cond) are not supported; "
            "use Nematus itself"
        )
