"""Warnings about lines whose text is lost, or may be."""

import functools
import re
from collections.abc import Iterator, Sequence

from jaxnmt.config.options import Options
from jaxnmt.errors import Notice, Notices
from jaxnmt.loading.codecs import codecs
from jaxnmt.loading.models import LoadedModels
from jaxnmt.pipeline.lines import Line, splits_lines
from jaxnmt.results import Translation
from jaxnmt.text.abbreviations import Abbreviations
from jaxnmt.text.pieces import WORD_START
from jaxnmt.text.sentences import sentence_ends

_REMEDY = "jaxnmt translate (in Python, translate_text)"
_MOST_NAMED = 10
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
        self.notices = notices
        self._check_input = functools.partial(
            loaded.input_check.notices,
            is_raw=codecs(loaded, options)[0].reads_raw_text,
            has_target=options.text.target_language is not None,
        )
        self._scoring, self._unsplit = scoring, not scoring and not splits_lines(options)
        self._is_text = not options.text.no_spm_encode

    def check(self, line: Line, result: Translation, parts: Sequence[Translation] = ()) -> None:
        """`parts` are the results of the line's sentences."""
        found = [*self._check_input(line.text, line.number)]
        if self._unsplit:
            found += self._hints(line)
        if result.error:
            found.append(left_empty(line.number, result.error))
        elif not self._scoring:
            found += _losses(line, result, parts)
        for notice in found:
            self.notices.add(notice)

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


def _losses(line: Line, result: Translation, parts: Sequence[Translation]) -> Iterator[Notice]:
    if unknown := result.unknown_characters:
        named = ", ".join(f"{c} (U+{ord(c):04X})" for c in unknown[:_MOST_NAMED])
        named += " and more" * (len(unknown) > _MOST_NAMED)
        tally = f"had characters that the model lacks; {_REMEDY} keeps them"
        message = f"has characters that the model lacks, which may change its sense: {named}"
        yield Notice("characters", line.number, f"{message}; {_REMEDY} keeps them", True, tally)
    vanished = line.text.strip() and not result.text.strip()
    if vanished or any(part.source_length and not part.text.strip() for part in parts):
        fault = f"an empty translation of text that was not empty; {_REMEDY} leaves none empty"
        yield Notice("vanished", line.number, f"has {fault}", True, f"had {fault}")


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
