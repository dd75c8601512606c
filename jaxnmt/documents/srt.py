"""SubRip subtitles. The format has no standard, no declared encoding, and no way to escape."""

import re
from collections.abc import Iterator

from jaxnmt.documents import cues
from jaxnmt.documents.document import Document
from jaxnmt.documents.encodings import Rules
from jaxnmt.errors import JaxnmtError

ENCODING = Rules()

_TIMING = re.compile(r"[\s\ufeff]*(-?\d+:[\d:.,]+)\s*-->\s*(\S+)")
_TAG = re.compile(r"</?[a-zA-Z][^<>]*>|\{(?:\\|[a-zA-Z]:)[^{}]*\}|\\[Nh](?![a-z])")
# What a player would take for markup or a time becomes a character that looks like it.
_MARKUP = re.compile(r"-->|\A-?>|<(?![ \d])|\{(?=\\|[a-zA-Z]:|\Z)|\\(?=[Nh](?![a-z]))")
_LOOKALIKES = str.maketrans("<>{\\", "＜＞｛＼")


def read(document: Document) -> None:
    found = list(_cues(document.source))
    if not found and document.source.strip("\ufeff \t\r\n"):
        raise JaxnmtError(
            f"{document.name}: not SRT: no line is like 00:00:01,000 --> 00:00:02,000"
        )
    cues.add_cues(document, found, cues.Dialect(_TAG, str, _escaped))


def _cues(source: str) -> Iterator[cues.Cue]:
    """A cue's text runs up to the next one's number, as files have blank lines in odd places."""
    lines = list(cues.LINE.finditer(source))
    timings = [(i, timing) for i, line in enumerate(lines) if (timing := _TIMING.match(line[1]))]
    ends = [index for index, _ in timings[1:]]
    for (start, timing), end in zip(timings, [*ends, len(lines)], strict=False):
        if end < len(lines) and lines[end - 1][1].strip("\ufeff \t").isdigit():
            end -= 1
        yield cues.Cue((cues.seconds(timing[1]), cues.seconds(timing[2])), lines[start + 1 : end])


def _escaped(text: str) -> str:
    return _MARKUP.sub(lambda match: match[0].translate(_LOOKALIKES), text)
