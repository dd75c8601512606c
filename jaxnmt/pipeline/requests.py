"""From lines to the ids and limits that the search needs."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxnmt import limits
from jaxnmt.config.options import Options
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.lines import TruncatedLine
from jaxnmt.pipeline.codecs import codecs
from jaxnmt.pipeline.loading import LoadedModels
from jaxnmt.text.codec import SourceCodec, TargetCodec


class Sentence(NamedTuple):
    """What is translated or scored in one piece."""

    number: int  # of its line, from 1
    text: str
    other: str | None = None  # its prefix, or its translation to score
    part: int = 0  # its place among the sentences of a split line


class Request(NamedTuple):
    """One sentence, in the model's own direction."""

    sentence: Sentence
    words: list[Any]  # ids, or with factors tuples of ids; the end-of-sentence is last
    limit: int
    forced: list[int] | None = None


class RequestMaker:
    def __init__(self, loaded: LoadedModels, options: Options) -> None:
        text = options.text
        self._options = options
        self._amun = options.model.dialect == "amun"
        self._step = -1 if loaded.right_left else 1
        self._eos = loaded.target_vocabulary.eos
        ends = tuple(vocabulary.eos for vocabulary in loaded.source_vocabularies)
        self._source_end = ends if len(ends) > 1 else ends[0]
        # Amun's max-length crops words before BPE. Marian's counts tokens, end-of-sentence too.
        self.most_tokens = (not self._amun and text.max_length) or limits.MAX_SOURCE_TOKENS
        self._source, self._target = codecs(loaded, options)
        self._input_check = loaded.input_check

    def limit(self, source_length: int) -> int:
        """The most words that a translation may have."""
        search = self._options.search
        product = float(np.float32(search.max_length_factor) * source_length)
        limit = max(1, math.floor(product) if self._amun else math.ceil(product))
        return min(limit, search.max_target_length or limit)

    def to_translate(self, sentence: Sentence) -> Request:
        words = self._words(sentence)
        limit = self.limit(len(words))
        if sentence.other is None:
            return Request(sentence, words, limit)
        forced = [word for word in self._ids(sentence.other, self._target) if word != self._eos]
        return Request(sentence, words, limit, forced[:limit])

    def to_score(self, sentence: Sentence) -> Request:
        forced = [*self._ids(sentence.other or "", self._target), self._eos]
        words = self._words(sentence)
        return Request(sentence, words, len(forced), forced)

    def _words(self, sentence: Sentence) -> list[Any]:
        self._input_check.check(sentence.text, sentence.number, is_raw=self._source.reads_raw_text)
        return [*self._ids(sentence.text, self._source), self._source_end]

    def _ids(self, line: str, codec: SourceCodec | TargetCodec) -> list[Any]:
        crop = self._options.text.max_length_crop
        truncated = isinstance(line, TruncatedLine) or len(line) > limits.MAX_LINE_CHARS
        ids = codec.encode(line[: limits.MAX_LINE_CHARS]) if crop or not truncated else []
        if len(ids) >= self.most_tokens and not crop:
            raise JaxnmtError(
                f"{len(ids) + 1:,} tokens, where max-length is {self.most_tokens:,}; "
                "split it, or use max-length-crop"
            )
        if truncated and len(ids) < self.most_tokens:
            raise JaxnmtError(f"longer than the limit of {limits.MAX_LINE_CHARS:,} characters")
        return ids[: self.most_tokens - 1][:: self._step]
