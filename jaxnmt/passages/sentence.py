"""One sentence's tries: what the model is shown, and whether its answer lost nothing."""

import itertools
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from jaxnmt.passages import numbers
from jaxnmt.passages.alignment import Alignment
from jaxnmt.passages.alphabet import Alphabet
from jaxnmt.passages.events import HELD, Event, Held, Opening, flat_text, holding, sliced, text_of
from jaxnmt.passages.guises import Guise, Guises, Homes, marked
from jaxnmt.passages.keeping import has_words
from jaxnmt.passages.placing import Node, Placing
from jaxnmt.results import Translation
from jaxnmt.text.spacing import UNSPACED

logger = logging.getLogger(__name__)

_MOST_TRIES = 7  # after which one more shows nothing that could be lost, and so cannot fail
_QUOTED_CHARS = 60

_is_letter = re.compile(rf"[^\W_{UNSPACED}]").match
_NOT_TEXT = re.compile(f"[\0-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff{HELD}]")


class Shown(NamedTuple):
    """What the model reads, and what lies where in it."""

    text: str
    root: Node
    capitals: Sequence[tuple[int, int]] = ()  # where it was lowered
    spaced: Sequence[tuple[Held, bool, bool]] = ()  # what was given a space before it, or after


class Sentence:
    """Give the model `shown.text`, and `take` its answer, for as long as that returns sentences."""

    def __init__(self, events: list[Event], alphabet: Alphabet) -> None:
        self.source, self._alphabet, self._guises = events, alphabet, Guises(events, alphabet)
        self._translation: Sequence[Event | Sentence] = events
        self._tries = 0
        self._show()

    def events(self) -> Iterator[Event]:
        """Those of the translation. If the model gives none, those of the source."""
        for item in self._translation:
            yield from item.events() if isinstance(item, Sentence) else [item]

    def take(self, answer: Translation) -> list["Sentence"]:
        """What is still to be translated: nothing, this sentence in other guises, or its halves."""
        text = _NOT_TEXT.sub(" ", answer.text).strip()
        if text == self.shown.text:
            return []
        if not any(map(str.isalnum, text)):
            logger.warning(
                "%s is copied: %s", self._quoted(), answer.error or "the model left it out"
            )
            return []
        text = self._alphabet.restored(self._text, text)
        homes = self._homes(answer, text)
        failed = [held for held in self._guises.names if held not in homes]
        is_last = self._tries >= _MOST_TRIES
        lost = [] if is_last else numbers.lost(self._text, marked(text, homes))
        if homes and not failed and (overtaken := self._overtaken(homes)):
            if self._guises.worn[overtaken] > Guise.STAND_IN:
                return self._halves(overtaken)
            failed = [held for held in homes if held.ordered]
        if not failed and not lost:
            if not answer.best.finished:
                logger.warning("The translation of %s reached the length limit", self._quoted())
            self._translation = self._placed(answer, text, homes)
            return []
        for held in failed:
            self._guises.worn[held] += 1
        self._tries += 1
        lost = numbers.lost(self._text, "") if self._tries >= _MOST_TRIES else lost
        self.source = holding(self.source, lost)
        self._show()
        return [self] * has_words(self._text)

    def _show(self) -> None:
        self._text = text = flat_text(self.source)
        capitals = self._alphabet.capitals(text)
        if self.source == [text] and not capitals:
            text = self._alphabet.shown(text)
            self.shown, self.needs_alignment = Shown(text, Node(None, 0, len(text))), False
            return
        guises = self._guises
        guises.name(self.source, text, hidden=self._tries >= _MOST_TRIES)
        self.shown = _laid_out(self.source, capitals, guises.names, self._alphabet)
        nodes = (x for x in self.shown.root.descendants() if x.event not in guises.names)
        parts = {*self.shown.capitals, *((node.start, node.end) for node in nodes)}
        self.needs_alignment = bool(parts - {(0, len(self.shown.text))}) or any(
            map(guises.is_words, guises.names)
        )

    def _homes(self, answer: Translation, text: str) -> Homes:
        if not self._guises.names:
            return {}

        def share(held: Held, home: tuple[int, int]) -> float:
            node = next(x for x in self.shown.root.descendants() if x.event is held)
            return self._alignment(answer, text, {}).share((node.start, node.end), home)

        return self._guises.homes(text, share)

    def _overtaken(self, homes: Homes) -> Held | None:
        """The first that comes after the next one, though they must keep their order."""
        ordered = [held for held in self._guises.names if held.ordered]
        return next((a for a, b in itertools.pairwise(ordered) if homes[a] > homes[b]), None)

    def _halves(self, last: Held) -> list["Sentence"]:
        """Clumsier than the whole, but each placeholder keeps its meaning and its place."""
        end = len(flat_text(self.source[: self.source.index(last) + 1]))
        start = len(self._text) - len(self._text[end:].lstrip())
        before, left, gap, right, after = sliced(self.source, [(0, end), (start, len(self._text))])
        first, second = Sentence(left, self._alphabet), Sentence(right, self._alphabet)
        self._translation = [*before, first, *gap, second, *after]
        return [half for half in (first, second) if has_words(half._text)]

    def _placed(self, answer: Translation, text: str, homes: Homes) -> list[Event]:
        if not self.shown.root.children and not self.needs_alignment:
            return [text.upper() if self.shown.capitals else text]
        placing = Placing(self._alignment(answer, text, homes), homes)
        for bounds in self.shown.capitals:
            placing.raise_capitals(*bounds)
        for held, before, after in self.shown.spaced:
            placing.close_up(held, before=before, after=after)
        return self._guises.respelled(placing.events(self.shown.root))

    def _alignment(self, answer: Translation, text: str, homes: Homes) -> Alignment:
        alignment = Alignment(self.shown.text, marked(text, homes), self._alphabet)
        if self.needs_alignment:  # and only then, though others' needs may have brought one
            alignment.attend(answer, text)
        return alignment

    def _quoted(self) -> str:
        text = self._text.replace(HELD, "…")
        return f'"{text[:_QUOTED_CHARS]}{"…" * (len(text) > _QUOTED_CHARS)}"'


