"""Fitting sentences of any length and number into a few fixed shapes."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxnmt.config.options import BatchOptions
from jaxnmt.model.architecture import Architecture

_SHORTEST_BUCKET = 32
_SHORTEST_LONE_BUCKET = 64
_BATCH_SIZES = (1, 32, 256, 2048, 16_384)  # below the full one, so that memory follows the job
_MODEST_BATCH = 256  # up to here, a spare row costs less than another shape would to compile
_RUNGS, _LEAST_RUNG = 4, 8


class Shape(NamedTuple):
    time: int  # source positions
    sentences: int
    ladder: tuple[int, ...]  # rows
    steps: int  # target positions


class _Budget(NamedTuple):
    rows: int
    tokens: int
    window: int
    source_floats: int
    cache_floats: int


# A CPU's matrix products are at full speed by 72 rows; a GPU's need thousands.
# Its batches stay small enough for malloc to reuse their memory rather than map it anew.
_CPU = _Budget(72, 7168, 4096, 1 << 24, 1 << 26)
_GPU = _Budget(2560, 131_072, 32_768, 1 << 28, 1 << 29)


@dataclasses.dataclass(frozen=True)
class Policy:
    beam: int
    searched: int  # sentences at one time
    queued: int  # sentences in a batch: those searched, and those waiting for rows
    tokens: int  # in a batch, padding included
    window: int  # sentences that are sorted together
    skips_dead_rows: bool
    cached_words: int | None = None  # the most rows times steps

    @classmethod
    def choose(
        cls,
        options: BatchOptions,
        beam: int,
        skips_dead_rows: bool,
        is_cpu: bool,
        architectures: Sequence[Architecture] = (),
    ) -> "Policy":
        budget = _CPU if is_cpu else _GPU
        per_source = sum(a.floats_per_source_token for a in architectures)
        per_target = sum(a.floats_per_target_token for a in architectures)
        searched = options.mini_batch or max(1, budget.rows // beam)
        tokens = min(budget.tokens, budget.source_floats // max(per_source, 1))
        tokens = max(tokens, searched * _SHORTEST_BUCKET)
        if not options.mini_batch:  # the largest models cannot fill their rows in any case
            tokens = min(tokens, budget.cache_floats // max(per_source, 1))
        tokens = options.mini_batch_words or tokens
        window = min(searched * options.maxi_batch, 1 << 17) or max(budget.window, searched)
        queued = min(8 * searched, window)
        cached = (
            budget.cache_floats // per_target if per_target and not options.mini_batch else None
        )
        return cls(beam, searched, queued, tokens, window, skips_dead_rows, cached)

    def padded(self, time: int, job_size: int) -> int:
        """A lone sentence's padding costs little if it is skipped, and may save a program."""
        lone = job_size == 1 and self.skips_dead_rows
        return max(time, _SHORTEST_LONE_BUCKET) if lone else time

    def sentences(self, time: int, job_size: int, members: int | None = None) -> int:
        """The batch size for a bucket with so many members, in a job of so many sentences."""
        full = max(1, min(self.queued, self.tokens // time))
        needed = max(min(job_size, _MODEST_BATCH), job_size if members is None else members)
        return min([full, *(size for size in _BATCH_SIZES if size >= needed)])

    def ladder(self, sentences: int, steps: int = 1) -> tuple[int, ...]:
        # A few sentences left waiting would cost a pass over the weights for each of their words.
        searched = sentences if 4 * sentences <= 5 * self.searched else self.searched
        if self.cached_words is not None:
            searched = max(1, min(searched, self.cached_words // (steps * self.beam)))
        top = searched * self.beam
        if self.skips_dead_rows:  # then only a tall rung costs more than it takes to load another
            return (top,) if top <= _MODEST_BATCH else (top, top // 4)
        lower = (top >> rung for rung in range(1, _RUNGS))
        return top, *(rows for rows in lower if rows >= _LEAST_RUNG)

    def job_sizes(self) -> tuple[int, ...]:
        """One for each size of batch."""
        return *(size for size in _BATCH_SIZES if size < self.window), self.window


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
