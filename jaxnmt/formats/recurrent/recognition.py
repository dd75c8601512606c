"""Which tool wrote a recurrent model. Their files share most of their names."""

from collections.abc import Mapping
from pathlib import Path

from jaxnmt.errors import JaxnmtError
from jaxnmt.formats.import_plan import ImportPlan
from jaxnmt.formats.metadata import Metadata, marian_options_path
from jaxnmt.formats.recurrent import amun, marian, nematus
from jaxnmt.formats.tensors import Tensors


def plan(
    path: Path, tensors: Tensors, metadata: Metadata | None, cells: Mapping[str, str]
) -> ImportPlan:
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
    if not lstm and marian_options_path(path).is_file():
        return marian.plan(path, tensors, metadata)
    if tensors.any_match(nematus.OWN_TENSORS) or amun.has_start_memory(tensors):
        return nematus.plan(path, tensors)
    if lstm and not cells.keys() & {"enc-cell", "enc-cell-r"}:
        raise JaxnmtError(
            "tensor 'encoder_U' or 'encoder_r_U' is an LSTM's, whose gates Amun and Nematus order "
            f"differently; supply Nematus' {path.name}.json, or an amun.yml with enc-cell"
        )
    return amun.plan(tensors, metadata)
