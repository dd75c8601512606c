"""Saving a model in a format that another tool reads too."""

from pathlib import Path

import numpy as np
import yaml

from jaxnmt import files
from jaxnmt.errors import JaxnmtError
from jaxnmt.formats.containers import npz
from jaxnmt.formats.import_plan import AnyArchitecture
from jaxnmt.formats.recurrent import saving as recurrent
from jaxnmt.formats.tensors import METADATA
from jaxnmt.formats.transformer import marian
from jaxnmt.model.architecture import Weights
from jaxnmt.model.transformer.architecture import TransformerArchitecture


def save_model(path: Path, architecture: AnyArchitecture, weights: Weights) -> None:
    """Writes Marian's .npz, replacing `path` atomically. One model always gives the same bytes."""
    try:
        if isinstance(architecture, TransformerArchitecture):
            tensors, options = marian.to_file(architecture, weights)
        else:
            tensors, options = recurrent.to_file(architecture, weights)
    except JaxnmtError as error:
        raise JaxnmtError(f"cannot save {path}: {error}") from None
    metadata = np.frombuffer(yaml.safe_dump(options).encode() + b"\0", np.int8)
    with files.atomic_write(path) as file:
        npz.write(file, {**tensors, METADATA: metadata})


def check_savable(architecture: AnyArchitecture) -> None:
    """Raises unless this architecture can be saved, whatever its weights become."""
    if not isinstance(architecture, TransformerArchitecture):
        recurrent.check_savable(architecture)
    elif not marian.can_hold(architecture):
        raise JaxnmtError("Marian's format cannot hold this Transformer")
