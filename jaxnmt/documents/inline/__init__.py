"""Running text with markup in it, for every format.

A format cuts its source into pieces. `stretches` finds the passages among them, and `unfolded`
turns a translation back into pieces to copy and strings to escape.
"""

from jaxnmt.documents.inline.finding import stretches
from jaxnmt.documents.inline.pieces import (
    CLOSE,
    CUT,
    KEPT,
    LINE_BREAK,
    OPEN,
    POINT,
    SPACE,
    TEXT,
    WHITE,
    Item,
    Piece,
    Stretch,
    joined,
    shown,
    spaced_pieces,
    text_pieces,
)
from jaxnmt.documents.inline.unfolding import is_blank, rewrapped, spliced, unfolded, written

__all__ = [
    "CLOSE",
    "CUT",
    "KEPT",
    "LINE_BREAK",
    "OPEN",
    "POINT",
    "SPACE",
    "TEXT",
    "WHITE",
    "Item",
    "Piece",
    "Stretch",
    "is_blank",
    "joined",
    "rewrapped",
    "shown",
    "spaced_pieces",
    "spliced",
    "stretches",
    "text_pieces",
    "unfolded",
    "written",
]
