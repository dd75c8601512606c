"""The stages that a sentence passes through. They hold no state, so one set serves every call."""

from typing import NamedTuple, Self

from jaxnmt.config.options import Options
from jaxnmt.pipeline.answers import AnswerMaker
from jaxnmt.pipeline.loading import LoadedModels
from jaxnmt.pipeline.planning import Planner
from jaxnmt.pipeline.requests import RequestMaker
from jaxnmt.pipeline.searcher import Kind, Searcher
from jaxnmt.search.shapes import Policy


class Stages(NamedTuple):
    requests: RequestMaker
    planner: Planner
    searcher: Searcher
    answers: AnswerMaker

    @classmethod
    def build(cls, loaded: LoadedModels, options: Options, kind: Kind) -> Self:
        requests, searcher = RequestMaker(loaded, options), Searcher(loaded, options, kind)
        task, hardware = searcher.task, loaded.engine.hardware
        policy = Policy.choose(
            options.batch,
            task.beam,
            hardware.backend.skips_dead_rows,
            hardware.is_cpu,
            loaded.architectures,
        )
        planner = Planner(policy, None if searcher.scoring else requests.limit, task.attention)
        return cls(requests, planner, searcher, AnswerMaker(loaded, options))
