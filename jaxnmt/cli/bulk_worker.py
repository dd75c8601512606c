"""What the workers of `jaxnmt bulk` run.

It is here, and not in `decode`, because a worker imports from its working directory first, where
users often have a decode.py of their own.
"""

import dataclasses
import functools
import hashlib
import logging
import logging.handlers
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from jaxnmt import files
from jaxnmt.cli.printing import Alignments, Printer
from jaxnmt.config.merging import Settings

if TYPE_CHECKING:
    from jaxnmt.pipeline.loading import LoadedModels

_loading = threading.Lock()


@dataclasses.dataclass(frozen=True)
class Order:
    """What is the same for every shard. Two are equal if they are of the same run."""

    run: str
    settings: Settings = dataclasses.field(compare=False)
    alignments: Alignments = dataclasses.field(compare=False)


@dataclasses.dataclass(frozen=True, repr=False)
class Shard:
    first_line: int  # counting from 1
    pairs: list[tuple[str, str | None]]


class Model(NamedTuple):
    digest: str  # of everything that was read to load it
    files: tuple[Path, ...]
    log: list[tuple[int, str]]  # levels and messages


class Translated(NamedTuple):
    output: bytes
    words: int
    failures: list[tuple[int, str]]  # line numbers and reasons
    model_digest: str


def describe(order: Order) -> Model:
    with _loading:
        return _load(order)[1]


def translate(order: Order, shard: Shard) -> Translated:
    with _loading:
        loaded, model = _load(order)
    from jaxnmt.pipeline.flow import Pipeline

    options, first = order.settings.options, shard.first_line
    results = Pipeline(loaded, options, "translate").run_all(shard.pairs, first)
    return Translated(
        Printer(loaded, options, order.alignments).lines(results, first - 1),
        sum(result.source_length for result in results),
        [(number, result.error) for number, result in enumerate(results, first) if result.error],
        model.digest,
    )


@functools.lru_cache(maxsize=2)  # a cluster may outlive a run, or serve two
def _load(order: Order) -> tuple["LoadedModels", Model]:
    ours, kept = logging.getLogger("jaxnmt"), logging.handlers.BufferingHandler(sys.maxsize)
    ours.setLevel(logging.INFO)
    for name in ("jaxnmt", "jax"):  # the driver does the telling
        logging.getLogger(name).addHandler(logging.NullHandler())
    from jaxnmt.pipeline.loading import load_models

    ours.addHandler(kept)
    try:
        loaded = load_models(_on_own_cores(order.settings))
    finally:
        ours.removeHandler(kept)

    # Shards of format 1 know an RNN by this name.
    described = repr(loaded.architectures).replace("RecurrentArchitecture(", "Architecture(")
    digest = hashlib.sha256(described.encode())
    for path in loaded.files:
        with files.open_binary(path) as file:
            for chunk in files.read_chunks(file, str(path)):
                digest.update(chunk)
    log = [(record.levelno, record.getMessage()) for record in kept.buffer]
    return loaded, Model(digest.hexdigest(), loaded.files, log)


def _on_own_cores(settings: Settings) -> Settings:
    """Unless told otherwise, a worker with no GPU takes as many cores as Dask gave it threads."""
    import jax
    from distributed import get_worker

    if settings.options.model.cpu_threads or jax.default_backend() != "cpu":
        return settings
    options = settings.options.updated({"cpu_threads": get_worker().state.nthreads})
    return dataclasses.replace(settings, options=options)
