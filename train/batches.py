"""Batches of a few fixed shapes, each filled to the same number of target words.

Every shape is compiled once, and every padded position is paid for at each step, so the shapes
are fitted to the corpus.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

Sentence = Int[np.ndarray, " _length"]  # word ids, end-of-sentence included
Pair = tuple[Sentence, Sentence]

_CANDIDATE_LENGTHS = 40


class Batch(NamedTuple):
    """Time-major and padded on the right, with one leading entry for each device."""

    source: Int[np.ndarray, "*devices source_time rows"]
    source_lengths: Int[np.ndarray, "*devices rows"]
    target: Int[np.ndarray, "*devices target_time rows"]
    # Where the words to score are in the flattened `target`. Unused slots hold -1.
    positions: Int[np.ndarray, "*devices words"]


class Shape(NamedTuple):
    source_time: int
    target_time: int
    rows: int
    words: int


class Plan(NamedTuple):
    """A batch before it is built: its shape, and the pairs that each device gets."""

    shape: Shape
    shards: tuple[list[int], ...]


class Batcher:
    """Cuts `pairs` into batches of at most `words` target words, in at most `shapes` shapes.

    With `language`, each target opens with its language's token, which is given and so not scored.
    """

    def __init__(
        self,
        pairs: Sequence[Pair],
        *,
        words: int,
        shapes: int,
        devices: int,
        language: bool = False,
    ) -> None:
        self._pairs, self._first_scored = pairs, int(language)
        self._devices = devices
        self._lengths = np.array([(len(source), len(target)) for source, target in pairs])
        limits = _fit_limits(self._lengths, shapes)
        bucket = (self._lengths[:, None] <= limits[None]).all(axis=-1).argmax(axis=1)
        self._buckets = []
        for index in np.unique(bucket):
            members = np.flatnonzero(bucket == index)
            source_time, target_time = self._lengths[members].max(axis=0).tolist()
            mean = self._lengths[members, 1].mean()
            rows = max(1, int(min(words / mean, len(members) + devices - 1) / devices))
            slots = max(target_time, min(words // devices, rows * target_time))
            self._buckets.append((Shape(source_time, target_time, rows, slots), members))

    def epoch(self, rng: np.random.Generator) -> list[Plan]:
        """Every pair once, in random order."""
        plans: list[Plan] = []
        for shape, members in self._buckets:
            shards = self._fill(shape, rng.permutation(members).tolist())
            groups = itertools.zip_longest(*[shards] * self._devices, fillvalue=[])
            plans += (Plan(shape, group) for group in groups)
        return [plans[index] for index in rng.permutation(len(plans))]

    def build(self, plan: Plan) -> Batch:
        shape, devices = plan.shape, len(plan.shards)
        batch = Batch(
            np.zeros((devices, shape.source_time, shape.rows), np.int32),
            np.zeros((devices, shape.rows), np.int32),
            np.zeros((devices, shape.target_time, shape.rows), np.int32),
            np.full((devices, shape.words), -1, np.int32),
        )
        for device, shard in enumerate(plan.shards):
            for row, (source, target) in enumerate(self._pairs[index] for index in shard):
                batch.source[device, : len(source), row] = source
                batch.source_lengths[device, row] = len(source)
                batch.target[device, : len(target), row] = target
            steps = np.arange(shape.target_time)[:, None]
            time, rows = np.nonzero(
                (self._first_scored <= steps) & (steps < self._lengths[shard, 1])
            )
            batch.positions[device, : len(time)] = time * shape.rows + rows
        return batch

    def examples(self) -> list[Batch]:
        """An empty batch of each shape."""
        return [self.build(Plan(shape, ([],) * self._devices)) for shape, _ in self._buckets]

    def _fill(self, shape: Shape, order: list[int]) -> Iterator[list[int]]:
        shard: list[int] = []
        words = 0
        for index, length in zip(order, self._lengths[order, 1].tolist(), strict=True):
            if len(shard) == shape.rows or words + length > shape.words:
                yield shard
                shard, words = [], 0
            shard.append(index)
            words += length
        yield shard


def _fit_limits(lengths: Int[np.ndarray, "pairs 2"], count: int) -> Int[np.ndarray, "limits 2"]:
    """Source and target limits, smallest first, that leave little padding. The last fits all."""
    quantiles = np.linspace(0, 1, _CANDIDATE_LENGTHS)
    sides = [np.unique(np.quantile(np.unique(x), quantiles, method="higher")) for x in lengths.T]
    candidates = np.array(list(itertools.product(*sides)))
    rounded = [side[np.searchsorted(side, x)] for side, x in zip(sides, lengths.T, strict=True)]
    cells, pairs = np.unique(np.stack(rounded, axis=1), axis=0, return_counts=True)
    fits = (cells[None] <= candidates[:, None]).all(axis=-1)
    cost = np.where(fits, candidates.sum(axis=1)[:, None], np.inf)  # by candidate and cell

    # Add limits greedily, then choose each again given the others.
    chosen = [len(candidates) - 1] * count
    for slot in list(range(1, count)) * 4:
        others = cost[chosen[:slot] + chosen[slot + 1 :]].min(axis=0)
        chosen[slot] = int((np.minimum(cost, others) * pairs).sum(axis=1).argmin())
    limits = candidates[chosen]
    return limits[np.argsort(limits.sum(axis=1), kind="stable")]
