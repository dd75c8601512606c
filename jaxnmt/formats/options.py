"""Marian's model options, to and from an architecture of either family."""

from collections.abc import Mapping

from jaxnmt.formats.import_plan import AnyArchitecture
from jaxnmt.formats.recurrent.marian_options import marian_options as recurrent_options
from jaxnmt.formats.recurrent.marian_options import recurrent_architecture
from jaxnmt.formats.transformer.marian_options import (
    TYPE,
    transformer_architecture,
    transformer_options,
)
from jaxnmt.model.transformer.architecture import TransformerArchitecture


def marian_architecture(options: Mapping[str, object]) -> AnyArchitecture:
    """The network that Marian builds from these options. Only `dim-vocabs` has no default."""
    build = transformer_architecture if options.get("type") == TYPE else recurrent_architecture
    return build(options)


def marian_options(architecture: AnyArchitecture) -> dict[str, object]:
    """The options that come closest. `marian_architecture` tells whether they are exact."""
    if isinstance(architecture, TransformerArchitecture):
        return transformer_options(architecture)
    return recurrent_options(architecture)
