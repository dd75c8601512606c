"""Gettext's catalogues: `entries` reads them, `messages` translates one, `filling` chooses."""

from jaxnmt.documents.encodings import Rules
from jaxnmt.documents.po.entries import declared_encoding
from jaxnmt.documents.po.filling import read

ENCODING = Rules(declared_encoding)

__all__ = ["ENCODING", "read"]
