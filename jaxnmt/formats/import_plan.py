"""What an importer decides from a model's headers and options, before any weight is read."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

from jaxnmt.formats.weight_map import WeightMap
from jaxnmt.model.architecture import Weights
from jaxnmt.model.recurrent.architecture import RecurrentArchitecture
from jaxnmt.model.transformer.architecture import TransformerArchitecture

Tool: TypeAlias = Literal["marian", "amun", "nematus", "huggingface"]
AnyArchitecture: TypeAlias = RecurrentArchitecture | TransformerArchitecture


class ImportPlan(NamedTuple):
    tool: Tool
    name: str  # of the model type, for people
    architecture: AnyArchitecture
    weight_map: WeightMap
    inferred: bool  # there were no options, only tensors
    ignored: Collection[str] = ()  # tensors that the tool itself leaves unused
    rewrite: Callable[[Weights], None] | None = None  # in place, after reading
    vocabs: tuple[Path, ...] = ()
