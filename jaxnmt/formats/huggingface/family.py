"""What an importer must know of one `model_type`, and what their configs have in common."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from jaxnmt.formats.metadata import Metadata
from jaxnmt.formats.tensors import Tensors
from jaxnmt.formats.weight_map import WeightMap
from jaxnmt.model.transformer.architecture import Activation, TransformerArchitecture

CONFIG_NAME = "config.json"
START_KEY = "decoder_start_token_id"

# The first name of each is the one that we write.
ACTIVATIONS: dict[str, Activation] = {
    "gelu": "gelu",
    "relu": "relu",
    "swish": "swish",
    "silu": "swish",
    "gelu_new": "gelu-tanh",
    "gelu_fast": "gelu-tanh",
    "gelu_pytorch_tanh": "gelu-tanh",
}


class Family(NamedTuple):
    classes: tuple[str, ...]  # that save these weights; today's first
    prefix: str  # of all tensors but the output layer's
    # The network that transformers builds, with its defaults.
    from_config: Callable[[Metadata], TransformerArchitecture]
    # The config that comes closest. `from_config` tells whether it is exact.
    to_config: Callable[[TransformerArchitecture], dict[str, object]]
    # All but the embeddings and the output layer.
    weight_map: Callable[[TransformerArchitecture], WeightMap]
    # Tensors that a file may hold, and that we need not read.
    spare: Callable[[TransformerArchitecture, Tensors], Collection[str]] = lambda a, tensors: ()


def activation(config: Metadata, key: str, default: str) -> Activation:
    return ACTIVATIONS[config.supported(key, tuple(ACTIVATIONS), default)]


def activation_name(ours: Activation) -> str:
    return next(name for name, meant in ACTIVATIONS.items() if meant == ours)


def word_id(config: Metadata, key: str, default: int | None, words: int) -> int:
    value = config.get(key, default)
    config.require(key, type(value) is int and 0 <= value < words, f"one of the {words:,} ids")
    return value
