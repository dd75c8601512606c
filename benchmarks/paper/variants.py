"""The paper's baselines: the product itself, with one part put back the way it was before."""

import contextlib
import os
import statistics
import tempfile
import time
from collections.abc import Iterator, Sequence
from typing import Any
from unittest import mock

import jax.numpy as jnp

from benchmarks.common import Data
from jaxnmt import Translator
from jaxnmt.ops import output
from jaxnmt.search import beam


def _naive_search(step: beam.StepFunction, start: Any, limits: Any, **options: Any) -> Any:
    """Algorithm 1: every row is computed at every step, until the last sentence ends."""

    def every_row(rows: beam.Rows, cache: Any) -> beam.Expansion:
        return step(rows._replace(live=jnp.ones_like(rows.live)), cache)

    options["ladder"] = (len(limits) * options["beam"],)
    return beam.beam_search(every_row, start, limits, **options)


def _unfused_output(*args: Any, softmax: bool) -> output.Best:
    """Algorithm 3 in XLA: the projection, stored, and then softmax and top-k."""
    return output.reference(*args)


_PATCHES: dict[str, dict[str, Any]] = {
    "product": {},
    "naive": {"jaxnmt.search.program.beam_search": _naive_search},
    "unfused": {
        "jaxnmt.ops.output.best_classes": _unfused_output,
        # XLA now has large operations to do.
        "jaxnmt.runtime.backends.CpuBackend.compiler_options": {},
    },
}


@contextlib.contextmanager
def variant(name: str, data: Data, **options: Any) -> Iterator[Translator]:
    with contextlib.ExitStack() as stack:
        if _PATCHES[name]:  # the cache cannot tell a patched program from the product's
            cache = stack.enter_context(tempfile.TemporaryDirectory())
            stack.enter_context(mock.patch.dict(os.environ, XDG_CACHE_HOME=cache))
        for target, replacement in _PATCHES[name].items():
            stack.enter_context(mock.patch(target, replacement))
        yield Translator.load(data.model, **options)


def seconds(translator: Translator, lines: Sequence[str], repeats: int) -> float:
    """The median time to translate the lines. A first run, which compiles, is left out."""
    times = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        translator.translate(lines)
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:])
