"""Fitting sentences of any length and number into a few fixed shapes."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxnmt.config.options import BatchOptions

_SHORTEST_BUCKET = 32
_SMALL_BATCHES = (1, 32)  # for short jobs, and lines that come one by one
_LEAST_RUNG = 8


class Shape(NamedTuple):
    time: int  # source positions
    sentences: int
    ladder: tuple[int, ...]  # rows
    steps: int  # target positions


@dataclasses.dataclass(frozen=True)
class Policy:
    beam: int
    searched: int  # sentences at one time
    queued: int  # sentences in a batch: those searched, and those waiting for rows
    tokens: int  # in a batch, padding included
    window: int  # sentences that are sorted together
    skips_dead_rows: bool

    @classmethod
    def choose(cls, options: BatchOptions, beam: int, backend: str, is_cpu: bool) -> "Policy":
        # A CPU's matrix products are at full speed by 72 rows; a GPU's need thousands.
        # Its batches stay small enough for malloc to reuse their memory rather than map it anew.
        rows, tokens, window = (72, 7168, 4096) if is_cpu else (2560, 131_072, 32_768)
        searched = options.mini_batch or max(1, rows // beam)
        tokens = options.mini_batch_words or max(tokens, searched * _SHORTEST_BUCKET)
        window = min(searched * options.maxi_batch, 1 << 17) or max(window, searched)
        return cls(beam, searched, min(8 * searched, window), tokens, window, backend == "cpu")

    def sentences(self, time: int, job_size: int) -> int:
        """The batch size for this bucket, in a job of so many sentences."""
        full = max(1, min(self.queued, self.tokens // time))
        return min([full, *(size for size in _SMALL_BATCHES if size >= job_size)])

    def ladder(self, sentences: int) -> tuple[int, ...]:
        top = min(sentences, self.searched) * self.beam
        ratio, rungs = 2, 4
        if self.skips_dead_rows:  # then a rung saves less time than it takes to compile
            ratio, rungs = 4, 2 if sentences > max(_SMALL_BATCHES) else 1
        lower = (top // ratio**rung for rung in range(1, rungs))
        return top, *(rows for rows in lower if rows >= _LEAST_RUNG)

    def job_sizes(self) -> tuple[int, ...]:
        """One for each size of batch."""
        return *(size for size in _SMALL_BATCHES if size < self.window), self.window


def bucket(length: int) -> int:
    return max(_SHORTEST_BUCKET, 1 << (length - 1).bit_length())


def by_bucket(lengths: Sequence[int]) -> Iterator[tuple[int, list[int]]]:
    """Each bucket with the indices that fall in it. Longest first, so that lanes end together."""
    order = sorted(range(len(lengths)), key=lengths.__getitem__, reverse=True)
    for time, members in itertools.groupby(order, lambda index: bucket(lengths[index])):
        yield time, list(members)


def split_evenly(items: list[int], most: int) -> list[list[int]]:
    parts = -(-len(items) // most)
    return [items[i * len(items) // parts : (i + 1) * len(items) // parts] for i in range(parts)]
