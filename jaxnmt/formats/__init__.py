"""Marian, Amun and Nematus files, to and from an architecture and its weights. NumPy only."""

from jaxnmt.formats.reader import ModelFile, load_model
from jaxnmt.formats.recurrent.marian_options import marian_architecture
from jaxnmt.formats.writer import check_savable, save_model

__all__ = ["ModelFile", "check_savable", "load_model", "marian_architecture", "save_model"]
