"""Which requests go together, and in what shape of batch."""

import dataclasses
from collections.abc import Callable, Sequence

from jaxnmt import limits
from jaxnmt.errors import JaxnmtError
from jaxnmt.pipeline.requests import Request
from jaxnmt.search import shapes
from jaxnmt.search.shapes import Policy, Shape

_BATCH_ALIGNMENT_VALUES = 1 << 24


@dataclasses.dataclass(frozen=True)
class Planner:
    policy: Policy
    limit: Callable[[int], int] | None  # the most words for a source's length; None in scoring
    keeps_attention: bool

    def check(self, request: Request) -> None:
        """Raises if no batch can hold this request."""
        time = shapes.bucket(self._length(request))
        if self.keeps_attention and self._alignment_values(time) > limits.MAX_ALIGNMENT_VALUES:
            raise JaxnmtError("too long to align at this beam-size; split it")

    def batches(self, requests: Sequence[Request], job_size: int) -> list[tuple[Shape, list[int]]]:
        """Each batch's shape, and the indices of its requests."""
        batches = []
        for time, members in shapes.by_bucket([self._length(r) for r in requests]):
            shape = self._shape(time, job_size, len(members))
            batches += [(shape, part) for part in shapes.split_evenly(members, shape.sentences)]
        return batches

    def every_shape(self, longest: int) -> list[Shape]:
        """All that sentences of up to so many tokens can need."""
        times = {shapes.bucket(length) for length in range(1, longest + 1)}
        return sorted({self._shape(t, size) for t in times for size in self.policy.job_sizes()})

    def _length(self, request: Request) -> int:
        return len(request.words) if self.limit else max(len(request.words), request.limit)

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
