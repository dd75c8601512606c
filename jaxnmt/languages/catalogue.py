"""The route from one language to another, through models that are installed or can be."""

import contextlib
import functools
import itertools
import logging
import os
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias
from urllib.parse import urlsplit

from jaxnmt.config.merging import Overrides, Settings
from jaxnmt.errors import JaxnmtError
from jaxnmt.languages import registry
from jaxnmt.languages.codes import ENGLISH, Pair, is_same, match, match_pair
from jaxnmt.languages.registry import Advance, Release
from jaxnmt.languages.store import Model, Store
from jaxnmt.text import language_codes

logger = logging.getLogger(__name__)

Route: TypeAlias = tuple[Model, ...]
"""No model within one language, one for a pair that has its own, or two by way of English."""

Progress: TypeAlias = Callable[[int], contextlib.AbstractContextManager[Advance]]
"""Given a download's size in bytes, shows how far it is."""


@contextlib.contextmanager
def terminal_bar(total: int) -> Iterator[Advance]:
    from tqdm import tqdm

    with tqdm(total=total, unit="B", unit_scale=True, leave=False, disable=None) as bar:
        yield bar.update


class Catalogue:
    """It reads the list only when the installed models do not suffice, and then once."""

    def __init__(self, *, offline: bool = False, progress: Progress = terminal_bar) -> None:
        self.store, self._offline, self._progress = Store(), offline, progress

    @functools.cached_property
    def releases(self) -> dict[Pair, Release]:
        if self._offline:
            raise JaxnmtError("the list of models cannot be read with --offline")
        return registry.read_releases()

    def route(self, source: str, target: str) -> Route:
        """Fetches what it lacks, unless we are offline. Raises if there is no route."""
        if (pairs := self._plan(source, target)) is None:
            raise JaxnmtError(self._why_none(source, target))
        if len(pairs) > 1:
            logger.info(
                "No model translates %s to %s directly: going through English, with %s and %s",
                *(source, target, *pairs),
            )
        return tuple(map(self._model, pairs))

    def routes(self, languages: Sequence[str]) -> dict[tuple[str, str], Route]:
        """Every route among these, under the caller's codes. Raises if one of them is on none."""
        ends = list(itertools.permutations(languages, 2))
        try:
            plans = {x: self._plan(*x) for x in ends}
        except JaxnmtError as error:  # the list may well not have what is missing
            plans = {x: _path(*x, self.store.pairs()) for x in ends}
            if _stranded(plans):
                raise
            logger.warning("Using only the models that are installed: %s", error)
        if stranded := _stranded(plans):
            raise JaxnmtError(self._why_none(*stranded))
        return {x: tuple(map(self._model, pairs)) for x, pairs in plans.items() if pairs}

    def install(self, release: Release) -> Model:
        """In place of whatever the pair has, unless that is this release."""
        pair, url = release.pair, release.urls["model"]
        with self.store.writing():
            model = self.store.get(pair)  # only now, as another process may have been quicker
            if model and model.sha256 == release.sha256:
                return model
            logger.warning(  # so that a program's user sees it too
                "Fetching %s (%.0f MB) from %s. Licence: %s",
                *(pair, release.size / 1e6, urlsplit(url).netloc or url, registry.licence()),
            )
            with self.store.installing(pair, url=url, sha256=release.sha256) as folder:
                with self._progress(release.size) as advance:
                    release.fetch(folder, advance)
                try:
                    _check(folder, pair)  # the list has no hashes for the other files
                except JaxnmtError as error:
                    raise JaxnmtError(f"{pair} was fetched, but is unusable: {error}") from None
        return Model(pair, self.store.root / str(pair), release.sha256)

    def adopt(self, pair: Pair, folder: Path) -> Model:
        """Records that the user's folder, or config, serves the pair. It stays where it is."""
        if not os.path.exists(folder):  # noqa: PTH110, as Path.exists raises for some names
            raise JaxnmtError(f"{folder}: there is no such folder")
        if folder.resolve().is_relative_to(self.store.root.resolve()):
            raise JaxnmtError(f"{folder}: a folder to adopt must be outside {self.store.root}")
        if pair.source == pair.target:
            raise JaxnmtError(f"{pair}: a pair needs two languages")
        _check(folder := folder.resolve(), pair)
        with self.store.writing(), self.store.installing(pair, folder=str(folder)):
            return Model(pair, folder, None)

    def _plan(self, source: str, target: str) -> list[Pair] | None:
        installed = self.store.pairs()
        pairs = _path(source, target, installed)
        if pairs is None and not self._offline:
            try:
                return _path(source, target, installed, self.releases)
            except JaxnmtError as error:
                raise JaxnmtError(f"{source} to {target} is not installed, and {error}") from None
        return pairs

    def _model(self, pair: Pair) -> Model:
        if not (model := self.store.get(pair)):
            if self._offline or pair not in self.releases:
                raise JaxnmtError(
                    f"{self.store.root / str(pair)}: this model is damaged; install it again"
                )
            return self.install(self.releases[pair])
        if not os.path.lexists(model.folder):
            raise JaxnmtError(
                f"{model.folder}, which was adopted for {pair}, is gone; adopt another folder, "
                f"or run: jaxnmt models remove {pair}"
            )
        return model

    def _why_none(self, source: str, target: str) -> str:
        for code in source, target:
            if not language_codes.standard(code):
                return f"{code!r} is not a language's code, such as de or pt-BR"
        pairs = self.store.pairs()
        if self._offline:
            return (
                f"no installed model translates {source} to {target}, and --offline forbids "
                f"fetching one; installed: {', '.join(map(str, pairs)) or 'none'}"
            )
        pairs += self.releases
        for word, code, side in ("from", source, 0), ("into", target, 1):
            if (own := sorted({pair[side] for pair in pairs})) and not match(code, own):
                return (
                    f"no released model translates {word} {code}; the nearest are "
                    f"{', '.join(language_codes.near(code, own))}, "
                    "and jaxnmt models list --available has all"
                )
        return f"no released model translates {source} to {target}, directly or through English"


