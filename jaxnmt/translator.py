"""The Python API."""

import collections
import contextlib
import dataclasses
import functools
import os
import pickle
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias, overload

from jaxnmt.config.merging import Overrides, Settings, changed, is_set, settle
from jaxnmt.config.options import Options
from jaxnmt.config.paths import absolute
from jaxnmt.config.reader import read_config
from jaxnmt.errors import JaxnmtError
from jaxnmt.languages.codes import AUTO, is_same
from jaxnmt.loading.models import LoadedModels, load_models
from jaxnmt.pipeline.lines import numbered, paired
from jaxnmt.results import Translation
from jaxnmt.runtime import forks
from jaxnmt.text.language_codes import standard

if TYPE_CHECKING:  # late: JAX can start while a model is read, and few calls need the rest
    from jaxnmt.languages.store import Model
    from jaxnmt.passages.glossary import Terms
    from jaxnmt.passages.keeping import Patterns, Wishes
    from jaxnmt.passages.translator import PassageModel
    from jaxnmt.pipeline.pipeline import Pipeline

Paths: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


@dataclasses.dataclass(eq=False)
class _Models:
    """Loaded models, or in a process that was sent a pickle, the way to load them."""

    settings: Settings
    loaded: LoadedModels | None = None
    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)
    name: bytes = dataclasses.field(default_factory=lambda: os.urandom(16))

    def get(self) -> LoadedModels:
        # Not while unpickling: an error there ends a pool's worker, and the pool waits for ever.
        forks.check()
        with self.lock:
            self.loaded = self.loaded or load_models(self.settings, may_score=True)
            return self.loaded

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.name, pickle.dumps(self.settings))


@functools.lru_cache(maxsize=4)  # a pool sends the translator anew with every task
def _received(name: bytes, settings: bytes) -> _Models:
    return _Models(pickle.loads(settings), name=name)


@dataclasses.dataclass(frozen=True)
class _Pairs:
    """The models that languages choose. Each is loaded once, for all that share `known`."""

    overrides: Overrides
    known: dict["Model", _Models] = dataclasses.field(default_factory=dict)

    def changed(self, keywords: dict[str, Any]) -> Self:
        given = {**self.overrides.keywords, **{k: v for k, v in keywords.items() if v is not None}}
        return type(self)(Overrides(self.overrides.configs, given), self.known)

    def route(self, source: str, target: str) -> Iterator[tuple[_Models, Options]]:
        from jaxnmt.languages.catalogue import Catalogue, settings_for

        catalogue = Catalogue(offline=is_set(self.overrides.keywords, "offline"))
        for model in catalogue.route(source, target):
            settings = settings_for(model, self.overrides)
            models = self.known.setdefault(model, _Models(absolute(settings)))
            models.get()
            yield models, settings.options


