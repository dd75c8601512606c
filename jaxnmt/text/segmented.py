"""Raw text for a model whose vocabulary lists pieces, as OPUS-MT's and Hugging Face's do.

A SentencePiece model cuts the text, and the list is searched for each piece by its text: the two
number the pieces differently, and the list may hold some that the model lacks.
"""

import copy
import itertools
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from jaxnmt import files, limits
from jaxnmt.config.hugging_face import Tokens
from jaxnmt.errors import JaxnmtError
from jaxnmt.text.pieces import PieceModel, is_sentencepiece, is_whole
from jaxnmt.text.vocabulary import Vocabulary

LANGUAGE_TOKEN = re.compile(r"\s*(>>[^\s<>]+<<)")
"""Names the target language, at the start of a line."""

_CHECKED_PIECES = 500

_ASCII_FOR = {
    '"': "“”《》「」",
    "'": "’",
    ",": "，、",
    ". ": "。．",
    ":": "：∶",
    "...": "…",
    "-": "━",
    "<": "〈",
    ">": "〉",
    "[": "【",
    "]": "】",
    **{narrow: chr(ord(narrow) + 0xFEE0) for narrow in "!%();?~0123456789"},  # full-width forms
}
_TO_ASCII = {ord(other): plain for plain, others in _ASCII_FOR.items() for other in others}
_SPACES = re.compile("  +")
_TIDIED = (" .", " ?", " !", " ,", " ' ", " n't", " 'm", " 's", " 've", " 're")


def load_segmenter(path: Path) -> PieceModel:
    data = files.read_bytes(path, limits.MAX_VOCABULARY_BYTES)
    if not is_sentencepiece(data):
        raise JaxnmtError(f"{path}: not a SentencePiece model")
    if not is_whole(data):  # no size of the model's would show it
        raise JaxnmtError(f"{path}: a damaged or cut-off SentencePiece model")
    return PieceModel(path, data)


class Segmented(Vocabulary):
    """A list of pieces, with the model that makes them."""

    is_sentencepiece = True

    def __init__(self, listed: Vocabulary, segmenter: PieceModel) -> None:
        if listed.is_sentencepiece:
            raise JaxnmtError(
                f"{listed.path}: a SentencePiece model segments text itself, "
                f"and cannot be used with {segmenter.path}"
            )
        common = segmenter.commonest(_CHECKED_PIECES)
        if 2 * listed.listed_ids(common).count(listed.unk) > len(common):
            raise JaxnmtError(
                f"{listed.path} lacks most of the commonest pieces of {segmenter.path}: "
                "they are of different models, or source and target are swapped"
            )
        self._listed, self._segmenter = listed, segmenter
        self.path, self.style = listed.path, listed.style
        self.eos, self.unk = listed.eos, listed.unk
        self.listed_size = listed.listed_size

    def __len__(self) -> int:
        return len(self._listed)

    def split(self, line: str) -> list[str]:
        if self.takes_tags and (language := LANGUAGE_TOKEN.match(line)):
            return [language[1], *self._pieces(line[language.end() :])]
        return self._pieces(line)

    def ids(self, tokens: Iterable[str]) -> list[int]:
        return self._listed.ids(tokens)

    def listed_ids(self, tokens: Iterable[str]) -> list[int]:
        return self._listed.listed_ids(tokens)

    def tokens(self, ids: Iterable[int]) -> list[str]:
        return self._listed.tokens(ids)

    def join(self, tokens: Iterable[str]) -> str:
        return self._segmenter.join(filter(None, tokens)).lstrip(" ")

    def fitted(self, rows: int, model_name: str, *, is_factor: bool = False) -> Vocabulary:
        fitted = copy.copy(self)
        fitted._listed = self._listed.fitted(rows, model_name)
        fitted.unnamed_ids = fitted._listed.unnamed_ids
        return fitted

    def _pieces(self, text: str) -> list[str]:
        return self._segmenter.split(text)


class OpusMt(Segmented):
    """Cleans text as OPUS-MT cleaned its training data."""

    def _pieces(self, text: str) -> list[str]:
        if not text.isascii():
            text = text.translate(_TO_ASCII)
        if not text.isprintable():
            text = "".join(" " if unicodedata.category(c)[0] == "C" else c for c in text)
        return super()._pieces(_SPACES.sub(" ", text).strip(" "))


class HuggingFace(Segmented):
    """As `MarianTokenizer` encodes, and decodes without special tokens.

    Unlike it, this takes `</s>`, `<unk>` and `<pad>` in a user's text for text.
    """

    def __init__(self, listed: Vocabulary, segmenter: PieceModel, tokens: Tokens) -> None:
        super().__init__(listed, segmenter)
        own = {"</s>", "<unk>", "<pad>"}
        self._added, self._unprinted = dict(tokens.added).keys() - own, tokens.special | own
        longest_first = sorted(self._added, key=len, reverse=True)
        self._around_added = re.compile(f"({'|'.join(map(re.escape, longest_first))})")
        self._tidied = _TIDIED if tokens.tidies_spaces else ()
        self.banned_ids = tuple(i for i in tokens.generation.banned_ids if i != self.eos)
        self.renormalises = tokens.generation.renormalises

    def join(self, tokens: Iterable[str]) -> str:
        printed = (token for token in tokens if token not in self._unprinted)
        joined = super().join
        text = " ".join(
            " ".join(run) if is_added else joined(run).strip()
            for is_added, run in itertools.groupby(printed, self._added.__contains__)
        )
        for spaced in self._tidied:
            text = text.replace(spaced, spaced.strip())
        return text.strip()

    def _pieces(self, text: str) -> list[str]:
        split = super()._pieces
        if not self._added:
            return split(text)
        parts = self._around_added.split(text)
        return [p for part in parts for p in ([part] if part in self._added else split(part))]
