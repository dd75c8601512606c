"""The steps between a line of text and the ids that a model reads or writes."""

import functools
import unicodedata
from collections.abc import Iterable, Sequence

from jaxnmt.errors import JaxnmtError
from jaxnmt.text.bpe import Bpe, join_bpe
from jaxnmt.text.languages import line_tags
from jaxnmt.text.pieces import WORD_START
from jaxnmt.text.segmented import LANGUAGE_TOKEN
from jaxnmt.text.vocabulary import Vocabulary


class SourceCodec:
    """Source lines to ids, with one vocabulary for each factor.

    With `spm_encode` off, a line already consists of SentencePiece pieces. `max_words` crops
    a line before it is segmented, as Amun does.
    """

    def __init__(
        self,
        vocabularies: Sequence[Vocabulary],
        *,
        bpe: Bpe | None = None,
        spm_encode: bool = True,
        max_words: int | None = None,
    ) -> None:
        self.vocabularies = tuple(vocabularies)
        self._bpe = bpe
        self._max_words = max_words or None  # Amun's 0 means no limit
        self._spm_encode = spm_encode and vocabularies[0].is_sentencepiece
        if self._spm_encode and (bpe or len(vocabularies) > 1):
            raise JaxnmtError(
                f"{vocabularies[0].path}: a SentencePiece model segments text itself, "
                f"and cannot be used with {'BPE codes' if bpe else 'factors'}"
            )

    @property
    def reads_raw_text(self) -> bool:
        """Whether SentencePiece cuts the lines, so that they need no preparing."""
        return self._spm_encode

    def encode(self, line: str) -> list[int] | list[tuple[int, ...]]:
        """An id for each token, or with factors a tuple of ids. No EOS is added."""
        if self._spm_encode:
            return self.vocabularies[0].encode(self._cropped(line))
        if len(self.vocabularies) == 1:
            return self.vocabularies[0].ids(self.tokens(line))
        tokens = self._factored(line)
        columns = [
            vocabulary.ids(token[factor] for token in tokens)
            for factor, vocabulary in enumerate(self.vocabularies)
        ]
        return list(zip(*columns, strict=True))

    def tokens(self, line: str) -> list[str]:
        """The text at each position of `encode(line)`, without any further factors."""
        if self._spm_encode:
            return self.vocabularies[0].split(self._cropped(line))
        if len(self.vocabularies) > 1:
            return [token[0] for token in self._factored(line)]
        words = self._words(line)
        return [piece for word in words for piece in self._pieces(word)] if self._bpe else words

    def unknown_characters(self, line: str) -> str:
        """The line's characters that no token of the model's holds, each once."""
        vocabulary, tokens = self.vocabularies[0], self.tokens(line)
        if tokens and LANGUAGE_TOKEN.fullmatch(tokens[0]) and line_tags(vocabulary):
            del tokens[0]  # an unknown language has a warning of its own
        pairs = zip(tokens, vocabulary.ids(tokens), strict=True)
        unknown = {c for token, i in pairs if i == vocabulary.unk for c in token} - self._alphabet
        # A token has them as they were normalised: the micro sign is a Greek letter there.
        written = (c for c in line if not unknown.isdisjoint(c + unicodedata.normalize("NFKC", c)))
        return "".join(dict.fromkeys(written)) or "".join(sorted(unknown))

    @functools.cached_property
    def _alphabet(self) -> frozenset[str]:
        """What may be in an unknown token without being its cause."""
        vocabulary = self.vocabularies[0]
        listed = () if self._spm_encode else vocabulary.tokens(range(len(vocabulary)))
        return frozenset("".join([WORD_START, *listed]))

    def _words(self, line: str) -> list[str]:
        return self.vocabularies[0].words(line)[: self._max_words]

    def _cropped(self, line: str) -> str:
        return " ".join(self._words(line)) if self._max_words else line

    def _pieces(self, word: str) -> list[str]:
        return self._bpe.segment(word) if self._bpe and word else [word]

    def _factored(self, line: str) -> list[tuple[str, ...]]:
        tokens: list[tuple[str, ...]] = []
        for token in self._words(line):
            word, *factors = token.split("|")
            if 1 + len(factors) != len(self.vocabularies):
                raise JaxnmtError(
                    f"the model expects {len(self.vocabularies)} factors joined by '|', "
                    f"and the token {token[:80]!r} has {1 + len(factors)}"
                )
            tokens += [(piece, *factors) for piece in self._pieces(word)]
        return tokens


class TargetCodec:
    """Target ids to lines, and back.

    `debpe` joins pieces that end in `@@`. With `spm_decode` off, SentencePiece pieces are printed
    as they are; with `spm_encode` off, they are read as they are.
    """

    def __init__(
        self,
        vocabulary: Vocabulary,
        *,
        debpe: bool = False,
        spm_decode: bool = True,
        spm_encode: bool = True,
    ) -> None:
        self.vocabulary = vocabulary
        self._debpe = debpe
        self._spm_decode = spm_decode and vocabulary.is_sentencepiece
        self._spm_encode = spm_encode

    def decode(self, ids: Iterable[int]) -> str:
        """The line to print, which leaves out any EOS."""
        if self._spm_decode:
            return self.vocabulary.decode(ids)
        return self.join(self.tokens(i for i in ids if i != self.vocabulary.eos))

    def tokens(self, ids: Iterable[int]) -> list[str]:
        """One token for each id."""
        return self.vocabulary.tokens(ids)

    def join(self, tokens: Iterable[str]) -> str:
        """The line to print for tokens, of which some may be copied from the source."""
        if self._spm_decode:
            return self.vocabulary.join(tokens)
        return " ".join(join_bpe(tokens) if self._debpe else tokens).replace("\n", " ")

    def encode(self, line: str) -> list[int]:
        """The ids of a prefix, or of a translation to score. No BPE is applied, no EOS added."""
        if self._spm_encode:
            return self.vocabulary.encode(line)
        return self.vocabulary.ids(self.vocabulary.words(line))
