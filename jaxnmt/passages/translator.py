"""Passages through loaded models."""

import contextlib
import dataclasses
import functools
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias

from jaxnmt.config.options import Options
from jaxnmt.errors import JaxnmtError
from jaxnmt.loading.codecs import codecs, direction
from jaxnmt.loading.models import LoadedModels
from jaxnmt.passages.alphabet import Alphabet
from jaxnmt.passages.keeping import Keeper, Wishes
from jaxnmt.passages.passage import Passage
from jaxnmt.passages.translation import Question, Step, translate_passages
from jaxnmt.pipeline.lines import Line
from jaxnmt.pipeline.paragraphs import choose_splitter
from jaxnmt.pipeline.pipeline import Job, Pipeline
from jaxnmt.pipeline.streaming import in_windows
from jaxnmt.results import Translation

Advance: TypeAlias = Callable[[int], object]

# Whatever a config says, a sentence goes in whole as text, and comes out as text.
_FIXED = dict.fromkeys(
    ["scores", "n_best", "word_scores", "alignment", "no_spm_decode", "max_length_crop"], False
) | {"max_length": 0, "ssplit_mode": "sentence"}
# In passages. Each window has some half-empty batches, but the lanes wait for the first one's
# preparing and the last one's placing, which take longer in a document.
_WINDOW, _STREAMED_WINDOW = 1024, 4096
_AHEAD = 3  # windows under way, so that the lanes are full while one is prepared and one is placed


class PassageModel:
    """One model, and one pair of its languages."""

    def __init__(self, loaded: LoadedModels, options: Options) -> None:
        source, target = codecs(loaded, options)
        if not source.reads_raw_text or not target.vocabulary.is_sentencepiece:
            raise JaxnmtError(
                f"{source.vocabularies[0].path}: translate needs a model that reads and writes raw "
                "text, through SentencePiece; prepare the text yourself, and use decode"
            )
        self.direction = direction(loaded, options)
        if loaded.languages.targets and not self.direction.added:
            raise JaxnmtError(f"this model needs --to: {' '.join(loaded.languages.targets)}")
        splitter = choose_splitter(loaded, options.updated({"ssplit_mode": "paragraph"}))
        assert splitter is not None
        splitter = dataclasses.replace(splitter, tags=False)  # here, >>de<< is text
        self.keeper = Keeper(Alphabet(source.vocabularies[0], target.vocabulary), splitter)
        plain, aligned = options.updated(_FIXED), options.updated(_FIXED | {"alignment": True})
        self.pipelines = Pipeline(loaded, plain), Pipeline(loaded, aligned, aligning=True)
        self.options = plain


class PassageTranslator:
    """Through each model in turn: one, two by way of a third language, or none for a copy.

    Several threads may share one.
    """

    def __init__(self, models: Sequence[PassageModel]) -> None:
        self.models = models

    def translate(
        self, passages: Sequence[Passage], wishes: Wishes, advance: Advance = lambda _: None
    ) -> list[Passage]:
        """`advance` is told how many characters each batch had."""
        with _Call(self.models, wishes, advance) as call:
            starts = range(0, len(passages), _WINDOW)
            if len(starts) <= 1:
                return call.translate(passages, 0)
            waits = [call.start(passages[at : at + _WINDOW]) for at in starts]
            return [passage for wait in waits for passage in wait()]

    def stream(
        self, passages: Iterable[Passage], wishes: Wishes, advance: Advance = lambda _: None
    ) -> Generator[list[Passage], None, None]:
        """In constant memory, and in groups that are ready together."""
        with _Call(self.models, wishes, advance) as call:
            yield from in_windows(passages, call.start, size=_STREAMED_WINDOW, ahead=_AHEAD)


class _Call(contextlib.ExitStack):
    """One caller's passages. Each window has a thread, since it may ask the model several times."""

    def __init__(self, models: Sequence[PassageModel], wishes: Wishes, advance: Advance) -> None:
        super().__init__()
        self._wishes, self._started = wishes, 0
        self._threads = ThreadPoolExecutor(_AHEAD, "jaxnmt-passages")
        self.callback(self._threads.shutdown, wait=False, cancel_futures=True)
        self._working = threading.Lock()
        self._hardware = [model.pipelines[0].engine.hardware for model in models[:1]]
        self._jobs: list[tuple[Keeper, list[Job]]] = []
        for model in models:
            told = advance if model is models[-1] else None
            jobs = [self.enter_context(Job(pipeline, told)) for pipeline in model.pipelines]
            self._jobs.append((model.keeper, jobs))

    def start(self, window: Sequence[Passage]) -> Callable[[], list[Passage]]:
        first, self._started = self._started, self._started + len(window)
        return self._threads.submit(self.translate, window, first).result

    def translate(self, window: Sequence[Passage], first: int) -> list[Passage]:
        steps = [Step(keeper, functools.partial(_ask, jobs, first)) for keeper, jobs in self._jobs]
        return translate_passages(window, steps, self._wishes, self._turn)

    @contextlib.contextmanager
    def _turn(self) -> Iterator[None]:
        """Python's work takes a core, which the kernels' threads should not count on.

        Two windows at it would only delay each other.
        """
        with self._working, contextlib.ExitStack() as shares:
            for hardware in self._hardware:
                shares.enter_context(hardware.backend.sharing(hardware.threads))
            yield


def _ask(jobs: Sequence[Job], first: int, questions: list[Question]) -> list[Translation]:
    """The jobs are a model's plain one and its aligning one."""
    # Aligning more than need be costs less than two sets of half-empty batches.
    aligns_all = 4 * sum(x.needs_alignment for x in questions) > len(questions)
    kinds = [int(aligns_all or question.needs_alignment) for question in questions]
    lines: tuple[list[Line], list[Line]] = [], []
    for kind, (passage, part, text, _) in zip(kinds, questions, strict=True):
        lines[kind].append(Line(first + passage + 1, text, part=part))
    answers = [iter(job.run(own)) for job, own in zip(jobs, lines, strict=True)]
    return [next(answers[kind]) for kind in kinds]
