"""Tokens and their ids, by the rules of the tool that the vocabulary was made for."""

import abc
import copy
import functools
import logging
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

from jaxnmt import files, limits
from jaxnmt.errors import JaxnmtError
from jaxnmt.text.pieces import PieceModel, is_sentencepiece
from jaxnmt.text.word_lists import Entry, parse_word_list

logger = logging.getLogger(__name__)

Style = Literal["marian", "amun", "nematus"]

# Nematus ran on Python 2's byte strings, so no tool splits at a non-ASCII space.
_WORD = {
    "marian": re.compile(r"[^ \n]+"),
    "amun": re.compile(r"[^ \n\t]+"),
    "nematus": re.compile(r"[^ \n\t\r\v\f]+"),
}
_CONTROL_BYTES = [f"<0x{byte:02X}>" for byte in range(32)]


class Vocabulary(abc.ABC):
    """What word lists and SentencePiece models have in common. No method adds an EOS."""

    path: Path
    style: Style
    eos: int
    unk: int
    is_sentencepiece: bool
    listed_size: int
    """One more than the highest id in the file, fitted or not."""
    unnamed_ids: range = range(0)
    """Rows of the fitted model that the tool could not print. The search must ban them."""
    banned_ids: tuple[int, ...] = ()
    """Those that the model's own files forbid."""
    takes_tags: bool = True
    """Whether a line may start with `>>xx<<` to name its language."""
    renormalises: bool = False
    """Whether those files want the words that a search may not choose left out of its softmax."""

    @abc.abstractmethod
    def __len__(self) -> int:
        """One more than the highest id; once fitted, the model's number of rows."""

    @abc.abstractmethod
    def split(self, line: str) -> list[str]:
        """The line's words or pieces. Unknown ones keep their text."""

    @abc.abstractmethod
    def ids(self, tokens: Iterable[str]) -> list[int]: ...

    @abc.abstractmethod
    def tokens(self, ids: Iterable[int]) -> list[str]:
        """One token for each id."""

    @abc.abstractmethod
    def join(self, tokens: Iterable[str]) -> str:
        """One line of text. The tokens need not be in the vocabulary."""

    @abc.abstractmethod
    def fitted(self, rows: int, model_name: str, *, is_factor: bool = False) -> "Vocabulary":
        """The vocabulary as a model with that many embedding rows sees it, if it can fit."""

    @property
    def special_ids(self) -> tuple[int, ...]:
        """The control bytes, which Marian bans unless `allow-special` is set."""
        ids = self.ids(_CONTROL_BYTES) if self.style == "marian" else []
        return tuple(i for i in ids if i != self.unk)

    @functools.cached_property
    def listing(self) -> str:
        """Every token, each after a line feed, to be searched at once."""
        return "\n".join(["", *self.tokens(range(len(self)))])

    def words(self, line: str) -> list[str]:
        """The line split at the characters that the tool takes for spaces."""
        return _WORD[self.style].findall(line)

    def listed_ids(self, tokens: Iterable[str]) -> list[int]:
        """The ids that the file gives, even those beyond the fitted model's rows."""
        return self.ids(tokens)

    def encode(self, line: str) -> list[int]:
        return self.ids(self.split(line))

    def decode(self, ids: Iterable[int]) -> str:
        """The line that the tool prints, which leaves out any EOS."""
        return self.join(self.tokens(i for i in ids if i != self.eos))


def load_vocabulary(
    path: files.PathLike, *, style: Style = "marian", added: Sequence[Entry] = ()
) -> Vocabulary:
    """Read a vocabulary of any format, which its content tells. A list gains what is `added`."""
    if Path(path).suffix == ".fsv":  # as in Marian, by its name: it reads like a list of tokens
        raise JaxnmtError(f"{path}: Marian's factored vocabularies are not supported; use Marian")
    data = files.read_bytes(path, limits.MAX_VOCABULARY_BYTES)
    if is_sentencepiece(data):
        return _Pieces(PieceModel(Path(path), data), style)
    entries = parse_word_list(data, str(path))
    if added:
        listed = dict(entries)
        entries += [entry for entry in added if entry[0] not in listed]
    return WordList(Path(path), entries, style)


def fit_vocabularies(
    vocabularies: Sequence[Vocabulary], rows: Sequence[int], model_name: str
) -> list[Vocabulary]:
    """Fit the source vocabulary, those of any further factors, and the target's, in that order."""
    source, target = vocabularies[0], vocabularies[-1]
    if len(source) == rows[-1] != rows[0] == len(target):
        raise JaxnmtError(
            f"{source.path} and {target.path} are in the wrong order for {model_name}, "
            f"which has {rows[0]:,} source and {rows[-1]:,} target words"
        )
    return [
        vocabulary.fitted(count, model_name, is_factor=0 < index < len(rows) - 1)
        for index, (vocabulary, count) in enumerate(zip(vocabularies, rows, strict=True))
    ]


