"""Subtitles' text: a sentence that spans cues is one passage, with a point where each cue ends."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from jaxnmt.documents import inline
from jaxnmt.documents.document import Copy, Document
from jaxnmt.documents.inline import CLOSE, CUT, OPEN, POINT, SPACE, Piece, Stretch
from jaxnmt.passages.passage import Passage, Span, plain

LINE = re.compile(r"([^\r\n]*)(?:\r*\n|\r|(?<=[^\r\n])\Z)")

_MOST_CUES = 6  # in a passage: captions made by a machine have no full stops
_LONGEST_PAUSE = 3.0  # seconds, within a sentence
_LONGEST_PAUSE_BEFORE_CAPITAL = 0.5

_LEAD = re.compile(r"\s*(?:[-‐–—]+(?!\d)|>>+|&gt;&gt;)\s*")
_LABEL = re.compile(r"[^\W\d_][\w.'# -]{0,30}:(?=\s|\Z)")
_ASIDE = re.compile(r"[\[\]♩-♬]|(?<=[.!?…] )[-–—](?!\d)")
_TITLE = re.compile(r"\b(?:Mrs?|Ms|Dra?|Sra?|St|Prof)\.\Z", re.I)
_SENTENCE_END = re.compile(r"""[.!?…。！？؟।:–—-]["'”’»)」]*\Z""")
_ELLIPSIS = ("...", "…")
_TAG_NAME = re.compile(r"[</\s]*(\w*)")
_BOUND = Span(ordered=True, markup="cue")


class Cue(NamedTuple):
    times: tuple[float, float]
    lines: Sequence[re.Match[str]]
    """Matches of `LINE`."""


class Dialect(NamedTuple):
    tag: re.Pattern[str]
    decode: Callable[[str], str]
    escape: Callable[[str], str]


class _Turn(NamedTuple):
    """What one speaker says in one cue."""

    stretch: Stretch
    times: tuple[float, float]
    voices: tuple[str, ...]
    may_continue: bool
    """Whether no dash or other turn comes before it in its cue."""
    may_go_on: bool


def seconds(time: str) -> float:
    """For `01:02:03,500` or `02:03.500`. Times only decide what is joined, so any other is 0."""
    match = re.fullmatch(r"(?:(\d{1,9}):)??(\d{1,9}):(\d{1,9})(?:[.,:](\d{1,9}))?", time)
    hours, minutes, whole, fraction = match.groups("0") if match else ("0",) * 4
    return 3600 * int(hours) + 60 * int(minutes) + float(f"{whole}.{fraction}")


def add_cues(document: Document, cues: Iterable[Cue], dialect: Dialect) -> None:
    sentence: list[_Turn] = []
    for cue in cues:
        for turn in _turns(document.source, cue, dialect):
            if sentence and (len(sentence) == _MOST_CUES or not _continues(sentence[-1], turn)):
                _add(document, [each.stretch for each in sentence], dialect)
                sentence = []
            sentence.append(turn)
    if sentence:
        _add(document, [each.stretch for each in sentence], dialect)


def _turns(source: str, cue: Cue, dialect: Dialect) -> Iterator[_Turn]:
    pieces: list[Piece] = []
    for line in cue.lines:
        own = list(_line_pieces(line[1], line.start(), dialect))
        text = inline.shown(own).strip()
        pieces += own
        if line is not cue.lines[-1]:
            kind = SPACE if text and not _ends_sentence(text) else CUT
            pieces.append(Piece(kind, line.end(1), line.end(), " ", inline.LINE_BREAK))
    voices = tuple(source[x.start : x.end] for x in pieces if x.name == "v")
    stops = [x.start for x in pieces if x.kind is CUT and not x.name]
    found = list(inline.stretches(pieces))
    for stretch in found:
        is_first = stretch is found[0] and not (stops and stops[0] < stretch.start)
        is_last = stretch is found[-1] and not (stops and stops[-1] >= stretch.end)
        yield _Turn(stretch, cue.times, voices[:1] if is_first else voices[-1:], is_first, is_last)


