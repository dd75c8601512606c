"""Results as Marian and Amun print them.

Only the command prints, but this is in the library because `bulk_worker` needs it.
"""

import dataclasses
import math
import re
from collections.abc import Iterable
from typing import Literal

import numpy as np
from jaxtyping import Float

from jaxnmt.config.options import Options
from jaxnmt.loading.models import LoadedModels
from jaxnmt.results import Hypothesis, Translation
from jaxnmt.text.bpe import join_bpe

_NOT_A_BYTE = re.compile("[\ud800-\udc7f\udd00-\udfff]")


@dataclasses.dataclass(frozen=True)
class Alignments:
    """Which forms to print. The fields are named after the flags."""

    alignment: Literal["soft"] | float | None = None  # a threshold, where 1 means the strongest
    return_alignment: bool = False
    return_soft_alignment: bool = False
    return_nematus_alignment: bool = False

    def __bool__(self) -> bool:
        return any(dataclasses.astuple(self))


class Printer:
    def __init__(self, loaded: LoadedModels, options: Options, alignments: Alignments) -> None:
        self._loaded, self._options, self._alignments = loaded, options, alignments
        self._amun = options.model.dialect == "amun"
        self._annotated = bool(alignments) or options.results.word_scores

    def lines(self, results: Iterable[Translation], first_id: int) -> bytes:
        """The output for consecutive lines. N-best lists number them from `first_id`."""
        return encode("".join(self._entry(*pair) + "\n" for pair in enumerate(results, first_id)))

    def annotations(self, hypothesis: Hypothesis) -> list[str]:
        """The fields for alignments and word scores, where those were asked for."""
        wanted, fields = self._alignments, []
        attention = self._attention(hypothesis)
        if wanted.alignment == "soft":
            fields.append(_soft(attention))
        elif wanted.alignment:
            fields.append(_links(attention, wanted.alignment))
        if wanted.return_alignment:  # Amun leaves out the last token, and puts the target first
            fields.append(" ".join(f"{t}-{row.argmax()}" for t, row in enumerate(attention[:-1])))
        if wanted.return_soft_alignment:
            fields.append(_soft(attention[:-1]))
        if self._options.results.word_scores:
            scores = np.array(hypothesis.word_scores or ())
            scores = scores[self._model_order(len(scores), hypothesis.finished)]
            fields.append("WordScores=" + "".join(f" {score:.5f}" for score in scores))
        return fields

    def _entry(self, number: int, result: Translation) -> str:
        empty = not result.source_length and not result.error
        if empty and self._amun:
            return ""
        if self._options.results.n_best:
            repeats = self._options.search.beam_size if empty else 1
            return "\n".join(self._n_best_entry(number, h) for h in result.n_best * repeats)
        if result.error or not self._annotated:
            return result.text
        if self._alignments.return_nematus_alignment:
            return self._nematus_entry(number, result)
        return self._annotated_text(result.best)

    def _annotated_text(self, hypothesis: Hypothesis) -> str:
        fields = self.annotations(hypothesis) if self._annotated else []
        return hypothesis.text + "".join(
            " |||" if self._amun and not field else f" ||| {field}" for field in fields
        )

    def _n_best_entry(self, number: int, hypothesis: Hypothesis) -> str:
        form, names = ".3f" if self._amun else "g", self._loaded.feature_names
        scores = zip(names, hypothesis.model_scores or [-math.inf] * len(names), strict=True)
        features = " ".join(f"{name}= {score:{form}}" for name, score in scores)
        text = self._annotated_text(hypothesis)
        return f"{number} ||| {text} ||| {features} ||| {hypothesis.score:{form}}"

    def _nematus_entry(self, number: int, result: Translation) -> str:
        """Amun shows the source as the model saw it, and cuts each row to that many words."""
        vocabulary = self._loaded.source_vocabularies[0]
        source = vocabulary.tokens(vocabulary.ids(result.source_tokens or ()))
        if self._loaded.bpe and not self._options.text.no_debpe:
            source = list(join_bpe(source))
        attention = self._attention(result.best)[:, : len(source) + 1]
        cost = -np.dot(self._loaded.weights, result.best.model_scores) / len(attention)
        sizes = f"{len(source) + 1} {len(attention)}"
        head = f"{number} ||| {result.text} ||| {cost:g} ||| {' '.join(source)} ||| {sizes}"
        return "\n".join([head, *(" ".join(f"{p:g}" for p in row) for row in attention), ""])

    def _attention(self, hypothesis: Hypothesis) -> Float[np.ndarray, "target source"]:
        if hypothesis.alignment is None:
            return np.zeros((0, 1), np.float32)
        targets, sources = hypothesis.alignment.shape
        rows = hypothesis.alignment[self._model_order(targets, hypothesis.finished)]
        return rows[:, self._model_order(sources, True)]

    def _model_order(self, length: int, has_end: bool) -> list[int]:
        """Marian turns a right-left model's text around, but not its alignments or word scores."""
        words = range(length - has_end)
        return [*(reversed(words) if self._loaded.right_left else words), *[length - 1] * has_end]


def encode(text: str) -> bytes:
    """UTF-8, in which a vocabulary's raw bytes go out as they came in."""
    return _NOT_A_BYTE.sub("\ufffd", text).encode(errors="surrogateescape")


def _soft(attention: Float[np.ndarray, "target source"]) -> str:
    return " ".join(",".join(f"{weight:g}" for weight in row) for row in attention.tolist())


def _links(attention: Float[np.ndarray, "target source"], threshold: float) -> str:
    if threshold == 1:
        linked = np.arange(attention.shape[1]) == attention.argmax(axis=1)[:, None]
    else:
        linked = attention > threshold
    return " ".join(f"{source}-{target}" for source, target in np.argwhere(linked.T).tolist())