class WordList(Vocabulary):
    """`is_padded` says that a model is expected to have more rows than the list has ids."""

    is_sentencepiece = False

    def __init__(
        self, path: Path, entries: list[Entry], style: Style, *, is_padded: bool = False
    ) -> None:
        if not entries:
            raise JaxnmtError(f"{path}: the vocabulary is empty")
        self.path, self.style, self._is_padded = path, style, is_padded
        self._listed, self._tokens = _index(entries, style, path)
        self._ids = self._listed
        self._gap = "UNK" if style == "nematus" else ""
        self._size = self.listed_size = max(max(self._tokens) + 1, 2)
        if style == "marian":
            self.eos = self._required_id("</s>", old_name="eos", old_id=0)
            self.unk = self._required_id("<unk>", old_name="UNK", old_id=1)
        elif style == "nematus" and self.tokens([1, 2]) == ["<GO>", "<UNK>"]:
            self.eos, self.unk = 0, 2
        else:
            self.eos, self.unk = 0, 1
            self._tokens |= {0: "</s>", 1: "<unk>"} if style == "amun" else {0: "eos", 1: "UNK"}

    def _required_id(self, token: str, old_name: str, old_id: int) -> int:
        if self._tokens.get(old_id, "") in ("", old_name):
            return old_id
        if token not in self._ids:
            raise JaxnmtError(f"{self.path}: the vocabulary has no entry for {token}")
        return self._ids[token]

    def __len__(self) -> int:
        return self._size

    def split(self, line: str) -> list[str]:
        return self.words(line)

    def ids(self, tokens: Iterable[str]) -> list[int]:
        return [self._ids.get(token, self.unk) for token in tokens]

    def listed_ids(self, tokens: Iterable[str]) -> list[int]:
        return [self._listed.get(token, self.unk) for token in tokens]

    def tokens(self, ids: Iterable[int]) -> list[str]:
        return [self._tokens.get(i, self._gap) for i in ids]

    def join(self, tokens: Iterable[str]) -> str:
        return " ".join(tokens).replace("\n", " ")

    def fitted(self, rows: int, model_name: str, *, is_factor: bool = False) -> Vocabulary:
        sizes = f"{self.path} has {self.listed_size:,} ids and {model_name} has {rows:,} rows"
        if max(self.eos, self.unk) >= rows:
            raise JaxnmtError(f"{sizes}, which leave out the end of sentence or the unknown word")
        if self.listed_size < rows and not is_factor and not self._is_padded:
            # Marian gives a model spare rows only if someone types a size, and people type round
            # numbers. Nematus asks for a size, and has a meaning for the spare rows.
            if self.style != "nematus" and rows % 8 and rows % 10:
                raise JaxnmtError(
                    f"{sizes}: this is not its vocabulary, or source and target are swapped "
                    "(if the model does have spare rows, add an entry with the last id)"
                )
            logger.warning("%s; taking the rest for spare rows", sizes)
        fitted = copy.copy(self)
        fitted._size = rows
        if self.listed_size > rows:
            fitted._ids = {token: i for token, i in self._listed.items() if i < rows}
        else:
            fitted._ids = self._listed
        if self.style != "nematus":
            fitted.unnamed_ids = range(self.listed_size, rows)
        return fitted


def _index(entries: list[Entry], style: Style, path: Path) -> tuple[dict[str, int], dict[int, str]]:
    """Both directions of the mapping, with repeats settled as each tool settles them."""
    ids, tokens = dict(entries), {i: token for token, i in entries}
    if len(ids) == len(tokens) == len(entries):
        return ids, tokens
    if clash := next(((t, i) for t, i in entries if ids[t] != i or tokens[i] != t), None):
        logger.warning("%s: the token %r or its id %d appears more than once", path, *clash)
    if style == "marian":  # a token's first id counts, and an id's alphabetically last token
        ids = dict(reversed(entries))
        tokens = {i: token for token, i in sorted(ids.items())}
    elif style == "nematus":
        tokens = {i: token for token, i in ids.items()}
    return ids, tokens


class _Pieces(Vocabulary):
    is_sentencepiece = True

    def __init__(self, model: PieceModel, style: Style) -> None:
        self._model, self.path, self.style = model, model.path, style
        self.listed_size, self.eos, self.unk = len(model.pieces), model.eos, model.unk
        if self.eos < 0:
            raise JaxnmtError(f"{self.path}: the SentencePiece model has no end-of-sentence piece")

    def __len__(self) -> int:
        return self.listed_size

    def split(self, line: str) -> list[str]:
        return self._model.split(line)

    def encode(self, line: str) -> list[int]:
        return self._model.encode(line)

    def ids(self, tokens: Iterable[str]) -> list[int]:
        return self._model.ids(tokens)

    def tokens(self, ids: Iterable[int]) -> list[str]:
        pieces = self._model.pieces
        return [pieces[i] for i in ids]

    def join(self, tokens: Iterable[str]) -> str:
        return self._model.join(tokens)

    def decode(self, ids: Iterable[int]) -> str:
        return self._model.decode([int(i) for i in ids if i != self.eos])

    def fitted(self, rows: int, model_name: str, *, is_factor: bool = False) -> Vocabulary:
        if len(self) != rows:
            raise JaxnmtError(
                f"{self.path} has {len(self):,} pieces and {model_name} has {rows:,} rows: "
                "this is not its vocabulary, or source and target are swapped"
            )
        return self
