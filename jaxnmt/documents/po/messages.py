"""One message of a catalogue: its layout, directives, tags and accelerator come through."""

import functools
import re
from collections.abc import Iterator, Sequence

from jaxnmt.documents import inline
from jaxnmt.documents.inline import CLOSE, CUT, KEPT, OPEN, SPACE, TEXT, Item, Piece
from jaxnmt.documents.po.directives import Syntax
from jaxnmt.passages.passage import Passage

_TAG = r"</?[a-zA-Z][^<>\n]{0,300}>"
_ENTITY = r"&#?\w{1,32};"
_LAYOUT = r"[\x00-\x20]{2,}|[\x00-\x1f]"
_IS_MARKUP = re.compile(rf"</[a-zA-Z]|<br|{_ENTITY}")
_SHORTEST_WRAPPED_LINE = 40
_ACCELERATOR = re.compile(r"([^_&\n]*?)([^\W\d_]*+)([_&])([^\W\d_]++)(?![\d;])([^_&\n]*)")
_LONGEST_LABEL = 80
_RUNS_ON = re.compile(r"(?:%L?\d+|\$\w+)\Z")


class Message:
    def __init__(self, text: str, syntax: Syntax) -> None:
        self._accelerator = _accelerator(text)
        self._text = text.replace(self._accelerator[0], "") if self._accelerator else text
        self._syntax = syntax
        self._is_markup = _IS_MARKUP.search(text) is not None
        self.directives: list[str] = []
        self._pieces = list(self._cut())
        self._stretches = list(inline.stretches(self._pieces))
        self.passages = [stretch.passage for stretch in self._stretches]

    def written(self, translations: Sequence[Passage]) -> str:
        items = inline.spliced(self._pieces, self._stretches, translations)
        escapes = self._syntax.escapes | ({"<": "&lt;", "&": "&amp;"} if self._is_markup else {})
        if self._accelerator:
            escapes[self._accelerator[0]] = 2 * self._accelerator[0]
        table = str.maketrans(escapes)
        parts = [
            x.translate(table) if isinstance(x, str) else self._text[x.start : x.end] for x in items
        ]
        for index in range(1, len(parts)):  # %1 must not become %10, nor $a $ab
            if re.match(r"\w", parts[index], re.ASCII) and self._runs_on(parts[index - 1]):
                parts[index] = f" {parts[index]}"
        return self._with_accelerator(items, parts) if self._accelerator else "".join(parts)

    def _runs_on(self, part: str) -> bool:
        return _RUNS_ON.match(part) is not None and part in self.directives

    def _cut(self) -> Iterator[Piece]:
        text, done = self._text, 0
        doubled = [x for x, escape in self._syntax.escapes.items() if escape == 2 * x]
        pattern = _pattern(self._syntax.directive, "".join(doubled), self._is_markup)
        for match in pattern.finditer(text):
            start, end = match.span()
            yield from inline.spaced_pieces(text[done:start], done)
            done = end
            if match.lastgroup == "doubled":
                yield Piece(TEXT, start, end, match[0][0])
            elif match.lastgroup == "directive":
                self.directives.append(match[0])
                is_free = re.match(self._syntax.numbered, match[0])
                yield Piece(KEPT, start, end, match[0], ordered=not is_free)
            elif match.lastgroup == "tag":
                yield self._tag(match[0], start, pattern)
            elif match.lastgroup == "entity":
                yield Piece(KEPT, start, end, match[0])
            elif self._is_wrapped(start, end):
                yield Piece(SPACE, start, end, " ", inline.LINE_BREAK)
            else:
                yield Piece(CUT, start, end)
        yield from inline.spaced_pieces(text[done:], done)

    def _tag(self, tag: str, start: int, pattern: re.Pattern[str]) -> Piece:
        end, name = start + len(tag), re.split(r"[\s/>]", tag.lstrip("</"))[0].lower()
        inner = [x[0] for x in pattern.finditer(tag, 1) if x.lastgroup == "directive"]
        self.directives += inner
        if name in ("br", "p", "li", "para", "item", "nl"):
            return Piece(CUT, start, end)
        if tag.endswith("/>"):
            return Piece(KEPT, start, end, ordered=bool(inner))
        return Piece(CLOSE if tag[1] == "/" else OPEN, start, end, name=name, ordered=bool(inner))

    def _is_wrapped(self, start: int, end: int) -> bool:
        """Whether this is a line's end in mid-sentence, with or without an indent after it."""
        text = self._text
        line = text[max(start - _SHORTEST_WRAPPED_LINE, 0) : start]
        return (
            text[start:end].strip(" ") == "\n"
            and len(line) == _SHORTEST_WRAPPED_LINE
            and "\n" not in line
            and line[-1] not in ".!?:"
            and re.match(r"[^\W\d_]+[,.]?(?: (?! )|\n|\Z)", text[end : end + 40]) is not None
            and (text[end].islower() or text[start:end] == "\n")
        )

    def _with_accelerator(self, items: Sequence[Item], parts: list[str]) -> str:
        """On the same letter if there is one, best at a word's start, or else on the first."""
        marker, letter = self._accelerator[0], self._accelerator[1]
        for pattern in (rf"(?<!\S){letter}", letter, r"(?<!\S)[a-z]"):
            for index, item in enumerate(items):
                is_text = isinstance(item, str) or item.kind is TEXT
                for word in re.finditer(r"\S+", parts[index]) if is_text else ():
                    is_plain = word[0].rstrip(".:…?!,").replace("-", "").isalpha()
                    if is_plain and (match := re.search(pattern, word[0], re.I)):
                        at = word.start() + match.start()
                        parts[index] = parts[index][:at] + marker + parts[index][at:]
                        return "".join(parts)
        text = "".join(parts)  # in another script, the custom is "ファイル(_F)"
        label = text.rstrip(".:… ")
        return f"{label}({marker}{letter.upper()}){text[len(label) :]}"


@functools.lru_cache(64)
def _pattern(directive: str, doubled: str, is_markup: bool) -> re.Pattern[str]:
    groups = {
        "doubled": "|".join(re.escape(2 * character) for character in doubled),
        "directive": directive,
        "tag": _TAG if is_markup else "",
        "entity": _ENTITY,
        "layout": _LAYOUT,
    }
    return re.compile("|".join(f"(?P<{name}>{x})" for name, x in groups.items() if x))


def _accelerator(text: str) -> str:
    """The marker and letter of a label such as `Save _As`, but not of `user_name` or `R&D`."""
    match = _ACCELERATOR.fullmatch(text) if len(text) <= _LONGEST_LABEL else None
    if not match:
        return ""
    before, head, marker, tail, after = match.groups()
    word = head + tail
    is_alone = before[-1:] in ("", " ", "(", ">", "-") and not re.match(r"[(=/]|\.\w", after)
    is_label = (before + word)[0].isupper() or before.startswith("<") or not (before or after)
    is_word = not head or word.istitle() or (word.islower() and min(len(head), len(tail)) < 2)
    return marker + tail[0] if is_alone and is_label and is_word and "%(" not in text else ""
