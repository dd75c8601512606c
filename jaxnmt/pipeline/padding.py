"""From requests to the arrays of one batch."""

import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Int

from jaxnmt.pipeline.requests import Request
from jaxnmt.search.guards import NO_WORD
from jaxnmt.search.program import Batch
from jaxnmt.search.shapes import Shape
from jaxnmt.text.shortlist import Shortlist


def padded_batch(
    requests: Sequence[Request],
    shape: Shape,
    factors: int,
    banned: Bool[np.ndarray, " classes"],
    shortlist: Shortlist | None,
) -> Batch:
    words = _padded([r.words for r in requests], (shape.sentences, shape.time, factors), 0)
    lengths, word_limits = np.zeros((2, shape.sentences), np.int32)
    lengths[: len(requests)] = [len(request.words) for request in requests]
    word_limits[: len(requests)] = [request.limit for request in requests]

    forced = shortlists = None
    if requests[0].forced is not None:
        rows = [request.forced or [] for request in requests]
        forced = _padded(rows, (shape.sentences, shape.steps), NO_WORD)
    if shortlist:
        shortlists = shortlist.select(words[..., 0], lengths, shortlist.capacity(shape.time))
    return Batch(words.swapaxes(0, 1), lengths, word_limits, banned, forced, shortlists)


def _padded(
    rows: Sequence[Sequence[int] | Sequence[tuple[int, ...]]], shape: tuple[int, ...], fill: int
) -> Int[np.ndarray, "..."]:
    """An array of this shape that has the rows at its top left."""
    result = np.full(shape, fill, np.int32)
    filled = np.arange(shape[1]) < np.array([len(row) for row in rows])[:, None]
    values = np.array(list(itertools.chain.from_iterable(rows)), np.int32)
    result[: len(rows)][filled] = values.reshape(-1, *shape[2:])
    return result
