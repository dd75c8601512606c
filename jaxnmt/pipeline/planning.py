"""Which sentences go together, and in what shape of batch."""

import collections
import dataclasses
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from jaxnmt import limits
from jaxnmt.pipeline.encoding import Encoded
from jaxnmt.search import shapes
from jaxnmt.search.shapes import Policy, Shape

_BATCH_ALIGNMENT_VALUES = 1 << 24
_FEW_SENTENCES, _LONGEST_JOINED = 128, 128
_UNSHARED = 32  # so many sentences do better with all threads than on several lanes


class Plan(NamedTuple):
    shape: Shape | None  # None for the sentences that are not searched: empty and failed ones
    sentences: dict[int, Encoded]  # by their places in the window


@dataclasses.dataclass(frozen=True)
class Planner:
    policy: Policy
    limit: Callable[[int], int] | None  # the most words for a source's length; None in scoring
    keeps_attention: bool
    lanes: int = 1

    def plans(self, window: Iterable[Encoded], job_size: int) -> list[Plan]:
        plans, buckets, share = [], dict(self._buckets(window)), job_size
        count = sum(map(len, buckets.values()))
        if self.policy.skips_dead_rows and count <= _FEW_SENTENCES:
            buckets, share = _joined(buckets), max(-(-count // self.lanes), _UNSHARED)
        for time, sentences in buckets.items():
            shape = self._shape(time, job_size, len(sentences)) if time else None
            most = min(shape.sentences, share) if shape else job_size
            for part in shapes.split_evenly([*sentences], most):
                plans.append(Plan(shape, {place: sentences[place] for place in part}))
        return _with_each_shape_first(plans)

    def possible_plans(self, window: Iterable[Encoded]) -> Iterator[Plan]:
        """One for each shape that these sentences could get in a job of any size."""
        found = {
            self._shape(time, size) if time else None: sentences
            for time, sentences in self._buckets(window)
            for size in self.policy.job_sizes()
        }
        return map(Plan._make, found.items())

    def _buckets(self, window: Iterable[Encoded]) -> Iterator[tuple[int, dict[int, Encoded]]]:
        """Each bucket's sentences, longest first. Those that are not searched have bucket 0."""
        sentences = list(map(self._checked, window))
        lengths = list(map(self._length, sentences))
        for time, places in shapes.by_bucket(lengths):
            if searched := {place: sentences[place] for place in places if lengths[place]}:
                yield time, searched
        if others := {place: x for place, x in enumerate(sentences) if not lengths[place]}:
            yield 0, others

    def _checked(self, sentence: Encoded) -> Encoded:
        time = self.keeps_attention and shapes.bucket(self._length(sentence))
        if time and self._alignment_values(time) > limits.MAX_ALIGNMENT_VALUES:
            return sentence._replace(error="too long to align at this beam-size; split it")
        return sentence

    def _length(self, sentence: Encoded) -> int:
        if sentence.error or (self.limit and not sentence.length):
            return 0
        return len(sentence.words) if self.limit else max(len(sentence.words), sentence.limit)

    def _steps(self, time: int) -> int:
        return self.limit(time) if self.limit else time

    def _alignment_values(self, time: int) -> int:
        return self._steps(time) * self.policy.beam * time

    def _shape(self, time: int, job_size: int, members: int | None = None) -> Shape:
        time = self.policy.padded(time, job_size)
        sentences = self.policy.sentences(time, job_size, members)
        if self.keeps_attention:
            room = _BATCH_ALIGNMENT_VALUES // self._alignment_values(time)
            sentences = max(1, min(sentences, room))
        steps = self._steps(time)
        return Shape(time, sentences, self.policy.ladder(sentences, steps), steps)


def _joined(buckets: dict[int, dict[int, Encoded]]) -> dict[int, dict[int, Encoded]]:
    """With the short ones in the longest of them.

    Each batch costs a pass over the weights for each word, and each shape a program. For a few
    sentences, that is more than padding that the kernels skip.
    """
    short = [time for time in buckets if 0 < time <= _LONGEST_JOINED]
    joined: dict[int, dict[int, Encoded]] = {}
    for time, sentences in buckets.items():
        joined.setdefault(max(short) if time in short else time, {}).update(sentences)
    return joined


def _with_each_shape_first(plans: list[Plan]) -> list[Plan]:
    """So that all compiling starts at once, and with the shape that gives the lanes most to do."""
    work: collections.Counter[Shape | None] = collections.Counter()
    firsts: dict[Shape | None, Plan] = {}
    for plan in plans:
        work[plan.shape] += plan.shape.time * len(plan.sentences) if plan.shape else 0
        firsts.setdefault(plan.shape, plan)
    others = [plan for plan in plans if plan is not firsts[plan.shape]]
    return [*(firsts[shape] for shape, _ in work.most_common()), *others]
