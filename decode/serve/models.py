"""What the flags say to serve: one model, or the installed ones for some languages."""

import gc
import itertools
import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

from decode import logs, process
from decode.invocation import Invocation
from decode.serve import names
from decode.serve.names import UNNAMED
from decode.serve.offer import Offer
from decode.serve.routes import Lines
from decode.serve.runner import Runner
from decode.serve.shelf import Shelf
from decode.serve.texts import Model
from jaxnmt.cli.printing import Printer
from jaxnmt.config.merging import Overrides
from jaxnmt.config.options import Options
from jaxnmt.errors import JaxnmtError
from jaxnmt.languages import store
from jaxnmt.languages.catalogue import Catalogue, settings_for
from jaxnmt.languages.codes import Pair, is_same, match
from jaxnmt.loading.models import LoadedModels, load_models
from jaxnmt.runtime import memory
from jaxnmt.text.language_codes import standard

logger = logging.getLogger(__name__)

_MOST_DIRECTIONS = 32  # of one model. They share its weights and programs, so each is small


class Served(NamedTuple):
    offer: Offer
    shelf: Shelf[Any, Model]
    lines: Lines | str  # for requests that name no languages, or why they cannot be served
    lanes: int


def served(invocation: Invocation) -> Served:
    """Everything that is ever fetched is fetched here."""
    languages = _languages(invocation.own.get("languages", ()))
    if invocation.by_pair:
        return _by_pair(invocation, invocation.by_pair, languages)
    return _by_model(invocation, languages)


def _languages(flag: Sequence[str]) -> list[str]:
    given = " ".join(flag).replace(",", " ").split()
    for code in given:
        if not standard(code):
            raise JaxnmtError(
                f"--languages: {code!r} is not a language's code, such as de or pt-BR"
            )
    languages = list(dict.fromkeys(filter(None, map(standard, given))))
    if flag and len(languages) < 2:
        raise JaxnmtError("--languages needs two or more, such as en,de")
    return languages


def _by_pair(invocation: Invocation, overrides: Overrides, languages: list[str]) -> Served:
    most = invocation.number("max-loaded-models", 4, 1, 1000)
    catalogue = Catalogue(offline=invocation.own.get("offline", False), progress=logs.download_bar)
    routes = {Pair(*ends): route for ends, route in catalogue.routes(languages).items()}
    if not routes:
        raise JaxnmtError(f"--languages: no model translates between {' and '.join(languages)}")
    for pair, route in routes.items():
        if len(route) > most:
            raise JaxnmtError(f"{pair} goes through English, which needs --max-loaded-models 2")
    pairs = [f"{pair}{' (through English)' * (len(route) > 1)}" for pair, route in routes.items()]
    logger.info("Serving %s, with at most %d models loaded", ", ".join(pairs), most)

    from jaxnmt.runtime.hardware import choose_hardware

    lanes = choose_hardware(invocation.options.model).lanes
    process.settle()  # before any model loads, or one that is evicted could not be collected

    def load(model: store.Model) -> Model:
        gc.collect()  # the model whose place this one takes
        memory.give_back()
        settings = settings_for(model, overrides)
        return Model.of(load_models(settings), settings.options)

    offer = Offer(routes, _usual(invocation.options, languages, languages))
    offer.guesses("This loads the detector.")
    refusal = "this server has several pairs of languages, so post q, source and target"
    return Served(offer, Shelf(load, most), refusal, lanes)


def _by_model(invocation: Invocation, languages: list[str]) -> Served:
    options = invocation.options
    if names.is_bundled(options.model.models[0]):
        given = options.text.source_language, options.text.target_language
        if not all(is_same(x, own) for x, own in zip(given, names.BUNDLED, strict=True) if x):
            raise JaxnmtError("the bundled model is en-de; for other pairs, use --languages")
    loaded = process.load(invocation.settings)

    def load(own: tuple[str | None, str | None]) -> Model:
        direction = {"source_language": own[0], "target_language": own[1]}
        return Model.of(loaded, options.updated(direction))

    offer = _offer(loaded, options, languages)
    try:
        load(offer.routes[offer.usual][0])
    except JaxnmtError as error:  # as when it cannot read raw text
        if not isinstance(lines := _lines(loaded, invocation), Lines):
            raise
        logger.info("Serving only lines, since %s", error)
        offer = Offer({}, fault='this model cannot translate raw text; post {"lines": ["..."]}')
    else:
        lines = _lines(loaded, invocation)
        if UNNAMED in offer.targets:
            logger.info("Clients will see a language as unnamed, since --from or --to is missing")
    return Served(offer, Shelf(load, _MOST_DIRECTIONS), lines, loaded.engine.hardware.lanes)


def _lines(loaded: LoadedModels, invocation: Invocation) -> Lines | str:
    from jaxnmt.pipeline.pipeline import Pipeline

    options = invocation.options
    loaded.languages.check(options.text.source_language, options.text.target_language)
    try:
        loaded.languages.direction(options.text.source_language, options.text.target_language)
    except JaxnmtError:
        return "this server was started without --from and --to, so post q, source and target"
    pipeline = Pipeline(loaded, options)
    printer = Printer(loaded, options, invocation.alignments)
    return Lines(Runner(pipeline, pipeline.run), printer, options)


def _offer(loaded: LoadedModels, options: Options, languages: list[str]) -> Offer:
    """The pairs of one model. Each route is its own codes for them, where it must be told any."""
    known, text = loaded.languages, options.text
    implied = names.pair_of(options.model.models[0]) or (None, None)
    sources = _side(known.sources, text.source_language or implied[0], languages)
    targets = _side(known.targets, text.target_language or implied[1], languages)
    routes = {
        Pair(source, target): [(sources[source], targets[target])]
        for source, target in itertools.product(sources, targets)
        if (source != target or len(sources) == len(targets) == 1)
        and known.has(sources[source], targets[target])
    }
    if not routes:
        raise JaxnmtError(f"--languages: this model has no pair among {', '.join(languages)}")
    if languages and not known.targets:
        raise JaxnmtError("this model has one pair: name it with --from and --to, not --languages")
    return Offer(routes, _usual(options, list(sources), list(targets)))


def _side(own: Sequence[str], named: str | None, languages: list[str]) -> dict[str, str | None]:
    """Our codes for a model's sources or targets, each with the model's."""
    if own and languages:
        return {code: found for code in languages if (found := match(code, own))}
    if own:
        return {usual: code for code in own if (usual := standard(code))} or {UNNAMED: None}
    return dict.fromkeys(
        [usual] if named and (usual := standard(named)) else languages or [UNNAMED]
    )


def _usual(options: Options, sources: Sequence[str], targets: Sequence[str]) -> Pair:
    """The pair that the page opens with, and that is ready first."""
    text = options.text
    source = match(text.source_language or "en", sources) or sources[0]
    others = [code for code in targets if code != source] or targets
    return Pair(source, match(text.target_language or others[0], targets) or others[0])
