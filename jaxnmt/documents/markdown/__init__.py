"""Markdown: `blocks` finds the running text, `inlines` cuts it up, and `writing` puts it back."""

from jaxnmt.documents.encodings import Rules
from jaxnmt.documents.markdown.blocks import read

ENCODING = Rules(has_references=True)

__all__ = ["ENCODING", "read"]
