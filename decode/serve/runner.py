"""A pipeline, as the event loop uses it."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import TYPE_CHECKING

from decode.serve.threads import FEW_CHARACTERS, in_thread
from jaxnmt.pipeline.lines import Line
from jaxnmt.results import Translation

if TYPE_CHECKING:  # it imports JAX
    from jaxnmt.pipeline.pipeline import Pipeline

_LEAST_BATCH_LINES = 32
_WARM_TOKENS = 64


class Runner:
    """Only lines with the same runner can share a batch."""

    def __init__(
        self, pipeline: "Pipeline", run: Callable[[list[Line]], list[Translation]]
    ) -> None:
        self._pipeline, self._run, self._is_warm = pipeline, run, False
        # Enough to fill the search's rows, and no more: a new request may have to wait for a batch.
        self.size = max(pipeline.policy.searched, _LEAST_BATCH_LINES)

    async def warm_up(self) -> None:
        await in_thread(self._pipeline.warm_up, _WARM_TOKENS)
        self._is_warm = True

    async def ask_for(self, lines: list[Line]) -> list[Future[None]]:
        """The programs to wait for. Most requests need only warm ones, and are spared a thread."""
        if self._is_warm and sum(len(line.text) + 1 for line in lines) <= FEW_CHARACTERS:
            encoded = map(self._pipeline.encoder.encode, lines)
            if all(not x.error and len(x.words) <= _WARM_TOKENS for x in encoded):
                return []
        return await in_thread(self._pipeline.ask_for, lines)

    async def run(self, lines: list[Line]) -> list[Translation]:
        return await in_thread(self._run, lines)
