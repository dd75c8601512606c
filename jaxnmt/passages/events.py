"""A passage laid flat, so that it can be searched as one string and cut anywhere."""

import collections
import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from jaxnmt.passages.passage import Passage, Span, plain

HELD = "\N{OBJECT REPLACEMENT CHARACTER}"


class Term(NamedTuple):
    source: str
    target: str


@dataclasses.dataclass(frozen=True, eq=False)
class Held:
    """What comes out once, as it is, whatever the model writes."""

    content: Passage
    text: str = HELD  # what it is in the flat text: a point is nothing, or a space
    ordered: bool = False
    ornament: bool = False  # no part of the sentence's grammar, as a bullet or an emoji is not
    term: Term | None = None

    @property
    def is_point(self) -> bool:
        return self.text != HELD


@dataclasses.dataclass(frozen=True, eq=False)
class Opening:
    span: Span


class Closing:
    pass


Event: TypeAlias = str | Held | Opening | Closing


class Stretch(NamedTuple):
    """A part of the flat text that is to be held."""

    start: int
    end: int
    ordered: bool = False
    ornament: bool = False
    term: Term | None = None


def flattened(passage: Passage) -> Iterator[Event]:
    for item in passage:
        if isinstance(item, str) and HELD not in item:
            yield from [item] * bool(item)
        elif isinstance(item, str):
            first, *rest = item.split(HELD)
            yield from filter(None, [first, *(x for text in rest for x in (Held((HELD,)), text))])
        elif item.kept:
            yield Held((item,), ordered=item.ordered)
        elif _is_blank(item):
            yield Held((item,), " " * bool(plain(item.content)), ordered=True)
        else:
            yield Opening(item)
            yield from flattened(item.content)
            yield Closing()


def rebuilt(events: Iterable[Event]) -> Passage:
    spans: list[Span] = []
    contents: list[list[str | Span]] = [[]]
    for event in events:
        if isinstance(event, str):
            contents[-1].append(event)
        elif isinstance(event, Held):
            contents[-1] += event.content
        elif isinstance(event, Opening):
            spans.append(event.span)
            contents.append([])
        else:
            content = _joined(contents.pop())
            contents[-1].append(dataclasses.replace(spans.pop(), content=content))
    return _joined(contents[0])


def text_of(event: Event) -> str:
    return event if isinstance(event, str) else event.text if isinstance(event, Held) else ""


def flat_text(events: Iterable[Event]) -> str:
    return "".join([x if isinstance(x, str) else text_of(x) for x in events])


def sliced(events: Sequence[Event], bounds: Iterable[tuple[int, int]]) -> list[list[Event]]:
    """What is before the first bounds, within them, between those and the next, and so on.

    At an edge, a span's opening or closing goes with its text, and a point stays outside.
    """
    cuts = collections.deque(itertools.chain.from_iterable(bounds))
    if len(events) == 1 and isinstance(text := events[0], str):
        pieces = (text[start:end] for start, end in itertools.pairwise([0, *cuts, len(text)]))
        return [[piece] if piece else [] for piece in pieces]
    slices: list[list[Event]] = [[]]

    def cut() -> None:
        cuts.popleft()
        last, outside = slices[-1], []
        while len(slices) % 2 == 0 and last and isinstance(last[-1], Held) and last[-1].is_point:
            outside.append(last.pop())
        slices.append(outside[::-1])

    offset = 0
    for event in events:
        start, offset = offset, offset + len(text_of(event))
        while cuts and cuts[0] <= start and (offset > start or isinstance(event, Opening)):
            cut()
        if isinstance(event, str):
            done = 0
            while cuts and cuts[0] < offset:
                slices[-1] += filter(None, [event[done : cuts[0] - start]])
                done = cuts[0] - start
                cut()
            event = event[done:]
        slices[-1].append(event)
    while cuts:
        cut()
    return slices


def holding(events: Sequence[Event], stretches: Sequence[Stretch]) -> list[Event]:
    """With each stretch held: in several parts, if some span is only partly within it."""
    slices = sliced(events, (stretch[:2] for stretch in stretches))
    result = slices[0]
    for stretch, inside, after in zip(stretches, slices[1::2], slices[2::2], strict=True):
        if stretch.term:
            inside = _replaced(inside, stretch.term.target)
        unmatched = _unmatched(inside)
        for is_unmatched, run in itertools.groupby(inside, unmatched.__contains__):
            events = list(run)
            result += events if is_unmatched else [_held(events, stretch)]
        result += after
    return result


def _held(events: list[Event], stretch: Stretch) -> Held:
    inner = [x for x in events if isinstance(x, Held)]
    ordered = any(x.ordered for x in inner) or any(
        isinstance(x, Opening) and x.span.ordered for x in events
    )
    if not flat_text(events).strip():
        return Held(rebuilt(events), flat_text(events)[:1] and " ", ordered=True)
    return Held(rebuilt(events), HELD, ordered or stretch.ordered, stretch.ornament, stretch.term)


def _replaced(events: list[Event], text: str) -> list[Event]:
    """The text goes where the markup is deepest, so that as little as may be is left empty."""
    depths = [
        *itertools.accumulate(isinstance(x, Opening) - isinstance(x, Closing) for x in events)
    ]
    places = [index for index, event in enumerate(events) if isinstance(event, str)]
    chosen = max(places, key=depths.__getitem__)
    return [
        text if index == chosen else event
        for index, event in enumerate(events)
        if index == chosen or not isinstance(event, str)
    ]


def _unmatched(events: Iterable[Event]) -> set[Event]:
    openings: list[Event] = []
    closings: list[Event] = []
    for event in events:
        if isinstance(event, Opening):
            openings.append(event)
        elif isinstance(event, Closing):
            openings.pop() if openings else closings.append(event)
    return {*openings, *closings}


def _is_blank(span: Span) -> bool:
    return not span.kept and all(
        not x.strip() if isinstance(x, str) else _is_blank(x) for x in span.content
    )


def _joined(items: list[str | Span]) -> Passage:
    """With no empty string, and no two side by side."""
    if Span not in map(type, items):
        return (text,) if (text := "".join(map(str, items))) else ()
    joined: list[str | Span] = []
    for is_text, run in itertools.groupby(filter(None, items), lambda x: isinstance(x, str)):
        alike = list(run)
        joined += ["".join(map(str, alike))] if is_text else alike
    return tuple(joined)
