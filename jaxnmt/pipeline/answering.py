"""From the search's paths to the results that users get."""

import math

import numpy as np
from jaxtyping import Float

from jaxnmt import limits
from jaxnmt.config.options import Options
from jaxnmt.loading.codecs import codecs
from jaxnmt.loading.models import LoadedModels
from jaxnmt.pipeline.encoding import Encoded
from jaxnmt.results import Hypothesis, Translation
from jaxnmt.search.paths import Path

_BPE_MARK = "@@"


class Answerer:
    def __init__(self, loaded: LoadedModels, options: Options) -> None:
        self._options = options
        self._step = -1 if loaded.right_left else 1
        self._eos, self._unk = loaded.target_vocabulary.eos, loaded.target_vocabulary.unk
        self._source, self._target = codecs(loaded, options)

    def answer(self, sentence: Encoded, paths: list[Path]) -> Translation:
        if sentence.error or not paths:
            return failed(sentence.error or "every word is banned, or the model overflows")
        length = sentence.length
        attended = paths[0].attention is not None
        text = sentence.line.text[: limits.MAX_LINE_CHARS]
        tokens = self._source.tokens(text) if attended else []
        n_best = tuple(self._hypothesis(path, sentence, tokens[:length]) for path in paths)
        shown = tuple(tokens[:length]) if self._options.results.alignment else None
        return Translation(n_best, shown, length, unknown_characters=self._unknown(sentence, text))

    def _unknown(self, sentence: Encoded, text: str) -> str:
        vocabulary, *factors = self._source.vocabularies
        words = (word[0] for word in sentence.words) if factors else sentence.words
        return self._source.unknown_characters(text) if vocabulary.unk in words else ""

    def _hypothesis(self, path: Path, sentence: Encoded, source_tokens: list[str]) -> Hypothesis:
        wanted = self._options.results
        finished = path.words[-1] == self._eos
        count = len(path.words) - finished
        ids = path.words[:count][:: self._step]
        tokens, text = self._target.tokens(ids), self._target.decode(ids)

        alignment = word_scores = None
        if path.attention is not None:
            rows = self._reading_order(count, finished)
            alignment = self._over_text(path.attention[rows], sentence)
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

    def _over_text(
        self, attention: Float[np.ndarray, "target time"], sentence: Encoded
    ) -> Float[np.ndarray, "target source"]:
        """Without the tokens that name the languages, whose share goes to the others."""
        before = len(sentence.direction.before)
        if not sentence.length:
            return np.ones((len(attention), 1), np.float32)
        kept = attention[:, self._reading_order(before + sentence.length, True)[before:]]
        if not sentence.direction.added:
            return kept
        return kept / np.maximum(kept.sum(axis=1, keepdims=True), np.finfo(np.float32).tiny)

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


def failed(reason: str) -> Translation:
    """The result of a line that is left empty."""
    return Translation((Hypothesis("", -math.inf, finished=False),), error=reason)
