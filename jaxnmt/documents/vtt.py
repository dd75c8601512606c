"""WebVTT subtitles. Notes, styles, regions, identifiers and settings stay as they are."""

import html
import re
from collections.abc import Iterator

from jaxnmt.documents import cues
from jaxnmt.documents.document import Document
from jaxnmt.documents.encodings import Rules
from jaxnmt.documents.html.syntax import unescaped
from jaxnmt.errors import JaxnmtError

ENCODING = Rules(has_references=True)

_HEADER = re.compile(r"[\ufeff\s]*WEBVTT\b")
_TIMING = re.compile(r"\s*([\d:.,]+)\s*-->\s*([\d:.,]+)")
_TAG = re.compile(r"<rt>[^<]*</rt>|<[^<>]*>")


def read(document: Document) -> None:
    if not _HEADER.match(document.source) and document.source.strip("\ufeff \t\r\n"):
        raise JaxnmtError(f"{document.name}: not WebVTT: it does not start with WEBVTT")
    dialect = cues.Dialect(_TAG, unescaped, lambda text: html.escape(text, quote=False))
    cues.add_cues(document, _cues(document.source), dialect)


def _cues(source: str) -> Iterator[cues.Cue]:
    timing, lines = None, []
    for line in cues.LINE.finditer(source + "\n\n"):
        if line[1] and "-->" not in line[1]:
            lines.append(line)
            continue
        if timing:
            yield cues.Cue((cues.seconds(timing[1]), cues.seconds(timing[2])), lines)
        timing, lines = _TIMING.match(line[1]), []
