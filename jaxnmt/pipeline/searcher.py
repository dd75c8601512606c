"""Searching a batch of requests, as the options say."""

import dataclasses
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from jaxnmt.config.options import Options
from jaxnmt.pipeline.bans import banned_classes
from jaxnmt.pipeline.loading import LoadedModels
from jaxnmt.pipeline.padding import NO_WORD, padded_batch
from jaxnmt.pipeline.requests import Request
from jaxnmt.search import shapes
from jaxnmt.search.beam import Trellis
from jaxnmt.search.paths import Path, best_paths
from jaxnmt.search.program import Task
from jaxnmt.search.shapes import Shape

Kind: TypeAlias = Literal["translate", "score"]


class Searcher:
    """Call its methods on one of the engine's lanes."""

    def __init__(self, loaded: LoadedModels, options: Options, kind: Kind) -> None:
        self._loaded, self._options, self.scoring = loaded, options, kind == "score"
        vocabulary, wanted = loaded.target_vocabulary, options.results
        self.task = Task(
            loaded.architectures,
            loaded.weights,
            eos=vocabulary.eos,
            beam=options.search.beam_size,
            scores=options.search.beam_size > 1
            or any((wanted.scores, wanted.n_best, wanted.word_scores)),
            attention=wanted.alignment or options.text.replace_unk,
        )
        self._banned, self._shortlist = banned_classes(vocabulary, options), loaded.shortlist
        if self.scoring:
            self.task = _for_scoring(self.task)
            self._banned, self._shortlist = np.zeros_like(self._banned), None

    def search(self, shape: Shape, requests: Sequence[Request]) -> list[list[Path]]:
        """The paths of each request, best first, and then none for each row of padding."""
        trellis = self._run(self.task, shape, requests)
        if self.scoring:
            return best_paths(trellis, 1)
        search = self._options.search
        count = self.task.beam if self._options.results.n_best else 1
        return best_paths(
            trellis, count, normalize=search.normalize, word_penalty=search.word_penalty
        )

    def empty_path(self, request: Request) -> Path:
        """For an empty line. As in Marian it is empty and scores zero, whatever the models say."""
        eos, model_scores = self.task.eos, [0.0] * len(self.task.weights)
        if self._options.results.n_best:
            time, forced = shapes.bucket(1), request._replace(limit=1, forced=[eos])
            trellis = self._run(_for_scoring(self.task), Shape(time, 1, (1,), time), [forced])
            model_scores = best_paths(trellis, 1)[0][0].model_scores
        attention = np.ones((1, 1), np.float32) if self.task.attention else None
        return Path([eos], 0.0, np.zeros(1, np.float32), model_scores, attention)

    def _run(self, task: Task, shape: Shape, requests: Sequence[Request]) -> Trellis:
        factors = len(self._loaded.source_vocabularies)
        batch = padded_batch(requests, shape, factors, self._banned, self._shortlist)
        return self._loaded.engine.run(task, shape, batch)


def _for_scoring(task: Task) -> Task:
    """Scoring is a search that is forced all the way, and that only its length can end."""
    return dataclasses.replace(task, eos=NO_WORD, beam=1, scores=True, screen=False)
