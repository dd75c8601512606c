"""From a translation to the pieces to copy and the strings to escape."""

import re
from collections.abc import Callable, Iterable, Sequence

from jaxnmt.documents.document import Copy
from jaxnmt.documents.inline.pieces import (
    LINE_BREAK,
    SPACE,
    Item,
    Piece,
    Stretch,
    collapsed,
    joined,
    shown,
)
from jaxnmt.passages.passage import Passage

_UNWRITABLE = re.compile(r"[\x00-\x20\x7f-\x9f\u2028\u2029\ud800-\udfff\ufeff\ufffe\uffff]+")


def unfolded(translation: Passage, source: Sequence[Item]) -> list[Item]:
    """The translation on one line. What came back with no text is taken from the source."""
    items: list[Item] = []
    wants_space = False
    opened = 0  # the tags at the end of `items`, which a space must come before

    def add(new: Sequence[Item], opens: bool = False) -> None:
        nonlocal wants_space, opened
        if wants_space and len(items) > opened and items[-opened - 1] != " ":
            items.insert(len(items) - opened, " ")
        items.extend(new)
        wants_space, opened = False, opened + 1 if opens else 0

    def walk(passage: Passage) -> None:
        nonlocal wants_space
        for part in passage:
            if isinstance(part, str):
                text = collapsed(part, _UNWRITABLE)
                wants_space |= text.startswith(" ")
                if core := text.strip(" "):
                    add([core])
                    wants_space = text.endswith(" ")
            elif part.kept or is_blank(part.content):
                add(part.markup)
            else:
                add(part.markup[:1], opens=True)
                walk(part.content)
                items.append(part.markup[-1])

    if is_blank(translation):
        return list(source)
    walk(translation)
    return joined(items)


def spliced(
    pieces: Iterable[Piece],
    found: Sequence[Stretch],
    translations: Sequence[Passage],
    wrap: bool = True,
) -> list[Item]:
    """All of the pieces, with each stretch's translation in its place if it differs."""
    changed = {x.start: (x, y) for x, y in zip(found, translations, strict=True) if x.passage != y}
    items: list[Item] = []
    done = 0
    for piece in pieces:
        if piece.start in changed:
            stretch, translation = changed[piece.start]
            line = unfolded(translation, stretch.pieces)
            items += rewrapped(line, stretch.pieces) if wrap else line
            done = stretch.end
        elif piece.start >= done:
            items.append(piece)
    return items


def written(items: Iterable[Item], copy: Copy, escape: Callable[[str], str]) -> str:
    return "".join(escape(x) if isinstance(x, str) else copy(x.start, x.end) for x in items)


def rewrapped(items: Sequence[Item], source: Sequence[Piece], as_shown: bool = False) -> list[Item]:
    """With the source's line breaks evenly spread among the spaces, as far as there are any."""
    breaks = [piece for piece in source if piece.name == LINE_BREAK and piece.kind is SPACE]
    if not breaks or any(isinstance(x, Piece) and x.name == LINE_BREAK for x in items):
        return list(items)
    words: list[list[Item]] = [[]]
    for item in items:
        parts: Sequence[Item] = item.split(" ") if isinstance(item, str) else [item]
        words[-1].append(parts[0])
        words += ([part] for part in parts[1:])
    widths = [sum(_width(item, as_shown) for item in word) for word in words]
    share = sum(widths) / (len(breaks) + 1)
    result = words[0]
    used, done, line = 0, widths[0], widths[0]
    for word, width in zip(words[1:], widths[1:], strict=True):
        if line and width and done + width / 2 > share * (used + 1):
            result.append(breaks[used])
            used, line = used + 1, 0
        else:
            result.append(" ")
        result += word
        done, line = done + width, line + width
    return joined(result)


def is_blank(passage: Passage) -> bool:
    """Whether a reader would see nothing of it."""
    for part in passage:
        if isinstance(part, str):
            if collapsed(part, _UNWRITABLE).strip():
                return False
        elif part.kept or not is_blank(part.content):
            return False
    return True


def _width(item: Item, as_shown: bool) -> int:
    return (
        len(shown([item]).strip()) if as_shown or isinstance(item, str) else item.end - item.start
    )
