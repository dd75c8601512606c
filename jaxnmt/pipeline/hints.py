"""Warnings about lines that need splitting, when there is none: the model would drop text."""

import logging
import re

from jaxnmt.config.options import Options
from jaxnmt.pipeline.pairs import Line, splits_lines
from jaxnmt.text.abbreviations import Abbreviations
from jaxnmt.text.pieces import WORD_START
from jaxnmt.text.sentences import sentence_ends

logger = logging.getLogger(__name__)

_SCANNED_CHARS = 2000
_LEAST_SENTENCE_BYTES = 9  # a few letters of an alphabet are as likely an abbreviation
# Raw text has its stops on the words. Pieces and tokenised text have a space before them.
_INNER_STOP = re.compile(
    r"[.?!。？！।؟](?:(?<=[^\W\d]{3}[.?!])[\"”’)]? +[\"“‘(]?[^\W\da-z]|(?<=\S[。？！।؟]) ?[^\W▁])"
)


class Hints:
    """For one run, since the hint about sentences comes only once."""

    def __init__(self, options: Options) -> None:
        self._wanted = not splits_lines(options)
        self._hint_due = self._wanted and not options.text.no_spm_encode

    def check(self, line: Line) -> Line:
        """Warns if need be, and returns the line."""
        if self._wanted and "\n" in line.text.strip():
            logger.warning(
                "Line %d holds a line break, but is translated as one sentence, which may lose "
                "text: use ssplit-mode paragraph",
                line.number,
            )
        elif self._hint_due and _holds_several_sentences(line.text[:_SCANNED_CHARS]):
            self._hint_due = False
            logger.warning(
                "Line %d holds several sentences, of which the model may drop some: ssplit-mode "
                "paragraph translates each (ssplit-mode sentence silences this hint)",
                line.number,
            )
        return line


def _holds_several_sentences(text: str) -> bool:
    """A quick look finds the few lines that are worth the splitter's time."""
    if not _INNER_STOP.search(text) or WORD_START in text or "@@ " in text:
        return False
    return any(
        _INNER_STOP.search(text, max(0, end - 2), end + 4)
        and min(_size(text[:end]), _size(text[end:])) >= _LEAST_SENTENCE_BYTES
        for end in sentence_ends(text, Abbreviations())
    )


def _size(text: str) -> int:
    return len(text.encode(errors="replace"))
