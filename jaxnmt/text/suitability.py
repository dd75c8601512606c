"""Warnings about input that a model would translate badly, with nothing else to show for it."""

from collections.abc import Iterator

from jaxnmt.errors import Notice
from jaxnmt.text.languages import line_tags
from jaxnmt.text.pieces import WORD_START
from jaxnmt.text.segmented import LANGUAGE_TOKEN
from jaxnmt.text.vocabulary import Vocabulary


class InputCheck:
    def __init__(self, vocabulary: Vocabulary) -> None:
        self._path = vocabulary.path
        self.lists_pieces = 10 * vocabulary.listing.count(f"\n{WORD_START}") > len(vocabulary)
        languages = {*line_tags(vocabulary).values()}
        self._languages = languages if len(languages) > 1 else set()

    def notices(
        self, line: str, number: int, *, is_raw: bool, has_target: bool = False
    ) -> Iterator[Notice]:
        """`is_raw`: the line will be segmented. `has_target`: an option names its language."""
        wants_pieces = self.lists_pieces and not is_raw
        if not wants_pieces and not self._languages:
            return
        language = LANGUAGE_TOKEN.match(line)
        if not line[language.end() if language else 0 :].strip():
            return
        if wants_pieces and WORD_START not in line:
            message = (
                f"looks like raw text, where pieces of {self._path} are expected. For raw text, "
                "name an OPUS-MT model by its folder, or give --segmenters, and no --no-spm-encode"
            )
            yield Notice("raw-text", number, message, once=True)
        if self._languages and not (language[1] in self._languages if language else has_target):
            fault = f"starts with the unknown {language[1]}" if language else "names no language"
            message = f"{fault}. This model needs --to, or lines that start with one of: "
            yield Notice("language", number, message + " ".join(sorted(self._languages)), once=True)
