"""Loading a model: which tool wrote it, and then its weights."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from jaxnmt import files
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.markup import parse_yaml
from jaxnmt.formats import refusals
from jaxnmt.formats.import_plan import ImportPlan, Tool
from jaxnmt.formats.metadata import Metadata
from jaxnmt.formats.recurrent import amun, marian, nematus
from jaxnmt.formats.recurrent.marian_options import AMUN_TYPE
from jaxnmt.formats.tensors import METADATA, Tensors, index_tensors
from jaxnmt.formats.weight_map import read_weights
from jaxnmt.model.architecture import Weights
from jaxnmt.model.recurrent.architecture import RecurrentArchitecture

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ModelFile:
    path: Path
    architecture: RecurrentArchitecture
    weights: Weights  # float32, C-contiguous, and each in its own 64-byte-aligned memory
    tool: Tool
    description: str
    vocabs: tuple[Path, ...] = ()  # those that the model's own files name, the target's last


def load_model(path: Path, *, cells: Mapping[str, str] | None = None) -> ModelFile:
    """Reads a Marian, Amun or Nematus model. `cells` are the `*-cell*` keys of an amun.yml."""
    refusals.check_path(path)
    file = files.open_binary(path)
    try:
        with file:
            tensors = index_tensors(file)
            plan = _plan(path, tensors, cells or {})
            amun.check_cells(cells or {}, plan.architecture)
            weights = read_weights(plan.weight_map, tensors, plan.ignored)
        plan.rewrite(weights)
    except JaxnmtError as error:
        raise JaxnmtError(f"{path}: {error}") from None
    except OSError as error:
        raise JaxnmtError(f"{path}: cannot be read: {error.strerror}") from None
    if plan.inferred:
        # Under an amun.yml, this is simply what Amun does.
        log.log(
            logging.WARNING if cells is None else logging.INFO,
            "%s has no options in or beside it: going by its tensors, and assuming that it is not "
            "right-left and needs no dropout scaling",
            path,
        )
    description = f"{plan.name} ({tensors.suffix}{', inferred from tensors' * plan.inferred})"
    return ModelFile(path, plan.architecture, weights, plan.tool, description, plan.vocabs)


def _plan(path: Path, tensors: Tensors, cells: Mapping[str, str]) -> ImportPlan:
    metadata = _metadata(tensors)
    if metadata is not None and metadata.get("type") == AMUN_TYPE:
        return amun.plan(tensors, metadata)
    refusals.check_tensors(tensors, metadata)
    if tensors.any_match(marian.OWN_TENSORS):
        return marian.plan(path, tensors, metadata)

    # All three tools write the remaining names. They agree on GRUs, but not on LSTMs.
    lstm = any(kind != "gru" for kind in amun.stored_cells(tensors).values())
    if lstm and amun.has_own_lstm(tensors):
        return amun.plan(tensors, metadata)
    if not lstm and (metadata is not None or "decoder_ff_logit_l2_Wt" in tensors):
        return marian.plan(path, tensors, metadata)
    if nematus.options_path(path):
        return nematus.plan(path, tensors)
    if not lstm and marian.options_path(path).is_file():
        return marian.plan(path, tensors, metadata)
    if tensors.any_match(nematus.OWN_TENSORS) or amun.has_start_memory(tensors):
        return nematus.plan(path, tensors)
    if lstm and not cells.keys() & {"enc-cell", "enc-cell-r"}:
        raise JaxnmtError(
            "tensor 'encoder_U' or 'encoder_r_U' is an LSTM's, whose gates Amun and Nematus order "
            f"differently; supply Nematus' {path.name}.json, or an amun.yml with enc-cell"
        )
    return amun.plan(tensors, metadata)


def _metadata(tensors: Tensors) -> Metadata | None:
    if METADATA not in tensors:
        return None
    text = tensors.read_bytes(METADATA).replace(b"\0", b"").decode(errors="replace")
    values = parse_yaml(text, METADATA)
    if not isinstance(values, dict):
        raise JaxnmtError(f"{METADATA} should map Marian's options to their values")
    return Metadata(values)
