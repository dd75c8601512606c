"""Saving a recurrent model in Marian's format, or in Amun's layout where only that holds it."""

import numpy as np
from jaxtyping import Float32

from jaxnmt.errors import JaxnmtError
from jaxnmt.formats.recurrent import amun
from jaxnmt.formats.recurrent.dialects import AMUN, MARIAN_DL4MT, S2S
from jaxnmt.formats.recurrent.marian_options import (
    AMUN_CELLS,
    marian_options,
    recurrent_architecture,
)
from jaxnmt.formats.recurrent.tensor_places import Dialect, build_weight_map
from jaxnmt.formats.weight_map import to_tensors
from jaxnmt.model.architecture import Weights
from jaxnmt.model.recurrent.architecture import RecurrentArchitecture


def to_file(
    architecture: RecurrentArchitecture, weights: Weights
) -> tuple[dict[str, Float32[np.ndarray, "..."]], dict[str, object]]:
    """The tensors and the options to store."""
    dialect, options = _format(architecture)
    weight_map = build_weight_map(architecture, dialect)
    tensors = to_tensors(weight_map, weights, flat_vectors=dialect is AMUN)
    if dialect is not S2S:
        # Amun requires it, and Marian takes it as the sign of dl4mt's names.
        tensors["decoder_c_tt"] = np.zeros(1, np.float32)
    return tensors, options


def check_savable(architecture: RecurrentArchitecture) -> None:
    """Raises unless `to_file` can store this architecture, whatever its weights become."""
    dialect, _ = _format(architecture)
    weight_map = build_weight_map(architecture, dialect)
    if any(part.name is None for parts in weight_map.values() for part in parts):
        raise JaxnmtError("sru and ssru cells can be decoded but not trained: choose another cell")


def _format(architecture: RecurrentArchitecture) -> tuple[Dialect, dict[str, object]]:
    options = marian_options(architecture)
    if recurrent_architecture(options) == architecture:
        _check_marian_runs(architecture, options)
        return MARIAN_DL4MT if options["type"] == "nematus" else S2S, options

    options = marian_options(architecture, amun=True) | {amun.VERSION_KEY: amun.VERSION}
    shallow = {key: value for key, value in options.items() if not key.endswith("-depth")}
    cells = [value for key, value in shallow.items() if "-cell" in key]
    if (
        all(cell in AMUN_CELLS for cell in cells)
        and recurrent_architecture(shallow) == architecture
    ):
        return AMUN, options
    raise JaxnmtError(
        "neither Marian's format nor Amun's can hold this architecture: Marian has one type of "
        f"cell on each side, and Amun, which mixes {', '.join(AMUN_CELLS)}, has no deep models; "
        "what only Nematus has cannot be saved"
    )


def _check_marian_runs(architecture: RecurrentArchitecture, options: dict[str, object]) -> None:
    """Marian has options for these combinations, but aborts on them."""
    plain_layers = (*architecture.encoder_top, *architecture.decoder[1:])
    if any(cell.norm == "nematus" for layer in plain_layers for cell in layer.cells[1:]):
        raise JaxnmtError(
            "Marian has no gru-nematus transitions in unidirectional or higher decoder layers"
        )
    if options["type"] != "nematus":
        return
    required = {"enc-type": "bidirectional", "enc-cell": "gru-nematus", "dec-cell": "gru-nematus"}
    for key, value in required.items():
        if options[key] != value:
            raise JaxnmtError(f"Marian's type nematus needs {key}: {value}, not {options[key]}")
    if architecture.tie_source:
        raise JaxnmtError("Marian cannot load its type nematus with tied source embeddings")
