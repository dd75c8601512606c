"""The Python API."""

import contextlib
import dataclasses
import functools
import os
import pickle
import threading
from collections.abc import Generator, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias, overload

from jaxnmt.config.merging import Settings, changed, settle
from jaxnmt.config.options import Options
from jaxnmt.config.paths import absolute
from jaxnmt.loading.models import LoadedModels, load_models
from jaxnmt.pipeline.lines import numbered, paired
from jaxnmt.results import Translation
from jaxnmt.runtime import forks

if TYPE_CHECKING:  # late: JAX can start while a model is read, and few calls need the rest
    from jaxnmt.passages.glossary import Terms
    from jaxnmt.passages.keeping import Patterns
    from jaxnmt.passages.translator import PassageTranslator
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
            self.loaded = self.loaded or load_models(self.settings)
            return self.loaded

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.name, pickle.dumps(self.settings))


@functools.lru_cache(maxsize=4)  # a pool sends the translator anew with every task
def _received(name: bytes, settings: bytes) -> _Models:
    return _Models(pickle.loads(settings), name=name)


class Translator:
    """A loaded model or ensemble. Make one with `load`; it may be used from several threads.

    Every method gives one result for each line, in order. A line that cannot be translated, such as
    one over `max_length`, gets a logged warning and a result whose `error` is set.

    A pickle holds paths and options, and no weights. The files are read again at its first use.
    """

    def __init__(self, models: _Models, options: Options) -> None:
        self._models, self._options = models, absolute(options)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._models, self._options)

    @classmethod
    def load(cls, path: Paths = (), *, config: Paths = (), **options: Any) -> Self:
        """Loads a decoder.yml or amun.yml, a model's folder, or model files.

        A folder may be OPUS-MT's, Firefox's or Hugging Face's. Only "hf:OWNER/NAME" downloads.
        With no `path`, loads the bundled English-German model. `config` names config files that do
        not end in .yml. `options` are the command's flags, with underscores, and override the
        config: `vocabs=["src.spm", "trg.spm"]`, `beam_size=5`. docs/api.md lists them.

        Raises:
            JaxnmtError: a file or an option cannot be used.
        """
        settings = settle(_paths(path), _paths(config), options)
        return cls(_Models(absolute(settings), load_models(settings)), settings.options)

    def with_options(self, **options: Any) -> Self:
        """A translator that shares this one's weights, and searches or reports in another way."""
        settled = changed(self._options, options)
        if loaded := self._models.loaded:
            loaded.languages.check(settled.text.source_language, settled.text.target_language)
        return type(self)(self._models, settled)

    def translate(
        self, lines: Iterable[str], prefixes: Iterable[str] | None = None
    ) -> list[Translation]:
        """Translates the lines. Each translation starts with its prefix, if those are given."""
        return self._translating.run(numbered(self._options, lines, prefixes))

    def stream(
        self, lines: Iterable[str], prefixes: Iterable[str] | None = None
    ) -> Iterator[Translation]:
        """`translate` in constant memory, answering a slow source line by line.

        The lines are read ahead, on another thread.
        """
        return _flattened(self._translating.stream(numbered(self._options, lines, prefixes)))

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
        from jaxnmt import documents
        from jaxnmt.passages.keeping import Wishes

        wishes, parsed = Wishes.of(glossary, keep), []
        source, target, *_ = self._passages.models[0].direction
        parse = functools.partial(documents.parse, source_language=source, target_language=target)
        for number, one in enumerate([text] if isinstance(text, str | bytes) else text, 1):
            if not isinstance(one, str):
                raise TypeError(f"text must be one string or many, not {type(one).__name__}")
            parsed.append(parse(one, format, name=f"text {number}"))
        passages = [passage for document in parsed for passage in document.passages]
        translated = iter(self._passages.translate(passages, wishes))
        results = [x.rebuilt([next(translated) for _ in x.passages]) for x in parsed]
        return results[0] if isinstance(text, str) else results

    def score(self, lines: Iterable[str], targets: Iterable[str]) -> list[Translation]:
        """Scores given translations. Each `score` is a plain log-probability, over all words."""
        return self._scoring.run(paired(lines, targets, "targets"))

    def stream_scores(self, lines: Iterable[str], targets: Iterable[str]) -> Iterator[Translation]:
        """`score` in constant memory."""
        return _flattened(self._scoring.stream(paired(lines, targets, "targets")))

    def warm_up(self, longest: int = 64) -> None:
        """Compiles now whatever `translate` needs for sentences of up to so many tokens."""
        self._translating.warm_up(longest)

    @property
    def _loaded(self) -> LoadedModels:
        return self._models.get()

    @functools.cached_property
    def _translating(self) -> "Pipeline":
        return self._pipeline(scoring=False)

    @functools.cached_property
    def _scoring(self) -> "Pipeline":
        return self._pipeline(scoring=True)

    @functools.cached_property
    def _passages(self) -> "PassageTranslator":
        loaded = self._loaded
        from jaxnmt.passages.translator import PassageModel, PassageTranslator

        return PassageTranslator([PassageModel(loaded, self._options)])

    def _pipeline(self, *, scoring: bool) -> "Pipeline":
        loaded = self._loaded
        from jaxnmt.pipeline.pipeline import Pipeline

        return Pipeline(loaded, self._options, scoring=scoring)


def _flattened(windows: Generator[list[Translation], None, None]) -> Iterator[Translation]:
    with contextlib.closing(windows):
        for window in windows:
            yield from window
            forks.check()  # a child has none of the threads that fill the next


def _paths(paths: Paths) -> list[Path]:
    return [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(p) for p in paths or ()]
