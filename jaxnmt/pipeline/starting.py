"""Loading, in a process that may not have imported JAX yet."""

from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from jaxnmt.config.merging import Settings
from jaxnmt.pipeline.reading import read_models
from jaxnmt.runtime import memory

if TYPE_CHECKING:
    from jaxnmt.pipeline.loading import LoadedModels


def load(settings: Settings) -> "LoadedModels":
    """Reads the files while JAX starts. One is mostly Python, and the other mostly is not."""
    with memory.reported(), ThreadPoolExecutor(1, "jaxnmt-reader") as reader:
        reading = reader.submit(read_models, settings)
        from jaxnmt.pipeline.loading import load_models

        loaded = load_models(settings, reading.result)
    memory.give_back()  # the weights as they were read
    return loaded
