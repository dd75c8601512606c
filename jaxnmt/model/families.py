"""From an architecture, of whichever family, to its network."""

import functools
from collections.abc import Callable

from flax import nnx

from jaxnmt.model.architecture import Architecture, Weights
from jaxnmt.model.network import Network
from jaxnmt.model.recurrent.architecture import RecurrentArchitecture
from jaxnmt.model.recurrent.network import RecurrentNetwork
from jaxnmt.model.transformer.architecture import TransformerArchitecture
from jaxnmt.model.transformer.network import TransformerNetwork

_NETWORKS: dict[type, Callable[..., Network]] = {
    RecurrentArchitecture: RecurrentNetwork,
    TransformerArchitecture: TransformerNetwork,
}


def network_from(architecture: Architecture, weights: Weights) -> Network:
    """The network around existing weights: arrays, tracers, or their packed forms."""
    graph, abstract = _abstract(architecture)
    params = [(path, nnx.Param(weights[_name(path)])) for path, _ in nnx.to_flat_state(abstract)]
    return nnx.merge(graph, nnx.from_flat_state(params))


def initial_weights(architecture: Architecture, rngs: nnx.Rngs) -> Weights:
    return _by_name(nnx.state(_new(architecture, rngs)))


def weight_shapes(architecture: Architecture) -> dict[str, tuple[int, ...]]:
    """The name and shape of every weight that `network_from` needs."""
    return {name: x.shape for name, x in _by_name(_abstract(architecture)[1]).items()}


def _new(architecture: Architecture, rngs: nnx.Rngs) -> Network:
    return _NETWORKS[type(architecture)](architecture, rngs=rngs)


@functools.lru_cache(maxsize=16)
def _abstract(architecture: Architecture) -> tuple[nnx.GraphDef, nnx.State]:
    return nnx.split(nnx.eval_shape(lambda: _new(architecture, nnx.Rngs(0))))


def _by_name(state: nnx.State) -> Weights:
    return {_name(path): param.get_value() for path, param in nnx.to_flat_state(state)}


def _name(path: tuple[object, ...]) -> str:
    return "/".join(map(str, path))
