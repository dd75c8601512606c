"""Loading everything that translating takes, in a process that may not have imported JAX yet."""

import contextlib
import dataclasses
import gc
import logging
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING

from jaxnmt.config.merging import Settings
from jaxnmt.config.options import ModelOptions
from jaxnmt.errors import JaxnmtError
from jaxnmt.loading.parts import ReadModels, read_models
from jaxnmt.model.architecture import Architecture
from jaxnmt.runtime import memory
from jaxnmt.text.abbreviations import Abbreviations
from jaxnmt.text.bpe import Bpe
from jaxnmt.text.languages import Languages
from jaxnmt.text.shortlist import Shortlist
from jaxnmt.text.suitability import InputCheck
from jaxnmt.text.vocabulary import Vocabulary

if TYPE_CHECKING:  # they import JAX
    from jaxnmt.runtime.engine import Engine
    from jaxnmt.runtime.hardware import Hardware

logger = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class LoadedModels:
    """A model or an ensemble, ready to run."""

    engine: "Engine"
    architectures: tuple[Architecture, ...]
    weights: tuple[float, ...]
    feature_names: tuple[str, ...]
    source_vocabularies: tuple[Vocabulary, ...]  # one for each factor
    target_vocabulary: Vocabulary
    languages: Languages
    bpe: Bpe | None
    input_check: InputCheck
    abbreviations: Abbreviations
    shortlist: Shortlist | None
    files: tuple[Path, ...]  # all that were read, config files aside

    @property
    def right_left(self) -> bool:
        return self.architectures[0].right_left

    @property
    def max_tokens(self) -> int | None:
        """That a source or a target may have, where positions are learned."""
        return min(filter(None, (x.max_tokens for x in self.architectures)), default=None)


def load_models(settings: Settings, *, may_score: bool = False) -> LoadedModels:
    """Reads the files while JAX starts. One is mostly Python, and the other mostly is not.

    What is unread by then is converted as it is read. Models that `may_score` keep a float32 twin
    of each matrix that `auto` rounds.
    """
    started = threading.Event()
    with memory.reported(), _no_collection(), ThreadPoolExecutor(1, "jaxnmt-reader") as reader:
        reading = reader.submit(read_models, settings, compact=True, enough=started.is_set)
        try:
            hardware = _hardware(settings.options.model)
        finally:
            started.set()
        loaded = _placed(settings, reading.result(), hardware, may_score)
    memory.give_back()  # the weights as they were read
    return loaded


def _hardware(options: ModelOptions) -> "Hardware":
    from jaxnmt.runtime.hardware import choose_hardware

    count = len(options.models)
    if len(options.weights) not in (0, count):
        raise JaxnmtError(f"weights has {len(options.weights)} numbers for {count} models")
    hardware = choose_hardware(options)
    if options.prefers_int8 and hardware.backend.has_int8:
        hardware = choose_hardware(dataclasses.replace(options, precision="int8"))
    return hardware


def _placed(
    settings: Settings, read: ReadModels, hardware: "Hardware", may_score: bool
) -> LoadedModels:
    from jaxnmt.runtime.engine import Engine

    options, count = settings.options.model, len(read.models)
    models, source, target = read.models, read.source_vocabularies[0], read.target_vocabulary
    shortlist = load_shortlist(options, source, target)
    prefixes = options.ssplit_prefix_file
    abbreviations = Abbreviations.load(prefixes) if prefixes else Abbreviations()

    prepared = [
        hardware.backend.prepare(
            m.architecture,
            m.weights,
            listed=bool(shortlist),
            may_score=may_score,
            threads=hardware.threads,
        )
        for m in models
    ]
    for model in models:
        logger.info("Loaded %s: %s", model.path, model.description)
    logger.info("Running on %s", hardware)
    extras = [prefixes, options.shortlist.path if options.shortlist else None]
    return LoadedModels(
        engine=Engine(tuple(prepared), hardware),
        architectures=tuple(model.architecture for model in models),
        weights=options.weights or (1.0,) * count,
        feature_names=tuple(settings.feature_names or (f"F{i}" for i in range(count))),
        source_vocabularies=read.source_vocabularies,
        target_vocabulary=target,
        languages=read.languages,
        bpe=read.bpe,
        input_check=InputCheck(source),
        abbreviations=abbreviations,
        shortlist=shortlist,
        files=(*read.files, *filter(None, extras)),
    )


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


def load_shortlist(
    options: ModelOptions, source: Vocabulary, target: Vocabulary
) -> Shortlist | None:
    if options.shortlist is None:
        return None
    path, first, best, threshold, verify = options.shortlist
    return Shortlist.load(
        path,
        source,
        target,
        classes=len(target),
        first=first,
        best=best,
        threshold=threshold,
        verify=verify,
        shared=source.path == target.path,
        style=options.dialect,
    )
