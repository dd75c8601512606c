"""Translating passages: hold what must be kept, split, ask the model until nothing is lost."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple, TypeAlias

from jaxnmt.passages.events import Event, Held, flat_text, flattened, rebuilt, sliced
from jaxnmt.passages.keeping import Keeper, Wishes
from jaxnmt.passages.passage import Passage
from jaxnmt.passages.sentence import Sentence
from jaxnmt.results import Translation
from jaxnmt.text.spacing import gap_between


class Question(NamedTuple):
    passage: int  # its index
    part: int  # the sentence's place in that
    text: str
    needs_alignment: bool


class Step(NamedTuple):
    """One model."""

    keeper: Keeper
    ask: Callable[[list[Question]], list[Translation]]


Asked: TypeAlias = tuple[int, list[Question]]  # of the model with this index
_NO_WISHES = Wishes()
_Parts: TypeAlias = list[list[Event] | Sentence]  # what is copied and what is translated, in turn


def translate_passages(
    passages: Sequence[Passage],
    steps: Sequence[Step],
    wishes: Wishes,
    turn: Callable[[], contextlib.AbstractContextManager[object]] = contextlib.nullcontext,
) -> list[Passage]:
    """All the work but the asking is done within a `turn`."""
    talk = dialogue(passages, [step.keeper for step in steps], wishes)
    resume: Callable[[], Asked] = talk.__next__
    while True:
        with turn():
            try:
                index, questions = resume()
            except StopIteration as end:
                return end.value
        resume = functools.partial(talk.send, steps[index].ask(questions))


def dialogue(
    passages: Sequence[Passage], keepers: Sequence[Keeper], wishes: Wishes
) -> Generator[Asked, list[Translation], list[Passage]]:
    """Yields questions, and is sent their answers, so that a server can wait without a thread.

    It goes through each keeper's model in turn. What the first one holds stays held.
    """
    flat = [list(flattened(passage)) for passage in passages]
    for index, keeper in enumerate(keepers):
        flat = [keeper.held(events, _NO_WISHES if index else wishes) for events in flat]
        if index < len(keepers) - 1:  # this model cannot write a term's translation
            flat = [list(map(_without_term, events)) for events in flat]
        flat = yield from _translated(flat, index, keeper)
    return list(map(rebuilt, flat))


def _translated(
    flat: list[list[Event]], index: int, keeper: Keeper
) -> Generator[Asked, list[Translation], list[list[Event]]]:
    parted = [_parts(events, keeper) for events in flat]
    waiting = [
        ((passage, part), sentence)
        for passage, parts in enumerate(parted)
        for part, sentence in enumerate(parts)
        if isinstance(sentence, Sentence)
    ]
    while waiting:
        answers = yield index, [Question(*at, x.shown.text, x.needs_alignment) for at, x in waiting]
        both = zip(waiting, answers, strict=True)
        waiting = [
            (at, again) for (at, sentence), answer in both for again in sentence.take(answer)
        ]
    return list(map(_joined, parted))


def _without_term(event: Event) -> Event:
    return dataclasses.replace(event, term=None) if isinstance(event, Held) else event


def _parts(events: list[Event], keeper: Keeper) -> _Parts:
    slices = sliced(events, keeper.sentences(events))
    return [Sentence(x, keeper.alphabet) if n % 2 else x for n, x in enumerate(slices)]


def _joined(parts: _Parts) -> list[Event]:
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
    return [event for events in written for event in events]
