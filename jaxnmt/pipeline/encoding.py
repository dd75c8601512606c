"""From a sentence to the ids and limits that the search needs."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxnmt import limits
from jaxnmt.config.options import Options
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.lines import TruncatedLine
from jaxnmt.loading.codecs import codecs, direction
from jaxnmt.loading.models import LoadedModels
from jaxnmt.pipeline.lines import Line
from jaxnmt.text.codec import SourceCodec, TargetCodec
from jaxnmt.text.languages import Direction

TOO_LONG = f"longer than the limit of {limits.MAX_LINE_CHARS:,} characters"


class Encoded(NamedTuple):
    """One sentence, as the model reads it."""

    line: Line
    words: list[Any]  # ids, or with factors tuples of ids, with the end and what `direction` adds
    limit: int
    forced: list[int] | None = None
    error: str | None = None  # why it cannot be searched
    direction: Direction = Direction()

    @property
    def length(self) -> int:
        """Of the text alone."""
        return len(self.words) - 1 - self.direction.added


def most_tokens(loaded: LoadedModels, options: Options) -> int:
    """Marian's max-length counts tokens, end-of-sentence too. Amun's crops words before BPE."""
    own = options.model.dialect != "amun" and options.text.max_length
    return min(own or limits.MAX_SOURCE_TOKENS, loaded.max_tokens or limits.MAX_SOURCE_TOKENS)


class Encoder:
    def __init__(self, loaded: LoadedModels, options: Options, *, scoring: bool) -> None:
        self._options, self._scoring = options, scoring
        self._most_tokens, self._positions = most_tokens(loaded, options), loaded.max_tokens
        self._direction = direction(loaded, options)
        self._opening = int(self._direction.target_token is not None)
        self._step = -1 if loaded.right_left else 1
        self._eos = loaded.target_vocabulary.eos
        ends = tuple(vocabulary.eos for vocabulary in loaded.source_vocabularies)
        self._source_end = ends if len(ends) > 1 else ends[0]
        self._source, self._target = codecs(loaded, options)

    def encode(self, line: Line) -> Encoded:
        marks, other, step = self._direction.of(line.text), line.other, self._step
        try:
            given = None if other is None else self._ids(other, self._target, self._opening)[::step]
            text = self._ids(line.text, self._source, marks.added)
        except JaxnmtError as error:
            return Encoded(line, [], 0, error=str(error))
        words = [*[*marks.before, *text][::step], self._source_end, *marks.after]
        if self._scoring:
            forced = [*(given or ()), self._eos]
            return Encoded(line, words, len(forced), forced, direction=marks)
        limit = self.limit(len(words))
        prefix = given and [x for x in given if x != self._eos][:limit]
        return Encoded(line, words, limit, prefix, direction=marks)

    def limit(self, source_length: int) -> int:
        """The most words that a translation may have."""
        search, amun = self._options.search, self._options.model.dialect == "amun"
        product = float(np.float32(search.max_length_factor) * source_length)
        limit = max(1, math.floor(product) if amun else math.ceil(product))
        room = self._positions - self._opening if self._positions else limit
        return min(limit, search.max_target_length or limit, room)

    def _ids(self, line: str, codec: SourceCodec | TargetCodec, added: int) -> list[Any]:
        """`added` tokens, which name the languages, count towards the most."""
        crop, most = self._options.text.max_length_crop, self._most_tokens
        truncated = isinstance(line, TruncatedLine) or len(line) > limits.MAX_LINE_CHARS
        ids = codec.encode(line[: limits.MAX_LINE_CHARS]) if crop or not truncated else []
        # An empty line stays empty, but cropping must not make one so.
        if ids and added + len(ids) >= most and (not crop or 0 < added >= most - 1):
            bound = "the model's limit" if most == self._positions else "max-length"
            raise JaxnmtError(
                f"{added + len(ids) + 1:,} tokens, where {bound} is {most:,}; "
                "split it, or use max-length-crop"
            )
        if truncated and added + len(ids) < most:
            raise JaxnmtError(TOO_LONG)
        return ids[: most - 1 - added]
