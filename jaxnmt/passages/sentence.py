"""One sentence's tries: what the model is shown, and whether its answer lost nothing."""

import itertools
import re
from collections.abc import Iterator, Sequence

from jaxnmt.passages import numbers
from jaxnmt.passages.alphabet import Alphabet
from jaxnmt.passages.events import (
    HELD,
    Event,
    Held,
    Opening,
    flat_text,
    holding,
    sliced,
    text_of,
)
from jaxnmt.passages.keeping import has_words
from jaxnmt.passages.passage import plain
from jaxnmt.passages.placing import FILLER, Attention, Node, Placing, piece_bounds
from jaxnmt.results import Translation
from jaxnmt.text.spacing import UNSPACED

# What is held takes these guises in turn, until the model writes one back. A term starts as itself
# and then as its translation, so that the words around it can agree with it. A stand-in is a
# prefix and a count. What is hidden at last is placed by alignment.
_SOURCE_TERM, _TARGET_TERM, _FIRST_STAND_IN = range(3)
_PREFIXES, _AMOUNT_PREFIXES = "X7Q", "7XQ"
_HIDDEN = _FIRST_STAND_IN + len(_PREFIXES)
_MOST_TRIES = 7

_LETTER = rf"[^\W_{UNSPACED}]"
_AMOUNT = re.compile(r"[^\w\s%@#]?\d[\d., ]*+[^\w\s]?|%[\d$.']*[lhzj]*[diuf]")
_IS_LETTER = re.compile(_LETTER).match
_NOT_TEXT = re.compile(f"[\0-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff{HELD}]")
_STAND_IN = re.compile(r"(?<![A-Z\d])(?<!\d[.,])(?:[XQ]|7)\d++(?![A-Z]|[.,]\d)", re.IGNORECASE)
_LIKE_A_STAND_IN = re.compile(r"(?<![A-Z])[XQХ][ -]?\d|(?<!\w)[XQ](?![\w'’-])", re.IGNORECASE)


