"""Each tool's model files, to and from an architecture and its weights. NumPy only."""

from jaxnmt.formats.options import marian_architecture, marian_options
from jaxnmt.formats.reader import ModelFile, load_model
from jaxnmt.formats.writer import check_savable, save_huggingface_model, save_model

__all__ = [
    "ModelFile",
    "check_savable",
    "load_model",
    "marian_architecture",
    "marian_options",
    "save_huggingface_model",
    "save_model",
]
