"""From lines to what the search needs, and from its paths to results."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxnmt import limits
from jaxnmt.errors import JaxnmtError
from jaxnmt.options import Options
from jaxnmt.results import Hypothesis, Translation
from jaxnmt.search.paths import Path
from jaxnmt.system import System
from jaxnmt.text.codec import SourceCodec, TargetCodec
from jaxnmt.text.lines import TruncatedLine

_BPE_MARK = "@@"


class Request(NamedTuple):
    """One sentence, in the model's own direction."""

    line: str
    words: list[Any]  # ids, or with factors tuples of ids; the end-of-sentence is last
    limit: int
    forced: list[int] | None = None


class Coder:
    def __init__(self, system: System, options: Options) -> None:
        text = options.text
        self._options = options
        self._amun = options.model.dialect == "amun"
        self._step = -1 if system.right_left else 1
        self._eos = system.target_vocabulary.eos
        self._unk = system.target_vocabulary.unk
        ends = tuple(vocabulary.eos for vocabulary in system.source_vocabularies)
        self._source_end = ends if len(ends) > 1 else ends[0]
        # Amun's max-length crops words before BPE. Marian's counts tokens, end-of-sentence too.
        self._most_tokens = (not self._amun and text.max_length) or limits.MAX_SOURCE_TOKENS
        self._source = SourceCodec(
            system.source_vocabularies,
            bpe=system.bpe,
            spm_encode=not text.no_spm_encode,
            max_words=text.max_length if self._amun else None,
        )
        self._target = TargetCodec(
            system.target_vocabulary,
            debpe=system.bpe is not None and not text.no_debpe,
            spm_decode=not text.no_spm_decode,
            spm_encode=not text.no_spm_encode,
        )

    def limit(self, source_length: int) -> int:
        """The most words that a translation may have."""
        product = float(np.float32(self._options.search.max_length_factor) * source_length)
        return max(1, math.floor(product) if self._amun else math.ceil(product))

    def to_translate(self, line: str, prefix: str | None) -> Request:
        words = [*self._ids(line, self._source), self._source_end]
        limit = self.limit(len(words))
        if prefix is None:
            return Request(line, words, limit)
        forced = [word for word in self._ids(prefix, self._target) if word != self._eos]
        return Request(line, words, limit, forced[:limit])

    def to_score(self, line: str, target: str) -> Request:
        forced = [*self._ids(target, self._target), self._eos]
        return Request(
            line, [*self._ids(line, self._source), self._source_end], len(forced), forced
        )

    def result(self, request: Request, paths: list[Path]) -> Translation:
        length = len(request.words) - 1
        attended = paths[0].attention is not None
        tokens = self._source.tokens(request.line[: limits.MAX_LINE_CHARS]) if attended else []
        n_best = tuple(self._hypothesis(path, tokens[:length]) for path in paths)
        shown = tuple(tokens[:length]) if self._options.results.alignment else None
        return Translation(n_best, shown, length)

    def _ids(self, line: str, codec: SourceCodec | TargetCodec) -> list[Any]:
        crop = self._options.text.max_length_crop
        truncated = isinstance(line, TruncatedLine) or len(line) > limits.MAX_LINE_CHARS
        ids = codec.encode(line[: limits.MAX_LINE_CHARS]) if crop or not truncated else []
        if len(ids) >= self._most_tokens and not crop:
            raise JaxnmtError(
                f"{len(ids) + 1:,} tokens, where max-length is {self._most_tokens:,}; "
                "split it, or use max-length-crop"
            )
        if truncated and len(ids) < self._most_tokens:
            raise JaxnmtError(f"longer than the limit of {limits.MAX_LINE_CHARS:,} characters")
        return ids[: self._most_tokens - 1][:: self._step]

    def _hypothesis(self, path: Path, source_tokens: list[str]) -> Hypothesis:
        wanted = self._options.results
        finished = path.words[-1] == self._eos
        count = len(path.words) - finished
        ids = path.words[:count][:: self._step]
        tokens, text = self._target.tokens(ids), self._target.decode(ids)

        alignment = word_scores = None
        if path.attention is not None:
            alignment = path.attention[self._reading_order(count, finished)]
            alignment = alignment[:, self._reading_order(len(source_tokens), True)]
            if self._options.text.replace_unk and self._unk in ids and source_tokens:
                for index in np.flatnonzero(np.equal(ids, self._unk)):
                    tokens[index] = _aligned_word(source_tokens, alignment[index])
                text = self._target.join(tokens)
        if wanted.word_scores:
            steps = np.diff(path.running_scores, prepend=np.float32(0))
            word_scores = tuple(steps[self._reading_order(count, finished)].tolist())

        known = wanted.scores or wanted.n_best or wanted.word_scores
        return Hypothesis(
            text,
            path.score if known else math.nan,
            tuple(tokens),
            finished,
            tuple(path.model_scores) if known else (),
            word_scores,
            alignment if wanted.alignment else None,
        )

    def _reading_order(self, count: int, has_end: bool) -> list[int]:
        return [*range(count)[:: self._step], *[count] * has_end]


def _aligned_word(tokens: list[str], attention: Float[np.ndarray, " source"]) -> str:
    """The most attended source token, with the rest of its word if it is a BPE piece."""
    first = last = int(attention[: len(tokens)].argmax())
    while first > 0 and tokens[first - 1].endswith(_BPE_MARK):
        first -= 1
    while last + 1 < len(tokens) and tokens[last].endswith(_BPE_MARK):
        last += 1
    return "".join(token.removesuffix(_BPE_MARK) for token in tokens[first:last]) + tokens[last]