def _line_pieces(line: str, offset: int, dialect: Dialect) -> Iterator[Piece]:
    done, is_first = 0, True
    for tag in (*dialect.tag.finditer(line), None):
        text = line[done : tag.start() if tag else None]
        cuts = [match.span() for match in _ASIDE.finditer(text)]
        if is_first and text.strip():
            leads = _leads(text)
            cuts = leads + [cut for cut in cuts if not leads or cut[0] >= leads[-1][1]]
            is_first = False
        at, start = 0, offset + done
        for first, last in cuts:
            yield from inline.spaced_pieces(text[at:first], start + at, dialect.decode)
            yield Piece(CUT, start + first, start + last)
            at = last
        yield from inline.spaced_pieces(text[at:], start + at, dialect.decode)
        if tag:
            yield _tag_piece(tag[0], offset + tag.start())
            done = tag.end()


def _leads(text: str) -> list[tuple[int, int]]:
    """Where a line's dash is, and the colon after a speaker's name."""
    dash = _LEAD.match(text)
    label = _LABEL.match(text, dash.end() if dash else 0)
    cuts = [dash.span()] if dash else []
    return [*cuts, (label.end() - 1, label.end())] if label and label[0].isupper() else cuts


def _tag_piece(tag: str, start: int) -> Piece:
    end = start + len(tag)
    match = _TAG_NAME.match(tag)
    name = match[1].lower() if match else ""
    if name == "v":
        return Piece(CUT, start, end, name="/v" if tag.startswith("</") else "v")
    if not tag.startswith("<") or name == "rt":
        return Piece(POINT, start, end)
    if name.isdigit():  # a time, with which nothing may change places
        return Piece(OPEN, start, end)
    return Piece(CLOSE if tag.startswith("</") else OPEN, start, end, name=name)


def _ends_sentence(text: str) -> bool:
    return bool(_SENTENCE_END.search(text[-8:])) and not _TITLE.search(text[-8:])


def _continues(before: _Turn, after: _Turn) -> bool:
    if not (before.may_go_on and after.may_continue) or after.voices not in ((), before.voices):
        return False
    first, second = (inline.shown(turn.stretch.pieces) for turn in (before, after))
    pause = after.times[0] - before.times[1]
    if pause > _LONGEST_PAUSE or after.times[0] <= before.times[0]:
        return False
    if first.endswith(_ELLIPSIS):
        return second[0].islower()
    is_close = pause <= _LONGEST_PAUSE_BEFORE_CAPITAL or first.endswith(",")
    return not _ends_sentence(first) and (is_close or not second[0].isupper())


def _add(document: Document, turns: Sequence[Stretch], dialect: Dialect) -> None:
    passage = turns[0].passage
    if len(turns) > 1:
        parts = [part for turn in turns for part in (" ", _BOUND, *turn.passage)][2:]
        passage = tuple(
            inline.joined(
                x if isinstance(x, str) else dataclasses.replace(x, ordered=True) for x in parts
            )
        )

    def write(translations: Sequence[Passage], copy: Copy) -> str:
        result: list[str] = []
        done = turns[0].start
        for turn, share in zip(turns, _shares(translations[0]), strict=True):
            items = inline.rewrapped(
                inline.unfolded(share, turn.pieces), turn.pieces, as_shown=True
            )
            result += copy(done, turn.start), inline.written(items, copy, dialect.escape)
            done = turn.end
        return "".join(result)

    document.add(turns[0].start, turns[-1].end, [passage], write)


def _shares(translation: Passage) -> list[Passage]:
    """Each cue's part. One that gets no words shows those of its neighbour again."""
    parts: list[list[str | Span]] = [[]]
    for part in translation:
        if part == _BOUND:
            parts.append([])
        else:
            parts[-1].append(part)
    shares = [tuple(part) for part in parts]
    neighbour = next((share for share in shares if not inline.is_blank(share)), ())
    for index, share in enumerate(shares):
        if not inline.is_blank(share):
            neighbour = share
        elif not any(isinstance(part, Span) and part.content for part in share):
            shares[index] = (plain(neighbour), *share)
    return shares
