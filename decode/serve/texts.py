"""A request's texts through its models, with `translate`'s care, in everyone's batches."""

import itertools
from collections.abc import Generator, Sequence
from dataclasses import replace
from http import HTTPStatus
from typing import TYPE_CHECKING, NamedTuple, Self

from decode.serve.batcher import Batcher
from decode.serve.names import UNNAMED
from decode.serve.replies import Refusal
from decode.serve.runner import Runner
from decode.serve.threads import in_thread_if_long
from jaxnmt.config.options import Options
from jaxnmt.documents import Document, parse
from jaxnmt.errors import JaxnmtError
from jaxnmt.languages import detection
from jaxnmt.languages.codes import Pair
from jaxnmt.loading.models import LoadedModels
from jaxnmt.passages.keeping import Keeper, Wishes
from jaxnmt.passages.translation import Asked, Question, dialogue
from jaxnmt.pipeline.lines import Line
from jaxnmt.results import Translation

if TYPE_CHECKING:  # it imports JAX
    from jaxnmt.pipeline.pipeline import Pipeline

# Alternatives come from one beam, however many are wanted, so that they need one set of programs.
_ALTERNATIVES_BEAM = 6


class Model(NamedTuple):
    """One model and one pair of its languages, ready to serve."""

    keeper: Keeper
    plain: Runner
    aligning: Runner
    listing: Runner  # gives n-best lists, aligned

    @classmethod
    def of(cls, loaded: LoadedModels, options: Options) -> Self:
        from jaxnmt.passages.translator import PassageModel
        from jaxnmt.pipeline.pipeline import Job, Pipeline

        def runner(pipeline: "Pipeline") -> Runner:
            return Runner(pipeline, lambda lines: Job(pipeline).run(lines))

        model = PassageModel(loaded, options)
        listed = {"n_best": True, "alignment": True, "beam_size": _ALTERNATIVES_BEAM}
        listing = Pipeline(loaded, model.options.updated(listed), aligning=True)
        return cls(model.keeper, *map(runner, (*model.pipelines, listing)))


class Texts(NamedTuple):
    texts: Sequence[str]
    format: str

    def parsed(self, source: str | None = None, target: str | None = None) -> list[Document]:
        languages = {"source_language": source, "target_language": target}
        try:
            return [parse(text, self.format, name="q", **languages) for text in self.texts]
        except JaxnmtError as error:
            raise Refusal(HTTPStatus.BAD_REQUEST, str(error)) from None

    def prose(self) -> str:
        return detection.prose(x for document in self.parsed() for x in document.passages)


class Conversation:
    """Between one request and its models. While it waits for their answers, it holds no thread."""

    def __init__(self, texts: Texts, pair: Pair, models: Sequence[Model], batcher: Batcher) -> None:
        self._texts, self._pair, self._models, self._batcher = texts, pair, models, batcher
        self._length = sum(len(text) + 1 for text in texts.texts)
        self._answers: dict[tuple[Runner, Question], Translation] = {}

    async def best(self) -> list[str]:
        return await self._translated(None)

    async def alternatives(self, best: Sequence[str], most: int) -> list[list[str]]:
        """For each text, other translations than the best. The nth takes each sentence's nth."""
        found = [[text] for text in best]
        for rank in range(_ALTERNATIVES_BEAM):
            if all(len(own) > most for own in found):
                break
            for own, text in zip(found, await self._translated(rank), strict=True):
                own += [text] * (text not in own)
        return [own[1 : most + 1] for own in found]

    async def _translated(self, rank: int | None) -> list[str]:
        """With a rank, the last model answers with that entry of its n-best lists."""
        written: list[str] = []
        steps = self._dialogue(written)
        answers: list[Translation] | None = None
        while asked := await in_thread_if_long(self._length, steps.send, answers):
            step, questions = asked
            model = self._models[step]
            if rank is not None and step == len(self._models) - 1:
                lists = await self._ask(model.listing, questions)
                answers = [replace(x, n_best=x.n_best[rank:] or x.n_best) for x in lists]
            else:
                aligns = any(question.needs_alignment for question in questions)
                answers = await self._ask(model.aligning if aligns else model.plain, questions)
        return written

    def _dialogue(self, written: list[str]) -> Generator[Asked | None, list[Translation], None]:
        """It ends with None, since a future cannot carry StopIteration out of a thread."""
        parsed = self._texts.parsed(*(None if code == UNNAMED else code for code in self._pair))
        passages = [passage for document in parsed for passage in document.passages]
        keepers = [model.keeper for model in self._models]
        done = iter((yield from dialogue(passages, keepers, Wishes())))
        written += (x.rebuilt(list(itertools.islice(done, len(x.passages)))) for x in parsed)
        yield None

    async def _ask(self, runner: Runner, questions: list[Question]) -> list[Translation]:
        """Each alternative asks much the same, so the answers are kept."""
        new = [question for question in questions if (runner, question) not in self._answers]
        lines = [Line(x.passage + 1, x.text, part=x.part) for x in new]
        answers = await self._batcher.translate(runner, lines)
        self._answers.update(zip([(runner, x) for x in new], answers, strict=True))
        return [self._answers[runner, question] for question in questions]
