"""A file for each format: from its text to passages, and back. Knows no model."""

from jaxnmt.documents.document import Document
from jaxnmt.documents.recognition import FORMATS, format_of, refuse_binary
from jaxnmt.documents.translation import parse, translate_bytes, translate_string

__all__ = [
    "FORMATS",
    "Document",
    "format_of",
    "parse",
    "refuse_binary",
    "translate_bytes",
    "translate_string",
]