class Translator:
    """A model, an ensemble, or the models between two languages.

    Make one with `load`; it may be used from several threads.

    Every method gives one result for each line, in order. A line that cannot be translated, such as
    one over `max_length`, gets a logged warning and a result whose `error` is set.

    A pickle holds paths and options, and no weights. The files are read again at its first use.
    """

    def __init__(self, models: _Models | _Pairs, options: Options) -> None:
        self._models, self._options = models, absolute(options)
        self._routes: dict[str | None, list[Translator]] = {}  # by source language

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._models, self._options)

    @classmethod
    def load(cls, path: Paths = (), *, config: Paths = (), **options: Any) -> Self:
        """Loads a decoder.yml or amun.yml, a model's folder, or model files.

        A folder may be OPUS-MT's, Firefox's or Hugging Face's. "hf:OWNER/NAME" downloads one.
        With no `path`, `source_language` and `target_language` choose Mozilla's models, which are
        downloaded once, unless `offline` is true. With neither, loads the bundled English-German
        model. `config` names config files that do not end in .yml. `options` are the command's
        flags, with underscores, and override the config: `vocabs=["src.spm", "trg.spm"]`,
        `beam_size=5`. docs/api.md lists them.

        Raises:
            JaxnmtError: a file or an option cannot be used.
        """
        relative = is_set(options, "relative_paths")
        configs = [read_config(file, relative_paths=relative) for file in _paths(config)]
        overrides = Overrides(configs, options)
        if not _paths(path) and not overrides.names_model and overrides.has_pair:
            overrides.check()
            return cls(_Pairs(overrides), overrides.options)._prepared()
        settings = settle(_paths(path), configs, options)
        loaded = load_models(settings, may_score=True)
        return cls(_Models(absolute(settings), loaded), settings.options)

    def with_options(self, **options: Any) -> Self:
        """A translator that shares this one's weights, and searches or reports in another way."""
        settled = changed(self._options, options)
        if isinstance(self._models, _Pairs):
            return type(self)(self._models.changed(options), settled)._prepared()
        if loaded := self._models.loaded:
            loaded.languages.check(settled.text.source_language, settled.text.target_language)
        return type(self)(self._models, settled)

    def translate(
        self, lines: Iterable[str], prefixes: Iterable[str] | None = None
    ) -> list[Translation]:
        """Translates the lines. Each translation starts with its prefix, if those are given."""
        *first, last = self._line_route
        if first:
            return list(_pivoted(first[0].translate(lines), lambda x: last.translate(x, prefixes)))
        return last._translating.run(numbered(last._options, lines, prefixes))

    def stream(
        self, lines: Iterable[str], prefixes: Iterable[str] | None = None
    ) -> Iterator[Translation]:
        """`translate` in constant memory, answering a slow source line by line.

        The lines are read ahead, on another thread.
        """
        *first, last = self._line_route
        if first:
            return _pivoted(first[0].stream(lines), lambda x: last.stream(x, prefixes))
        return _flattened(last._translating.stream(numbered(last._options, lines, prefixes)))

    @overload
    def translate_text(  # type: ignore[overload-overlap]  # a string is an iterable of strings
        self,
        text: str,
        format: str = ...,
        *,
        glossary: "Terms | None" = ...,
        keep: "Patterns" = ...,
    ) -> str: ...

    @overload
    def translate_text(
        self,
        text: Iterable[str],
        format: str = ...,
        *,
        glossary: "Terms | None" = ...,
        keep: "Patterns" = ...,
    ) -> list[str]: ...

    def translate_text(
        self,
        text: str | Iterable[str],
        format: str = "text",
        *,
        glossary: "Terms | None" = None,
        keep: "Patterns" = (),
    ) -> str | list[str]:
        """Translates a text or document, or each of many, as `jaxnmt translate` does.

        Markup, placeholders, numbers and whatever the model cannot spell come through.

        Args:
            format: "text", "html", "markdown", "srt", "vtt" or "po".
            glossary: a TSV or CSV file, or terms and their translations. One with none is kept.
            keep: regular expressions of what else must come out as it went in.
        """
        from jaxnmt.passages.keeping import Wishes

        wishes, names = Wishes.of(glossary, keep), []
        by_language: dict[str | None, dict[str, str]] = collections.defaultdict(dict)
        for number, one in enumerate([text] if isinstance(text, str | bytes) else text, 1):
            if not isinstance(one, str):
                raise TypeError(f"text must be one string or many, not {type(one).__name__}")
            names.append(name := f"text {number}")
            by_language[self._source_of(one, format, name)][name] = one
        results: dict[str, str] = {}
        for source, texts in by_language.items():
            results |= self._translate_texts(texts, format, source, wishes)
        return results[names[0]] if isinstance(text, str) else [results[name] for name in names]

    def score(self, lines: Iterable[str], targets: Iterable[str]) -> list[Translation]:
        """Scores given translations. Each `score` is a plain log-probability, over all words."""
        return self._scoring.run(paired(lines, targets, "targets"))

    def stream_scores(self, lines: Iterable[str], targets: Iterable[str]) -> Iterator[Translation]:
        """`score` in constant memory."""
        return _flattened(self._scoring.stream(paired(lines, targets, "targets")))

    def warm_up(self, longest: int = 64) -> None:
        """Compiles now whatever `translate` needs for sentences of up to so many tokens."""
        for step in self._line_route:
            step._translating.warm_up(longest)

    def _source_of(self, text: str, format: str, name: str) -> str | None:
        from jaxnmt import documents
        from jaxnmt.languages import detection

        if (source := self._options.text.source_language) != AUTO:
            return source
        return detection.language_of(
            detection.prose(documents.parse(text, format, name=name).passages), name
        )

    def _translate_texts(
        self, texts: dict[str, str], format: str, source: str | None, wishes: "Wishes"
    ) -> dict[str, str]:
        """By their names. They share batches."""
        models = [step._passage_model for step in self._route(source)]
        from jaxnmt import documents
        from jaxnmt.passages.translator import PassageTranslator

        source, target = (x and standard(x) for x in (source, self._options.text.target_language))
        if models and isinstance(self._models, _Models):
            source, target, *_ = models[0].direction
        parse = functools.partial(documents.parse, source_language=source, target_language=target)
        parsed = [parse(text, format, name=name) for name, text in texts.items()]
        passages = [passage for document in parsed for passage in document.passages]
        translated = iter(PassageTranslator(models).translate(passages, wishes))
        return {x.name: x.rebuilt([next(translated) for _ in x.passages]) for x in parsed}

    def _prepared(self) -> Self:
        """Fetches and loads now, if the languages are known."""
        if (source := self._options.text.source_language) != AUTO:
            self._route(source)
        return self

    def _route(self, source: str | None) -> list["Translator"]:
        """Translators of one model each, in turn. `source` is ours, or else was detected."""
        own, target = self._options.text.source_language, self._options.text.target_language
        if isinstance(self._models, _Models) and own != AUTO:
            return [self]
        if source and source not in self._routes:
            if isinstance(self._models, _Pairs):
                assert target is not None
                self._routes[source] = [Translator(*x) for x in self._models.route(source, target)]
            elif not (target and is_same(source, target)):
                self._routes[source] = [self.with_options(source_language=source)]
        return self._routes.get(source, [])

    @property
    def _line_route(self) -> list["Translator"]:
        """For the methods that give a model's own words and scores."""
        text = self._options.text
        if text.source_language == AUTO:
            raise JaxnmtError("only translate_text detects a language; name the source_language")
        if not (route := self._route(text.source_language)):
            raise JaxnmtError(f"no model is needed from {self._pair}; translate_text copies a text")
        if route[1:] and (
            self._options.results.alignment or text.no_spm_encode or text.no_spm_decode
        ):
            raise JaxnmtError(f"{self._pair} takes two models, and so has no alignments or pieces")
        return route

    @property
    def _pair(self) -> str:
        return f"{self._options.text.source_language} to {self._options.text.target_language}"

    @property
    def _loaded(self) -> LoadedModels:
        assert isinstance(self._models, _Models)
        return self._models.get()

    @functools.cached_property
    def _translating(self) -> "Pipeline":
        return self._pipeline(scoring=False)

    @functools.cached_property
    def _scoring(self) -> "Pipeline":
        only, *others = self._line_route
        if others:
            raise JaxnmtError(
                f"{self._pair} takes two models, and only one can score a translation"
            )
        return only._pipeline(scoring=True)

    @functools.cached_property
    def _passage_model(self) -> "PassageModel":
        loaded = self._loaded
        from jaxnmt.passages.translator import PassageModel

        return PassageModel(loaded, self._options)

    def _pipeline(self, *, scoring: bool) -> "Pipeline":
        loaded = self._loaded
        from jaxnmt.pipeline.pipeline import Pipeline

        return Pipeline(loaded, self._options, scoring=scoring)


def _pivoted(
    firsts: Iterable[Translation], second: Callable[[Iterable[str]], Iterable[Translation]]
) -> Iterator[Translation]:
    """The second model's results, with what the first has to say of the source."""
    waiting: collections.deque[Translation] = collections.deque()  # `second` may read on a thread

    def texts() -> Iterator[str]:
        for first in firsts:
            waiting.append(first)
            yield first.text

    def joined(result: Translation) -> Translation:
        if (first := waiting.popleft()).error:
            return first
        unknown = "".join(dict.fromkeys(first.unknown_characters + result.unknown_characters))
        return dataclasses.replace(
            result, source_length=first.source_length, unknown_characters=unknown
        )

    return (joined(result) for result in second(texts()))


def _flattened(windows: Generator[list[Translation], None, None]) -> Iterator[Translation]:
    with contextlib.closing(windows):
        for window in windows:
            yield from window
            forks.check()  # a child has none of the threads that fill the next


def _paths(paths: Paths) -> list[Path]:
    return [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(p) for p in paths or ()]
