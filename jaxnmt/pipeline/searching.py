"""Searching a batch of sentences, as the options say."""

import dataclasses
import hashlib
import itertools
import secrets
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Int

from jaxnmt.config.options import Options, SearchOptions
from jaxnmt.loading.models import LoadedModels
from jaxnmt.pipeline.encoding import Encoded
from jaxnmt.pipeline.planning import Plan
from jaxnmt.runtime.programs import Program
from jaxnmt.search import shapes
from jaxnmt.search.guards import NO_WORD, Guard, MinLength, NoRepeats
from jaxnmt.search.paths import Path, best_paths
from jaxnmt.search.program import Batch, Task
from jaxnmt.search.pruning import Pruning, Ranking
from jaxnmt.search.sampler import Sampler
from jaxnmt.search.shapes import Shape
from jaxnmt.text.pieces import WORD_START
from jaxnmt.text.vocabulary import Vocabulary

_EMPTY_SHAPE = Shape(shapes.bucket(1), 1, (1,), shapes.bucket(1))


class Searcher:
    def __init__(
        self, loaded: LoadedModels, options: Options, *, scoring: bool, aligning: bool = False
    ) -> None:
        self._loaded, self._options, self._scoring = loaded, options, scoring
        vocabulary, search, wanted = loaded.target_vocabulary, options.search, options.results
        sampling = search.output_sampling
        # Without a list to print, more samples than one would only be a way to prefer likely ones.
        beam = 1 if sampling and not wanted.n_best else search.beam_size
        top_k = sampling.k if sampling and sampling.method == "topk" else len(vocabulary)
        attends = wanted.alignment or options.text.replace_unk
        self.task = Task(
            loaded.architectures,
            loaded.weights,
            eos=vocabulary.eos,
            beam=beam,
            scores=beam > 1 or any((wanted.scores, wanted.n_best, wanted.word_scores)),
            attention="best" if aligning else "marian" if attends else None,
            top_k=top_k if top_k < len(vocabulary) else None,
            renormalise=vocabulary.renormalises,
        )
        self._guards = guards_for(search, vocabulary)
        self._pruning = None if sampling or beam == 1 else _pruning_for(options, loaded.weights)
        self._banned, self._shortlist = banned_classes(vocabulary, options), loaded.shortlist
        self._programs: dict[tuple[Shape | None, bool], Program] = {}
        if scoring:
            self.task = _for_scoring(self.task)
            self._banned, self._shortlist = np.zeros_like(self._banned), None

    def program(self, plan: Plan) -> Program | None:
        """What `search` will run. Of an empty line, only an n-best list asks the models."""
        if plan.shape is None and (self._scoring or not self._options.results.n_best):
            return None
        first = next(iter(plan.sentences.values()))
        if (key := (plan.shape, first.forced is None)) not in self._programs:
            task = self.task if plan.shape else _for_scoring(self.task)
            example = self._batch(plan.shape, [first])
            shape = plan.shape or _EMPTY_SHAPE
            self._programs[key] = self._loaded.engine.programs.get(task, shape, example)
        return self._programs[key]

    def search(self, plan: Plan) -> list[list[Path]]:
        """The paths of each sentence, best first."""
        sentences, program = list(plan.sentences.values()), self.program(plan)
        if not program:
            return [[self._empty_path([0.0] * len(self.task.weights))]] * len(sentences)
        trellis = self._loaded.engine.run(program, self._batch(plan.shape, sentences))
        if not plan.shape:
            return [[self._empty_path(best_paths(trellis, 1)[0][0].model_scores)]] * len(sentences)
        search = SearchOptions() if self._scoring else self._options.search
        count = self.task.beam if self._options.results.n_best else 1
        return best_paths(
            trellis, count, normalize=search.normalize, word_penalty=search.word_penalty
        )[: len(sentences)]

    def _empty_path(self, model_scores: list[float]) -> Path:
        """As in Marian, an empty line stays empty and scores zero, whatever the models say."""
        attention = np.ones((1, 1), np.float32) if self.task.attention else None
        return Path([self.task.eos], 0.0, np.zeros(1, np.float32), model_scores, attention)

    def _batch(self, shape: Shape | None, sentences: Sequence[Encoded]) -> Batch:
        if shape is None:  # an empty line, to be scored
            ends = tuple(vocabulary.eos for vocabulary in self._loaded.source_vocabularies)
            empty = Encoded(sentences[0].line, [ends], 1, [self.task.eos])
            return self._padded(_EMPTY_SHAPE, [empty])
        batch = self._padded(shape, sentences)
        if self._scoring:
            return batch
        sampler = _sampler_for(self._options.search, sentences, shape.sentences)
        return batch._replace(guards=self._guards, sampler=sampler, pruning=self._pruning)

    def _padded(self, shape: Shape, sentences: Sequence[Encoded]) -> Batch:
        factors = len(self._loaded.source_vocabularies)
        words = _filled([x.words for x in sentences], (shape.sentences, shape.time, factors), 0)
        lengths, word_limits = np.zeros((2, shape.sentences), np.int32)
        lengths[: len(sentences)] = [len(sentence.words) for sentence in sentences]
        word_limits[: len(sentences)] = [sentence.limit for sentence in sentences]
        forced = shortlists = None
        if sentences[0].forced is not None:
            rows = [sentence.forced or [] for sentence in sentences]
            forced = _filled(rows, (shape.sentences, shape.steps), NO_WORD)
        if shortlist := self._shortlist:
            shortlists = shortlist.select(words[..., 0], lengths, shortlist.capacity(shape.time))
        batch = Batch(words.swapaxes(0, 1), lengths, word_limits, self._banned, forced, shortlists)
        if (language := sentences[0].direction.target_token) is not None:
            return batch._replace(languages=np.full(shape.sentences, language, np.int32))
        return batch