class Sentence:
    """Show the model `shown`, and give `take` its answer, for as long as that returns sentences."""

    def __init__(self, events: list[Event], alphabet: Alphabet) -> None:
        self.source, self._alphabet = events, alphabet
        self.translation: Sequence[Event | Sentence] = events
        self._guises: dict[Held, int] = {}
        self._tries = 0
        self._show()

    def events(self) -> Iterator[Event]:
        """Of the translation, once there is one."""
        for item in self.translation:
            yield from item.events() if isinstance(item, Sentence) else [item]

    def take(self, answer: Translation) -> list["Sentence"]:
        """What is still to be translated: nothing, this sentence in other guises, or its halves."""
        text = _NOT_TEXT.sub(" ", answer.text).strip()
        has_new_words = any(held.term for held in self._names)
        if not any(map(str.isalnum, text)) or (text == self.shown and not has_new_words):
            return []  # so it is copied
        text = self._alphabet.restored(self._text, text)
        homes, failed = self._homes(text)
        marked = _marked(text, homes)
        lost = [] if self._tries >= _MOST_TRIES else list(numbers.lost(self._text, marked))
        misplaced = None if failed else self._out_of_order(homes)
        if misplaced and self._guises[misplaced] > _FIRST_STAND_IN:
            return self._halves(misplaced)
        if failed or lost or misplaced:
            for held in failed or [x for x in homes if x.ordered and misplaced]:
                self._guises[held] += 1
            self.source = holding(self.source, lost)
            self._tries += 1
            self._show()
            return [self] * has_words(self._text)
        self.translation = self._placed(answer, text, marked, homes)
        return []

    def _show(self) -> None:
        if self._tries >= _MOST_TRIES:  # the last asks nothing of the model, so it cannot fail
            self.source = holding(self.source, list(numbers.lost(flat_text(self.source), "")))
        self._text = text = flat_text(self.source)
        self._names: dict[Held, str] = {}
        self._root = Node(None, 0)
        self._spaced: list[tuple[Held, bool, bool]] = []
        capitals = self._alphabet.capitals(text)
        for start, end in capitals:
            lowered = self._alphabet.lowered(text[start:end], is_start=not text[:start].strip())
            text = text[:start] + lowered + text[end:]
        if len(self.source) == 1 and not capitals:
            self.shown, self._capitals = self._alphabet.shown(text), capitals
        else:
            self._lay_out(text, capitals)
        whole = self._root.start, len(self.shown)
        self._root.end = len(self.shown)
        self.needs_alignment = any(bounds != whole for bounds in self._capitals) or any(
            node.event not in self._names and (node.start, node.end) != whole
            for node in self._root.descendants()
        )

    def _lay_out(self, text: str, capitals: list[tuple[int, int]]) -> None:
        """Makes `shown`, and the tree of what lies where in it."""
        counts, at, shown = itertools.count(1), 0, ""
        open_nodes, opened_at = [self._root], [0]
        edges = {edge: 0 for bounds in capitals for edge in bounds}
        for index, event in enumerate(self.source):
            start, at = at, at + len(text_of(event))
            for edge in edges.keys() & range(start + 1, at + 1):
                edges[edge] = len(shown) + len(self._alphabet.shown(text[start:edge]))
            if isinstance(event, str):
                shown += self._alphabet.shown(text[start:at])
            elif isinstance(event, Held):
                name = self._name(event, counts, text)
                before, after = (bool(name and _IS_LETTER(text, x)) for x in (start - 1, at))
                self._spaced.append((event, before := before and start > 0, after))
                shown += " " * (before or bool(name and start and text[start - 1] == HELD))
                node = Node(event, len(shown), len(shown + name), source=[event])
                open_nodes[-1].children.append(node)
                shown += name + " " * after or event.text.replace(HELD, " " * _is_glue(text, start))
            elif isinstance(event, Opening):
                open_nodes[-1].children.append(node := Node(event, len(shown)))
                open_nodes.append(node)
                opened_at.append(index)
            elif len(open_nodes) > 1:
                node = open_nodes.pop()
                node.end, node.closing = len(shown), event
                node.source = self.source[opened_at.pop() : index + 1]
            else:
                self._root.children = [Node(None, 0, len(shown), self._root.children, event)]
        for node in open_nodes:
            node.end = len(shown)
        edges[len(text)] = len(shown)
        self.shown, self._capitals = shown, [(edges[start], edges[end]) for start, end in capitals]

    def _name(self, held: Held, counts: Iterator[int], text: str) -> str:
        """What the model sees of something held."""
        term = held.term
        first = _FIRST_STAND_IN if not term else int(term.source == term.target)
        guise = self._guises.setdefault(held, first)
        if held.is_point or guise >= _HIDDEN or self._tries >= _MOST_TRIES:
            return ""
        if term and guise < _FIRST_STAND_IN:
            name = term[guise].lower() if self._text.isupper() else term[guise]
        else:
            prefixes = _AMOUNT_PREFIXES if _AMOUNT.fullmatch(plain(held.content)) else _PREFIXES
            names = (f"{prefixes[guise - _FIRST_STAND_IN]}{count}" for count in counts)
            name = next(name for name in names if name not in text.upper())
        self._names[held] = self._alphabet.shown(name)
        return self._names[held]

    def _homes(self, text: str) -> tuple[dict[Held, tuple[int, int]], list[Held]]:
        """Where the answer has each guise, and what it does not have exactly once."""
        homes: dict[Held, tuple[int, int]] = {}
        stand_ins = {x: name for x, name in self._names.items() if self._guises[x] > _TARGET_TERM}
        terms = [held for held in self._names if held not in stand_ins]
        for target in sorted({x.term.target.lower() for x in terms if x.term}, key=_longest_first):
            alike = [x for x in terms if x.term and x.term.target.lower() == target]
            word = re.escape(self._alphabet.shown(target))
            pattern = rf"(?!(?<={_LETTER}){_LETTER}){word}(?!(?<={_LETTER}){_LETTER})"
            found = [x.span() for x in re.finditer(pattern, _marked(text, homes), re.IGNORECASE)]
            homes |= dict(zip(alike, found, strict=True)) if len(found) == len(alike) else {}
        if stand_ins:
            written = list(_STAND_IN.finditer(_marked(text, homes)))
            for held, name in stand_ins.items():
                if len(found := [x.span() for x in written if x[0].upper() == name]) == 1:
                    homes[held] = found[0]
        failed = [held for held in self._names if held not in homes]
        if stand_ins and not failed:  # none may be left in the text, even in pieces
            rest = _marked(text, homes)
            strays = len(_LIKE_A_STAND_IN.findall(rest)) - len(_LIKE_A_STAND_IN.findall(self._text))
            if strays > 0 or any(name in rest.upper() for name in stand_ins.values()):
                failed = list(stand_ins)
        return homes, failed

    def _out_of_order(self, homes: dict[Held, tuple[int, int]]) -> Held | None:
        """The first that the next one has overtaken, though they must keep their order."""
        ordered = [held for held in self._names if held.ordered]
        return next((a for a, b in itertools.pairwise(ordered) if homes[a] > homes[b]), None)

    def _halves(self, last: Held) -> list["Sentence"]:
        """Clumsier than the whole, but each placeholder keeps its meaning and its place."""
        end = len(flat_text(self.source[: self.source.index(last) + 1]))
        start = len(self._text) - len(self._text[end:].lstrip())
        _, first, gap, second, after = sliced(self.source, [(0, end), (start, len(self._text))])
        halves = [Sentence(events, self._alphabet) for events in (first, second)]
        self.translation = [*_, halves[0], *gap, halves[1], *after]
        return [half for half in halves if has_words(half._text)]

    def _placed(
        self, answer: Translation, text: str, marked: str, homes: dict[Held, tuple[int, int]]
    ) -> list[Event]:
        if not self._root.children and not self.needs_alignment:
            return [text.upper() if self._capitals else text]
        attention = None
        if self.needs_alignment and answer.best.alignment is not None:
            target = piece_bounds(answer.best.tokens, text)
            source = piece_bounds(answer.source_tokens or (), self.shown)
            attention = Attention(answer.best.alignment, target, source)
        placing = Placing(self.shown, marked, {x: at for x, (at, _) in homes.items()}, attention)
        for bounds in self._capitals:
            placing.raise_capitals(*bounds)
        for held, before, after in self._spaced:
            placing.close_up(held, before=before, after=after)
        return list(placing.events(self._root))


def _marked(text: str, homes: dict[Held, tuple[int, int]]) -> str:
    """With the same length."""
    for start, end in homes.values():
        text = text[:start] + HELD.ljust(end - start, FILLER) + text[end:]
    return text


def _is_glue(text: str, at: int) -> bool:
    """Whether two words would run together without this character."""
    return bool(at and _IS_LETTER(text, at - 1) and _IS_LETTER(text, at + 1))


def _longest_first(text: str) -> tuple[int, str]:
    return -len(text), text
