"""Loading everything that translating takes, and checking that the parts belong together."""

import dataclasses
import logging
from pathlib import Path

from jaxnmt.config.merging import Settings, vocabs_beside
from jaxnmt.config.options import ModelOptions
from jaxnmt.errors import JaxnmtError
from jaxnmt.formats import ModelFile, load_model
from jaxnmt.model.architecture import Architecture
from jaxnmt.runtime.engine import Engine
from jaxnmt.runtime.hardware import choose_hardware
from jaxnmt.text.abbreviations import Abbreviations
from jaxnmt.text.bpe import Bpe
from jaxnmt.text.shortlist import Shortlist
from jaxnmt.text.vocabulary import Style, Vocabulary, fit_vocabularies, load_vocabulary

logger = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class LoadedModels:
    """A model or an ensemble, ready to run."""

    engine: Engine
    architectures: tuple[Architecture, ...]
    weights: tuple[float, ...]
    feature_names: tuple[str, ...]
    source_vocabularies: tuple[Vocabulary, ...]  # one for each factor
    target_vocabulary: Vocabulary
    bpe: Bpe | None
    abbreviations: Abbreviations
    shortlist: Shortlist | None
    files: tuple[Path, ...]  # all that were read, config files aside

    @property
    def right_left(self) -> bool:
        return self.architectures[0].right_left


def load_models(settings: Settings) -> LoadedModels:
    options = settings.options.model
    count = len(options.models)
    if len(options.weights) not in (0, count):
        raise JaxnmtError(f"weights has {len(options.weights)} numbers for {count} models")
    hardware = choose_hardware(options)

    models = [load_model(path, cells=cells) for path, cells in settings.cells_by_model]
    _check_ensemble(models, settings.right_left)
    *sources, target = _load_vocabularies(options, models[0])
    shortlist = _load_shortlist(options, sources[0], target)
    bpe = Bpe.load(options.bpe) if options.bpe else None
    prefixes = options.ssplit_prefix_file
    abbreviations = Abbreviations.load(prefixes) if prefixes else Abbreviations()

    prepared = [
        hardware.backend.prepare(m.architecture, m.weights, listed=bool(shortlist)) for m in models
    ]
    for model in models:
        logger.info("Loaded %s: %s", model.path, model.description)
    logger.info("Running on %s", hardware)
    extras = [options.bpe, prefixes, options.shortlist.path if options.shortlist else None]
    return LoadedModels(
        engine=Engine(tuple(prepared), hardware),
        architectures=tuple(model.architecture for model in models),
        weights=options.weights or (1.0,) * count,
        feature_names=tuple(settings.feature_names or (f"F{i}" for i in range(count))),
        source_vocabularies=tuple(sources),
        target_vocabulary=target,
        bpe=bpe,
        abbreviations=abbreviations,
        shortlist=shortlist,
        files=(*options.models, *(v.path for v in (*sources, target)), *filter(None, extras)),
    )


def _check_ensemble(models: list[ModelFile], claimed_right_left: bool) -> None:
    def direction(model: ModelFile) -> str:
        return "right-left" if model.architecture.right_left else "left-right"

    def sizes(model: ModelFile) -> tuple[int, ...]:
        return *model.architecture.source_vocab_sizes, model.architecture.target_vocab_size

    first = models[0]
    if claimed_right_left and not first.architecture.right_left:
        raise JaxnmtError(f"the config says right-left, but {first.path} does not")
    for other in models[1:]:
        if direction(other) != direction(first):
            raise JaxnmtError(
                f"{first.path} is {direction(first)} and {other.path} is {direction(other)}: "
                "they cannot form an ensemble"
            )
        if sizes(other) != sizes(first):
            raise JaxnmtError(
                f"{first.path} has vocabularies of {sizes(first)} words and {other.path} of "
                f"{sizes(other)}: they cannot form an ensemble"
            )


def _load_vocabularies(options: ModelOptions, model: ModelFile) -> list[Vocabulary]:
    rows = (*model.architecture.source_vocab_sizes, model.architecture.target_vocab_size)
    paths = options.vocabs or model.vocabs or vocabs_beside(model.path)
    if len(paths) != len(rows):
        factors = "" if len(rows) == 2 else f"'s {len(rows) - 1} factors"
        raise JaxnmtError(
            f"{model.path} needs {len(rows)} vocabs, for the source{factors} and the target, "
            f"and {len(paths)} were given"
        )
    style: Style = "nematus" if model.tool == "nematus" else "marian"
    style = "amun" if options.dialect == "amun" else style
    loaded = {path: load_vocabulary(path, style=style) for path in dict.fromkeys(paths)}
    return fit_vocabularies([loaded[path] for path in paths], rows, str(model.path))


def _load_shortlist(
    options: ModelOptions, source: Vocabulary, target: Vocabulary
) -> Shortlist | None:
    if options.shortlist is None:
        return None
    path, first, best, threshold = options.shortlist
    return Shortlist.load(
        path,
        source,
        target,
        classes=len(target),
        first=first,
        best=best,
        threshold=threshold,
        shared=source.path == target.path,
        style=options.dialect,
    )