def _laid_out(
    events: list[Event],
    capitals: list[tuple[int, int]],
    names: Mapping[Held, str],
    alphabet: Alphabet,
) -> Shown:
    text = flat_text(events)
    for start, end in capitals:
        lowered = alphabet.lowered(text[start:end], is_start=not start)
        text = text[:start] + lowered + text[end:]
    shown, end, spaced = "", 0, []
    stack = [(Node(None, 0), 0)]  # what is open, and the index of its opening
    edges = dict.fromkeys(itertools.chain.from_iterable(capitals), 0)  # their places in `shown`
    for index, event in enumerate(events):
        start, end, parent = end, end + len(text_of(event)), stack[-1][0]
        for edge in edges.keys() & range(start + 1, end + 1):
            edges[edge] = len(shown + alphabet.shown(text[start:edge]))
        if isinstance(event, str):
            shown += alphabet.shown(text[start:end])
        elif isinstance(event, Held):
            before, after = bool(start and _is_letter(text, start - 1)), bool(_is_letter(text, end))
            if name := names.get(event, ""):
                spaced.append((event, is_glued := before or text.endswith(HELD, 0, start), after))
                shown += " " * is_glued
            parent.children.append(Node(event, len(shown), len(shown + name), source=[event]))
            unseen = event.text.replace(HELD, " " * (before and after))
            shown += name + " " * after if name else unseen
        elif isinstance(event, Opening):
            stack.append((Node(event, len(shown)), index))
            parent.children.append(stack[-1][0])
        elif len(stack) > 1:
            parent.end, parent.closing = len(shown), event
            parent.source = events[stack.pop()[1] : index + 1]
        else:
            parent.children = [Node(None, 0, len(shown), parent.children, event)]
    for node, _ in stack:
        node.end = len(shown)
    edges[len(text)] = len(shown)
    return Shown(shown, stack[0][0], [(edges[a], edges[b]) for a, b in capitals], spaced)
