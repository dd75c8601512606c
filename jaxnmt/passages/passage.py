"""Text with spans: all that documents and translation know of each other."""

import dataclasses
from typing import Any, TypeAlias

Passage: TypeAlias = "tuple[str | Span, ...]"
"""Running text as a reader sees it, such as a paragraph, with nothing escaped.

Its translation has each span once, inside the same parent, though siblings may change places.
White space at either end stays, and so do tabs and line breaks, which end a sentence.
"""


@dataclasses.dataclass(frozen=True)
class Span:
    """A stretch of a passage that must come through, such as an element, a placeholder or a URL.

    One that is not kept goes around the translation of its content. If it has none, it is a point
    between words, and points keep their order.
    """

    content: Passage = ()
    kept: bool = False
    """Whether it stands in the sentence like a name, and comes out as it went in."""
    ordered: bool = False
    """Whether it keeps its place among others that say so, as `%s` must."""
    markup: Any = None
    """Its maker's own, handed back untouched."""


def plain(passage: Passage) -> str:
    """The text, without the spans' bounds."""
    return "".join(x if isinstance(x, str) else plain(x.content) for x in passage)
