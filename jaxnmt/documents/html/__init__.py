"""HTML as browsers take it: `syntax` finds the elements, `rules` chooses, and `page` rewrites."""

from jaxnmt.documents.encodings import Rules
from jaxnmt.documents.html.page import read
from jaxnmt.documents.html.syntax import declared_encoding

ENCODING = Rules(declared_encoding, has_references=True, as_browsers=True)

__all__ = ["ENCODING", "read"]
