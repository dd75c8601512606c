"""Reading the best translations out of a trellis, on the host."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxnmt.search.beam import Trellis
from jaxnmt.search.pruning import Ranking


class Path(NamedTuple):
    words: list[int]  # with end-of-sentence, unless the length limit came first
    score: float  # the final one, by which paths are ranked
    running_scores: Float[np.ndarray, " words"]
    model_scores: list[float]
    attention: Float[np.ndarray, "words time"] | None


def best_paths(
    trellis: Trellis, count: int, *, normalize: float = 0.0, word_penalty: float = 0.0
) -> list[list[Path]]:
    """Up to `count` finished paths for each sentence, best first."""
    words, parents, scores, ended = (np.asarray(x) for x in trellis[:4])
    sentence, last, slot = np.nonzero(ended)
    totals, lengths = scores[sentence, last, slot], (last + 1).astype(np.float32)
    final = Ranking(np.float32(normalize), np.float32(word_penalty)).final(totals, lengths)

    order = np.lexsort((-final, sentence))
    rank = np.arange(len(order)) - np.searchsorted(sentence, sentence)
    sentence, last, slot, totals, final = (
        x[order[rank < count]] for x in (sentence, last, slot, totals, final)
    )

    slots = _trace_back(parents, sentence, last, slot)
    along: Any = sentence[:, None], np.arange(slots.shape[1]), slots
    by_model, attention = (None if x is None else np.asarray(x)[along] for x in trellis.notes)
    path_words, running = words[along].tolist(), scores[along]

    paths: list[list[Path]] = [[] for _ in words]
    rows = zip(sentence.tolist(), (last + 1).tolist(), final.tolist(), totals.tolist(), strict=True)
    for i, (owner, length, score, total) in enumerate(rows):
        model_scores = [total] if by_model is None else by_model[i, :length].sum(axis=0).tolist()
        attended = None if attention is None else attention[i, :length]
        paths[owner].append(
            Path(path_words[i][:length], score, running[i, :length], model_scores, attended)
        )
    return paths


def _trace_back(
    parents: Int[np.ndarray, "sentences steps beam"],
    sentence: Int[np.ndarray, " paths"],
    last: Int[np.ndarray, " paths"],
    slot: Int[np.ndarray, " paths"],
) -> Int[np.ndarray, "paths longest"]:
    """The slot that each path was in at each step."""
    slots = np.zeros((len(slot), last.max(initial=-1) + 1), np.int32)
    if parents.shape[2] > 1:
        for step in reversed(range(slots.shape[1])):
            slots[:, step] = slot
            slot = np.where(step <= last, parents[sentence, step, slot], slot)
    return slots