def settings_for(model: Model, overrides: Overrides) -> Settings:
    """The model is told its pair, since an adopted one may know many."""
    return _settings(model.folder, model.pair, overrides)


def _settings(folder: Path, pair: Pair, overrides: Overrides) -> Settings:
    return overrides.on(folder, source_language=pair.source, target_language=pair.target)


def _path(source: str, target: str, *choices: Collection[Pair]) -> list[Pair] | None:
    """Each step is taken from the first of `choices` that has it."""

    def step(out_of: str, into: str) -> Pair | None:
        return next(filter(None, (match_pair(out_of, into, pairs) for pairs in choices)), None)

    if is_same(source, target):  # unless a model goes from one variety to another
        own = Pair.named(f"{source.replace('-', '_')}-{target.replace('-', '_')}".lower())
        return [own] if own and own in choices[0] else []
    if direct := step(source, target):
        return [direct]
    first, second = step(source, ENGLISH), step(ENGLISH, target)
    return [first, second] if first and second else None


def _stranded(plans: dict[tuple[str, str], list[Pair] | None]) -> tuple[str, str] | None:
    """A pair with no route, one of whose languages has no other either."""
    served = {code for ends, pairs in plans.items() if pairs for code in ends}
    return next((x for x, pairs in plans.items() if pairs is None and not served >= set(x)), None)


def _check(folder: Path, pair: Pair) -> None:
    """Raises unless the folder holds a model that can be read."""
    from jaxnmt.loading.models import load_shortlist
    from jaxnmt.loading.parts import read_models

    read = read_models(_settings(folder, pair, Overrides()), compact=True)
    load_shortlist(read.options, read.source_vocabularies[0], read.target_vocabulary)
