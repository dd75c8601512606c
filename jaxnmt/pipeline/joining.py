"""One result for a split line, from those of its sentences."""

import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxnmt.errors import JaxnmtError
from jaxnmt.results import Hypothesis, Translation

_MOST_ALIGNMENT_VALUES = 1 << 26  # some 8,000 tokens on each side


def joined(text: str, results: Sequence[Translation], tags: Sequence[int]) -> Translation:
    """As if the line were one sentence, whose end-of-sentence stands for all of theirs.

    `tags` has the number of tokens with which each sentence repeats the tag of an earlier one.
    """
    found = [result.best for result in results]
    finished = all(hypothesis.finished for hypothesis in found)
    source_length = sum(result.source_length for result in results) - sum(tags)
    source_tokens = alignment = None
    if results[0].source_tokens is not None:
        own = ((r.source_tokens or ())[tag:] for r, tag in zip(results, tags, strict=True))
        source_tokens = tuple(itertools.chain.from_iterable(own))
        alignment = _alignment(found, tags, source_length)[: None if finished else -1]
    best = Hypothesis(
        text,
        sum(hypothesis.score for hypothesis in found),
        tuple(token for hypothesis in found for token in hypothesis.tokens),
        finished,
        tuple(map(sum, zip(*(hypothesis.model_scores for hypothesis in found), strict=True))),
        None if found[0].word_scores is None else _word_scores(found)[: None if finished else -1],
        alignment,
    )
    return Translation((best,), source_tokens, source_length)


def _word_scores(found: Sequence[Hypothesis]) -> tuple[float, ...]:
    words: list[float] = []
    ends = 0.0
    for hypothesis in found:
        scores, count = hypothesis.word_scores or (), len(hypothesis.tokens)
        words += scores[:count]
        ends += sum(scores[count:])
    return *words, ends


def _alignment(
    found: Sequence[Hypothesis], tags: Sequence[int], source_length: int
) -> Float[np.ndarray, "target source"]:
    """Each sentence's block on the diagonal. The last row is the last sentence's end."""
    shape = sum(len(hypothesis.tokens) for hypothesis in found) + 1, source_length + 1
    if shape[0] * shape[1] > _MOST_ALIGNMENT_VALUES:
        raise JaxnmtError("too long to align as a whole; give it in shorter lines")
    whole = np.zeros(shape, np.float32)
    row = column = tag_column = 0
    for hypothesis, tag in zip(found, tags, strict=True):
        block = hypothesis.alignment
        assert block is not None
        tag_column = tag_column if tag else column
        own = block.shape[1] - 1 - tag
        columns = [*range(tag_column, tag_column + tag), *range(column, column + own), -1]
        whole[row] = 0  # it held the end of the sentence before
        whole[row : row + len(block), columns] = block
        row, column = row + len(hypothesis.tokens), column + own
    return whole
