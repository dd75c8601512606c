"""Amun's layout: dl4mt's shallow network, with a GRU, LSTM or mLSTM in each of its four places."""

import dataclasses
import logging
from collections.abc import Mapping

from jaxnmt.errors import JaxnmtError
from jaxnmt.formats.import_plan import ImportPlan
from jaxnmt.formats.metadata import Metadata, count_from
from jaxnmt.formats.recurrent import marian
from jaxnmt.formats.recurrent.dialects import AMUN
from jaxnmt.formats.recurrent.marian_options import AMUN_CELLS, AMUN_TYPE, recurrent_architecture
from jaxnmt.formats.recurrent.tensor_places import Place, build_weight_map
from jaxnmt.formats.tensors import Tensors
from jaxnmt.model.recurrent.architecture import RecurrentArchitecture

log = logging.getLogger(__name__)

VERSION_KEY = "jaxnmt-format-version"
VERSION = 1

_PLACES = {
    "enc-cell": Place("first", 1, 1, False),
    "enc-cell-r": Place("second", 1, 1, True),
    "dec-cell": Place("decoder", 1, 1, False),
    "dec-cell-2": Place("decoder", 1, 2, False),
}


def plan(tensors: Tensors, metadata: Metadata | None) -> ImportPlan:
    described = metadata is not None and metadata.get("type") == AMUN_TYPE
    if metadata is not None and described:
        if (version := metadata.size(VERSION_KEY, VERSION)) > VERSION:
            raise JaxnmtError(
                f"its format is version {version}, newer than {VERSION}; upgrade jaxnmt"
            )
        architecture = recurrent_architecture(metadata.values)
    else:
        architecture = _infer(tensors, right_left=bool(metadata and metadata.flag("right-left")))
    ignored = [
        name
        for key, kind in _kinds(architecture).items()
        for gain in ("gamma1", "gamma2")
        if kind != "gru" and (name := AMUN.cell_name(_PLACES[key], gain)) in tensors
    ]
    if ignored:
        log.warning("Amun does not normalise LSTM cells, so %s go unused", ", ".join(ignored))
    weight_map = build_weight_map(architecture, AMUN, tensors)
    return ImportPlan(
        "amun", "Amun", architecture, weight_map, inferred=not described, ignored=ignored
    )


def stored_cells(tensors: Tensors) -> dict[str, str]:
    """The type of each cell that the tensors show, by its key in amun.yml."""
    cells = {}
    for key, place in _PLACES.items():
        if (recurrent := AMUN.cell_name(place, "U")) in tensors:
            rows, columns = tensors.matrix_shape(recurrent)
            if columns not in (2 * rows, 3 * rows, 4 * rows):
                raise JaxnmtError(
                    f"tensor {recurrent!r} has shape {[rows, columns]}, which is no cell's"
                )
            lstm = "mlstm" if AMUN.cell_name(place, "Um") in tensors else "lstm"
            cells[key] = "gru" if columns == 2 * rows else lstm
    return cells


def has_own_lstm(tensors: Tensors) -> bool:
    """Whether some LSTM is stored as Nematus would not store it."""
    cells = stored_cells(tensors)
    shapes = [tensors.matrix_shape(AMUN.cell_name(_PLACES[key], "U")) for key in cells]
    return (
        "mlstm" in cells.values()
        or any(columns == 4 * rows for rows, columns in shapes)
        or (cells.get("dec-cell") == "lstm" and not has_start_memory(tensors))
        or (cells.get("dec-cell"), cells.get("dec-cell-2")) == ("gru", "lstm")
    )


def has_start_memory(tensors: Tensors) -> bool:
    """Whether the start projection also yields a memory, as only Nematus' does."""
    return tensors.matrix_shape("ff_state_W")[1] == 2 * tensors.matrix_shape("decoder_U")[0]


def check_cells(cells: Mapping[str, str], architecture: RecurrentArchitecture) -> None:
    """The keys of amun.yml must not contradict the model. Absent ones say nothing."""
    for key, kind in _kinds(architecture).items():
        if key in cells and Metadata(cells).choice(key, AMUN_CELLS, kind) != kind:
            raise JaxnmtError(
                f"the configuration has {key}: {cells[key]}, but the model's is {kind}"
            )


def _kinds(architecture: RecurrentArchitecture) -> dict[str, str]:
    forward, backward = (stack[0].cells[0] for stack in architecture.encoder_stacks)
    cells = (forward, backward, *architecture.decoder[0].cells)
    return {key: cell.kind for key, cell in zip(_PLACES, cells, strict=False)}


def _infer(tensors: Tensors, *, right_left: bool) -> RecurrentArchitecture:
    options = marian.infer_shallow(tensors, AMUN) | stored_cells(tensors)
    architecture = recurrent_architecture(options | {"type": AMUN_TYPE, "right-left": right_left})
    words, widths = zip(*factor_shapes(tensors), strict=True)
    return dataclasses.replace(
        architecture, source_vocab_sizes=words, source_embedding_widths=widths
    )


def factor_shapes(tensors: Tensors) -> list[tuple[int, int]]:
    last = count_from(1, lambda factor: f"Wemb{factor}" in tensors)
    return [tensors.matrix_shape(f"Wemb{factor or ''}") for factor in range(last + 1)]
