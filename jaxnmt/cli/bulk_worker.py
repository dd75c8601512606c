"""What the workers of `jaxnmt bulk` run.

It is here, and not in `decode`, because a worker imports from its working directory first, where
users often have a decode.py of their own.
"""

import contextlib
import dataclasses
import functools
import logging
import logging.handlers
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from jaxnmt.cli.model_digest import model_digest
from jaxnmt.cli.printing import Alignments, Printer
from jaxnmt.config.merging import Settings
from jaxnmt.config.paths import map_paths
from jaxnmt.errors import Notice, Notices
from jaxnmt.loading.models import LoadedModels, load_models
from jaxnmt.pipeline.lines import Line

_loading = threading.Lock()


@dataclasses.dataclass(frozen=True)
class Order:
    """What is the same for every shard. Two are equal if they are of the same run."""

    run: str
    settings: Settings = dataclasses.field(compare=False)
    alignments: Alignments = dataclasses.field(compare=False)


@dataclasses.dataclass(frozen=True, repr=False)
class Shard:
    lines: list[Line]


class Logged(NamedTuple):
    level: int
    message: str


class Model(NamedTuple):
    digest: str  # of everything that was read to load it
    files: tuple[Path, ...]
    log: list[Logged]


class Translated(NamedTuple):
    output: bytes
    words: int
    failures: list[tuple[int, str]]  # line numbers and reasons
    notices: list[Notice]
    warnings: list[Logged]  # about no line
    model_digest: str


class _Kept(Notices):
    """Only the driver knows which notice is a job's first of its kind."""

    def __init__(self) -> None:
        super().__init__()
        self.all: list[Notice] = []

    def add(self, notice: Notice) -> None:
        self.counts[notice.kind] += 1
        self.all.append(notice)


def describe(order: Order) -> Model:
    with _loading:
        return _load(order)[1]


def translate(order: Order, shard: Shard) -> Translated:
    with _loading:
        loaded, model = _load(order)
    from jaxnmt.pipeline.pipeline import Pipeline

    options, lines, notices = order.settings.options, shard.lines, _Kept()
    with _recorded(logging.WARNING) as log:
        results = Pipeline(loaded, options, notices=notices).run(lines)
    return Translated(
        Printer(loaded, options, order.alignments).lines(results, lines[0].number - 1),
        sum(result.source_length for result in results),
        [
            (x.number, result.error)
            for x, result in zip(lines, results, strict=True)
            if result.error
        ],
        notices.all,
        log,
        model.digest,
    )


@functools.lru_cache(maxsize=2)  # a cluster may outlive a run, or serve two
def _load(order: Order) -> tuple[LoadedModels, Model]:
    logging.getLogger("jaxnmt").setLevel(logging.INFO)
    for name in ("jaxnmt", "jax"):  # the driver does the telling
        logging.getLogger(name).addHandler(logging.NullHandler())

    with _recorded(logging.INFO) as log:
        loaded = load_models(_on_own_cores(order.settings))

    named: list[Path] = []
    map_paths(named.append, order.settings.options)
    paths = *loaded.files, *(p for p in named if p not in loaded.files and p.is_file())
    return loaded, Model(model_digest(loaded.architectures, paths), paths, log)


@contextlib.contextmanager
def _recorded(level: int) -> Iterator[list[Logged]]:
    """What the library logs within the block. The list is filled when that ends."""
    ours, kept = logging.getLogger("jaxnmt"), logging.handlers.BufferingHandler(sys.maxsize)
    log: list[Logged] = []
    kept.setLevel(level)
    ours.addHandler(kept)
    try:
        yield log
    finally:
        ours.removeHandler(kept)
    log += (Logged(x.levelno, x.getMessage()) for x in kept.buffer)


def _on_own_cores(settings: Settings) -> Settings:
    """Unless told otherwise, a worker with no GPU takes as many cores as Dask gave it threads."""
    import jax
    from distributed import get_worker

    if settings.options.model.cpu_threads or jax.default_backend() != "cpu":
        return settings
    options = settings.options.updated({"cpu_threads": get_worker().state.nthreads})
    return dataclasses.replace(settings, options=options)
