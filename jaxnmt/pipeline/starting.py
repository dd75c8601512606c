"""Loading, in a process that may not have imported JAX yet."""

import contextlib
import gc
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from jaxnmt.config.merging import Settings
from jaxnmt.pipeline.reading import read_models
from jaxnmt.runtime import memory

if TYPE_CHECKING:
    from jaxnmt.pipeline.loading import LoadedModels


def load(settings: Settings) -> "LoadedModels":
    """Reads the files while JAX starts. One is mostly Python, and the other mostly is not."""
    with memory.reported(), _no_collection(), ThreadPoolExecutor(1, "jaxnmt-reader") as reader:
        reading = reader.submit(read_models, settings, compact=True)
        from jaxnmt.pipeline.loading import load_models

        loaded = load_models(settings, reading.result)
    memory.give_back()  # the weights as they were read
    return loaded


@contextlib.contextmanager
def _no_collection() -> Iterator[None]:
    """Importing makes many objects and no garbage.

    Besides, some releases of Python 3.11 raise SystemError if a collection lets two threads build
    syntax trees at once, as an import and the header of a NumPy file may.
    """
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
