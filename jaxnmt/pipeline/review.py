"""Warnings about lines whose text is lost, or may be."""

import re
from collections.abc import Iterator

from jaxnmt.config.options import Options
from jaxnmt.errors import Notice, Notices
from jaxnmt.loading.codecs import codecs
from jaxnmt.loading.models import LoadedModels
from jaxnmt.pipeline.lines import Line, splits_lines
from jaxnmt.results import Translation
from jaxnmt.text.abbreviations import Abbreviations
from jaxnmt.text.pieces import WORD_START
from jaxnmt.text.sentences import sentence_ends

_SCANNED_CHARS = 2000
_LEAST_SENTENCE_BYTES = 9  # a few letters of an alphabet are as likely an abbreviation
# Raw text has its stops on the words. Pieces and tokenised text have a space before them.
_INNER_STOP = re.compile(
    r"[.?!。？！।؟](?:(?<=[^\W\d]{3}[.?!])[\"”’)]? +[\"“‘(]?[^\W\da-z]|(?<=\S[。？！।؟]) ?[^\W▁])"
)


class Review:
    def __init__(
        self, loaded: LoadedModels, options: Options, notices: Notices, *, scoring: bool
    ) -> None:
        self.notices, self._input_check = notices, loaded.input_check
        self._is_raw = codecs(loaded, options)[0].reads_raw_text
        self._unsplit = not scoring and not splits_lines(options)
        self._is_text = not options.text.no_spm_encode

    def check(self, line: Line, result: Translation) -> None:
        for notice in self._notices(line, result):
            self.notices.add(notice)

    def _notices(self, line: Line, result: Translation) -> Iterator[Notice]:
        yield from self._input_check.notices(line.text, line.number, is_raw=self._is_raw)
        if self._unsplit:
            yield from self._hints(line)
        if result.error:
            yield left_empty(line.number, result.error)

    def _hints(self, line: Line) -> Iterator[Notice]:
        """About a line that needs splitting, when there is none."""
        due = self._is_text and not self.notices.counts["sentences"]
        if "\n" in line.text.strip():
            message = (
                "holds a line break, but is translated as one sentence, which may lose text: "
                "use ssplit-mode paragraph"
            )
            yield Notice("line-break", line.number, message)
        elif due and _holds_several_sentences(line.text[:_SCANNED_CHARS]):
            message = (
                "holds several sentences, of which the model may drop some: ssplit-mode "
                "paragraph translates each (ssplit-mode sentence silences this hint)"
            )
            yield Notice("sentences", line.number, message, once=True)


def left_empty(line: int, reason: str) -> Notice:
    return Notice("error", line, f"is left empty: {reason}")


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
