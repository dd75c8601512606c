"""Translating passages: hold what must be kept, split, ask the model until nothing is lost."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from jaxnmt.passages.events import Event, flat_text, flattened, rebuilt, sliced
from jaxnmt.passages.keeping import Keeper
from jaxnmt.passages.passage import Passage
from jaxnmt.passages.sentence import Sentence
from jaxnmt.results import Translation
from jaxnmt.text.spacing import gap_between


class Question(NamedTuple):
    passage: int  # its index
    text: str
    needs_alignment: bool


Ask: TypeAlias = Callable[[list[Question]], list[Translation]]
_Parts: TypeAlias = list[list[Event] | Sentence]  # what is copied and what is translated, in turn


def translate_passages(passages: Sequence[Passage], keeper: Keeper, ask: Ask) -> list[Passage]:
    parted = [_parts(passage, keeper) for passage in passages]
    waiting = [(n, x) for n, parts in enumerate(parted) for x in parts if isinstance(x, Sentence)]
    while waiting:
        answers = ask([Question(n, x.shown.text, x.needs_alignment) for n, x in waiting])
        both = zip(waiting, answers, strict=True)
        waiting = [(n, again) for (n, sentence), answer in both for again in sentence.take(answer)]
    return [rebuilt(_joined(parts)) for parts in parted]


def _parts(passage: Passage, keeper: Keeper) -> _Parts:
    events = keeper.held(list(flattened(passage)))
    slices = sliced(events, keeper.sentences(events))
    return [Sentence(x, keeper.alphabet) if n % 2 else x for n, x in enumerate(slices)]


def _joined(parts: _Parts) -> Iterator[Event]:
    """With the spaces between sentences that the translation's script has."""
    written = [list(x.events()) if isinstance(x, Sentence) else x for x in parts]
    for at in range(2, len(parts) - 1, 2):
        left, right = parts[at - 1], parts[at + 1]
        assert isinstance(left, Sentence) and isinstance(right, Sentence)
        sources = flat_text(left.source), flat_text(right.source)
        translations = flat_text(written[at - 1]), flat_text(written[at + 1])
        gap = flat_text(written[at])
        if (new := gap_between(translations, sources, gap)) != gap:
            written[at] = [new, *(x for x in written[at] if not isinstance(x, str))]
    return itertools.chain.from_iterable(written)
