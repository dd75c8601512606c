"""The options that describe a network, under Marian's names."""

import dataclasses
from typing import Any

from jaxnmt.errors import JaxnmtError
from jaxnmt.formats import check_savable, marian_architecture, marian_options
from jaxnmt.formats.import_plan import AnyArchitecture
from train.flags import declared, option

_RECURRENT_ONLY = (
    *("dim-rnn", "enc-type", "enc-cell", "enc-cell-depth", "dec-cell-2"),
    *("dec-cell-base-depth", "dec-cell-high-depth", "skip", "layer-normalization"),
)


def _network(default: Any, text: str, least: int = 1) -> Any:
    return option(default, text, least=least, role="network")


@dataclasses.dataclass(frozen=True)
class NetworkOptions:
    # The names of the options that a flag or a config has set.
    given: frozenset[str] = dataclasses.field(default=frozenset(), compare=False)

    type: str = _network("s2s", "Marian's model type: s2s, amun, nematus or transformer.")
    dim_emb: int = _network(256, "Width of the embeddings, and of a Transformer.")
    enc_depth: int = _network(1, "Encoder layers.")
    dec_depth: int = _network(1, "Decoder layers.")
    dec_cell: str = _network("", "The decoder's cell: any of enc-cell's, or a Transformer's ssru.")
    tied_embeddings: bool = _network(False, "The output layer uses the target embedding.")
    tied_embeddings_src: bool = _network(False, "The source uses the target embedding.")
    tied_embeddings_all: bool = _network(False, "Both of these.")

    dim_rnn: int = _network(256, "Width of the recurrent state.")
    enc_type: str = _network("bidirectional", "Or alternating, or bi-unidirectional.")
    enc_cell: str = _network("", "gru (the default), gru-nematus, lstm, mlstm, mgru, tanh or relu.")
    enc_cell_depth: int = _network(1, "Cells in an encoder layer.")
    dec_cell_2: str = _network("", "Another cell after attention, which only Amun's layout holds.")
    dec_cell_base_depth: int = _network(2, "Cells in the first decoder layer.", least=2)
    dec_cell_high_depth: int = _network(1, "Cells in a higher decoder layer.")
    skip: bool = _network(False, "Residual connections between recurrent layers.")
    layer_normalization: bool = _network(False, "Layer normalisation in an RNN.")

    transformer_heads: int = _network(8, "Attention heads.")
    transformer_dim_ffn: int = _network(1024, "Width inside the feed-forward sublayers.")
    transformer_ffn_activation: str = _network("relu", "Or swish, or gelu.")
    transformer_decoder_autoreg: str = _network("self-attention", "Or rnn, with dec-cell ssru.")
    transformer_preprocess: str = _network("", "Before each sublayer: n to normalise.")
    transformer_postprocess: str = _network("dan", "After each: a adds its input, n normalises.")
    transformer_postprocess_top: str = _network("", "The same, after the last layer.")

    def architecture(self, source_words: int, target_words: int) -> AnyArchitecture:
        """The network to train from scratch."""
        values = self._network_values()
        for name in sorted(self.given & values.keys()):
            if not _applies(name, self.type):
                raise JaxnmtError(f"{name} does not apply to a model of type {self.type}")
        values = {k: v for k, v in values.items() if v != "" and _applies(k, self.type)}
        architecture = marian_architecture(values | {"dim-vocabs": [source_words, target_words]})
        check_savable(architecture)
        return architecture

    def check_agrees(self, architecture: AnyArchitecture, model_name: str) -> None:
        """Refuses each given option that would make another network of this one."""
        own = marian_options(architecture)
        for name, value in self._network_values().items():
            if name in self.given and not _agrees(own, name, value):
                has = f"has {name} {own[name]!r}" if name in own else f"has no {name}"
                raise JaxnmtError(
                    f"{name} {value!r} contradicts {model_name}, which {has}: leave it out, as "
                    "the pretrained model decides the architecture"
                )

    def _network_values(self) -> dict[str, Any]:
        return {name: getattr(self, x.name) for name, x in declared(self, "network").items()}


def _applies(name: str, model_type: object) -> bool:
    if model_type == "transformer":
        return name not in _RECURRENT_ONLY
    return not name.startswith("transformer-")


def _agrees(own: dict[str, object], name: str, value: object) -> bool:
    """Compares networks, since Marian has several ways to spell some."""
    try:
        same = marian_architecture(own | {name: value}) == marian_architecture(own)
    except JaxnmtError:
        return False
    return same and _applies(name, own["type"])
