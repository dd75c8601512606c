"""Searching a batch of requests, as the options say."""

import dataclasses
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from jaxnmt.config.options import Options
from jaxnmt.pipeline.bans import banned_classes
from jaxnmt.pipeline.controls import guards_for, sampler_for, top_k_for
from jaxnmt.pipeline.loading import LoadedModels
from jaxnmt.pipeline.padding import padded_batch
from jaxnmt.pipeline.requests import Request
from jaxnmt.search import shapes
from jaxnmt.search.guards import NO_WORD
from jaxnmt.search.paths import Path, best_paths
from jaxnmt.search.program import Batch, Task
from jaxnmt.search.shapes import Shape

Kind: TypeAlias = Literal["translate", "score"]


class Searcher:
    def __init__(self, loaded: LoadedModels, options: Options, kind: Kind) -> None:
        self._loaded, self._options, self.scoring = loaded, options, kind == "score"
        vocabulary, search, wanted = loaded.target_vocabulary, options.search, options.results
        # Without a list to print, more samples than one would only be a way to prefer likely ones.
        beam = 1 if search.output_sampling and not wanted.n_best else search.beam_size
        self.task = Task(
            loaded.architectures,
            loaded.weights,
            eos=vocabulary.eos,
            beam=beam,
            scores=beam > 1 or any((wanted.scores, wanted.n_best, wanted.word_scores)),
            attention=wanted.alignment or options.text.replace_unk,
            top_k=top_k_for(search, len(vocabulary)),
        )
        self._guards = guards_for(search, vocabulary)
        self._banned, self._shortlist = banned_classes(vocabulary, options), loaded.shortlist
        if self.scoring:
            self.task = _for_scoring(self.task)
            self._banned, self._shortlist = np.zeros_like(self._banned), None

    def search(self, shape: Shape, requests: Sequence[Request]) -> list[list[Path]]:
        """The paths of each request, best first, and then none for each row of padding."""
        engine, search = self._loaded.engine, self._options.search
        batch = self._batch(shape, requests)
        if self.scoring:
            return best_paths(engine.run(self.task, shape, batch), 1)
        sampler = sampler_for(search, requests, shape.sentences)
        trellis = engine.run(self.task, shape, batch._replace(guards=self._guards, sampler=sampler))
        count = self.task.beam if self._options.results.n_best else 1
        return best_paths(
            trellis, count, normalize=search.normalize, word_penalty=search.word_penalty
        )

    def empty_path(self, request: Request) -> Path:
        """For an empty line. As in Marian it is empty and scores zero, whatever the models say."""
        eos, model_scores = self.task.eos, [0.0] * len(self.task.weights)
        if self._options.results.n_best:
            time = shapes.bucket(1)
            shape = Shape(time, 1, (1,), time)
            batch = self._batch(shape, [request._replace(limit=1, forced=[eos])])
            trellis = self._loaded.engine.run(_for_scoring(self.task), shape, batch)
            model_scores = best_paths(trellis, 1)[0][0].model_scores
        attention = np.ones((1, 1), np.float32) if self.task.attention else None
        return Path([eos], 0.0, np.zeros(1, np.float32), model_scores, attention)

    def _batch(self, shape: Shape, requests: Sequence[Request]) -> Batch:
        factors = len(self._loaded.source_vocabularies)
        return padded_batch(requests, shape, factors, self._banned, self._shortlist)


def _for_scoring(task: Task) -> Task:
    """Scoring is a search that is forced all the way, and that only its length can end."""
    return dataclasses.replace(task, eos=NO_WORD, beam=1, scores=True, screen=False, top_k=None)