def banned_classes(vocabulary: Vocabulary, options: Options) -> Bool[np.ndarray, " classes"]:
    banned = np.zeros(len(vocabulary), bool)
    banned[list(vocabulary.unnamed_ids)] = True
    banned[list(vocabulary.special_ids)] = not options.search.allow_special
    banned[vocabulary.unk] = not (options.search.allow_unk or options.text.replace_unk)
    banned[[i for i in vocabulary.banned_ids if i < len(banned)]] = True
    return banned


def guards_for(options: SearchOptions, vocabulary: Vocabulary) -> tuple[Guard, ...]:
    guards: list[Guard] = []
    if options.min_length:
        (space,) = vocabulary.ids([WORD_START])
        blank = NO_WORD if vocabulary.decode([space]).strip() else space
        guards.append(MinLength(*map(np.int32, (options.min_length, vocabulary.eos, blank))))
    if options.no_repeat_ngram_size:
        guards.append(NoRepeats(np.int32(options.no_repeat_ngram_size)))
    return tuple(guards)


def _pruning_for(options: Options, weights: Sequence[float]) -> Pruning:
    search = options.search
    threshold = None if search.beam_threshold is None else np.float32(search.beam_threshold)
    if options.results.n_best or min(weights) < 0:  # under a negative weight, a sum may rise
        return Pruning(threshold)
    return Pruning(
        threshold, Ranking(np.float32(search.normalize), np.float32(search.word_penalty))
    )


def _sampler_for(options: SearchOptions, sentences: Sequence[Encoded], size: int) -> Sampler | None:
    """For a batch of this size. Without a seed, each batch has a new one, in whatever process."""
    if not (sampling := options.output_sampling):
        return None
    seed = options.seed or secrets.randbits(64)
    names = (f"{seed} {x.line.number} {x.line.part}".encode() for x in sentences)
    digests = b"".join(hashlib.blake2b(name, digest_size=8).digest() for name in names)
    keys = np.frombuffer(digests.ljust(8 * size, b"\0"), "<u4").reshape(size, 2)
    mass = np.float32(sampling.mass) if sampling.method == "nucleus" else None
    return Sampler(keys, np.float32(sampling.temperature), mass)


def _for_scoring(task: Task) -> Task:
    """Scoring is a search that is forced all the way, and that only its length can end."""
    return dataclasses.replace(
        task, eos=NO_WORD, beam=1, scores=True, exact=True, top_k=None, renormalise=False
    )


def _filled(
    rows: Sequence[Sequence[int] | Sequence[tuple[int, ...]]], shape: tuple[int, ...], fill: int
) -> Int[np.ndarray, "..."]:
    """An array of this shape that has the rows at its top left."""
    result = np.full(shape, fill, np.int32)
    filled = np.arange(shape[1]) < np.array([len(row) for row in rows])[:, None]
    values = np.array(list(itertools.chain.from_iterable(rows)), np.int32)
    result[: len(rows)][filled] = values.reshape(-1, *shape[2:])
    return result
