"""From a sentence to the ids and limits that the search needs."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxnmt import limits
from jaxnmt.config.options import Options
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.lines import TruncatedLine
from jaxnmt.loading.codecs import codecs
from jaxnmt.loading.models import LoadedModels
from jaxnmt.pipeline.lines import Line
from jaxnmt.text.codec import SourceCodec, TargetCodec

TOO_LONG = f"longer than the limit of {limits.MAX_LINE_CHARS:,} characters"


class Encoded(NamedTuple):
    """One sentence, in the model's own direction."""

    line: Line
    words: list[Any]  # ids, or with factors tuples of ids; the end-of-sentence is last
    limit: int
    forced: list[int] | None = None
    error: str | None = None  # why it cannot be searched


def most_tokens(options: Options) -> int:
    """Marian's max-length counts tokens, end-of-sentence too. Amun's crops words before BPE."""
    own = options.model.dialect != "amun" and options.text.max_length
    return own or limits.MAX_SOURCE_TOKENS


class Encoder:
    def __init__(self, loaded: LoadedModels, options: Options, *, scoring: bool) -> None:
        self._options, self._scoring, self._most_tokens = options, scoring, most_tokens(options)
        self._step = -1 if loaded.right_left else 1
        self._eos = loaded.target_vocabulary.eos
        ends = tuple(vocabulary.eos for vocabulary in loaded.source_vocabularies)
        self._source_end = ends if len(ends) > 1 else ends[0]
        self._source, self._target = codecs(loaded, options)

    def encode(self, line: Line) -> Encoded:
        try:
            given = None if line.other is None else self._ids(line.other, self._target)
            words = [*self._ids(line.text, self._source), self._source_end]
        except JaxnmtError as error:
            return Encoded(line, [], 0, error=str(error))
        if self._scoring:
            forced = [*(given or ()), self._eos]
            return Encoded(line, words, len(forced), forced)
        limit = self.limit(len(words))
        return Encoded(line, words, limit, given and [x for x in given if x != self._eos][:limit])

    def limit(self, source_length: int) -> int:
        """The most words that a translation may have."""
        search, amun = self._options.search, self._options.model.dialect == "amun"
        product = float(np.float32(search.max_length_factor) * source_length)
        limit = max(1, math.floor(product) if amun else math.ceil(product))
        return min(limit, search.max_target_length or limit)

    def _ids(self, line: str, codec: SourceCodec | TargetCodec) -> list[Any]:
        crop, most = self._options.text.max_length_crop, self._most_tokens
        truncated = isinstance(line, TruncatedLine) or len(line) > limits.MAX_LINE_CHARS
        ids = codec.encode(line[: limits.MAX_LINE_CHARS]) if crop or not truncated else []
        if len(ids) >= most and not crop:
            raise JaxnmtError(
                f"{len(ids) + 1:,} tokens, where max-length is {most:,}; "
                "split it, or use max-length-crop"
            )
        if truncated and len(ids) < most:
            raise JaxnmtError(TOO_LONG)
        return ids[: most - 1][:: self._step]
