"""Saving a model in a format that another tool reads too."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml

from jaxnmt import files
from jaxnmt.errors import JaxnmtError
from jaxnmt.formats.containers import npz, safetensors
from jaxnmt.formats.huggingface import models as huggingface
from jaxnmt.formats.huggingface.family import CONFIG_NAME
from jaxnmt.formats.import_plan import AnyArchitecture
from jaxnmt.formats.metadata import read_options
from jaxnmt.formats.recurrent import saving as recurrent
from jaxnmt.formats.tensors import METADATA
from jaxnmt.formats.transformer import marian
from jaxnmt.model.architecture import Weights
from jaxnmt.model.transformer.architecture import TransformerArchitecture


def save_model(path: Path, architecture: AnyArchitecture, weights: Weights) -> None:
    """Writes Marian's .npz, replacing `path` atomically. One model always gives the same bytes."""
    with _saving(path):
        if isinstance(architecture, TransformerArchitecture):
            tensors, options = marian.to_file(architecture, weights)
        else:
            tensors, options = recurrent.to_file(architecture, weights)
    metadata = np.frombuffer(yaml.safe_dump(options).encode() + b"\0", np.int8)
    with files.atomic_write(path) as file:
        npz.write(file, {**tensors, METADATA: metadata})


def save_huggingface_model(
    folder: Path,
    architecture: TransformerArchitecture,
    weights: Weights,
    *,
    original: Path | None = None,
) -> Path:
    """Writes the weights, whose path it returns, and config.json into `folder`, each atomically.

    Settings that are no part of the architecture come from beside the `original` weights.
    """
    path = folder / "model.safetensors"
    with _saving(path):
        kept = read_options(original.with_name(CONFIG_NAME)).values if original else {}
        tensors, config = huggingface.to_files(architecture, weights, kept)
    with files.atomic_write(folder / CONFIG_NAME) as file:
        file.write(f"{json.dumps(config, indent=2, sort_keys=True)}\n".encode())
    with files.atomic_write(path) as file:
        safetensors.write(file, tensors)
    return path


def check_savable(architecture: AnyArchitecture) -> None:
    """Raises unless one of the functions above can save it, whatever its weights become."""
    if not isinstance(architecture, TransformerArchitecture):
        recurrent.check_savable(architecture)
    elif not (marian.can_hold(architecture) or huggingface.can_hold(architecture)):
        raise JaxnmtError("neither Marian's format nor Hugging Face's can hold this Transformer")


@contextlib.contextmanager
def _saving(path: Path) -> Iterator[None]:
    try:
        yield
    except JaxnmtError as error:
        raise JaxnmtError(f"cannot save {path}: {error}") from None
