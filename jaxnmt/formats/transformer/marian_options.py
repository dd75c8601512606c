"""Marian's options for `type: transformer`, to and from a `TransformerArchitecture`."""

import reprlib
from collections.abc import Mapping
from typing import cast

from jaxnmt.errors import JaxnmtError
from jaxnmt.formats.metadata import Metadata
from jaxnmt.model.transformer.architecture import Activation, Stack, TransformerArchitecture

TYPE = "transformer"

# Each changes the network unless it has this value.
_FIXED = {
    "transformer-pool": False,
    "transformer-attention-mask": "default",
    "transformer-alibi-shift": False,
    "transformer-disable-position-embeddings": False,
    "transformer-train-positions": False,  # unlike `-position-embeddings`, which Marian ignores
}


def transformer_architecture(options: Mapping[str, object]) -> TransformerArchitecture:
    """The network that Marian builds from these options. Only `dim-vocabs` has no default."""
    o = Metadata(options)
    for key, value in _FIXED.items():
        o.only(key, value)
    recurrent = o.supported("transformer-decoder-autoreg", ("self-attention", "rnn")) == "rnn"
    if recurrent:  # otherwise Marian does not look at these
        o.supported("dec-cell", ("ssru",), "gru")
        o.only("layer-normalization", False)

    width, heads = o.size("dim-emb", 512), o.size("transformer-heads", 8)
    check_width(width, heads, "dim-emb", "transformer-heads")
    hidden, maps = o.size("transformer-dim-ffn", 2048), o.depth("transformer-ffn-depth", 2)
    own = Metadata({key: value for key, value in options.items() if value != 0})  # 0 is "the same"
    decoder_hidden = own.size("transformer-decoder-dim-ffn", hidden)
    decoder_maps = own.depth("transformer-decoder-ffn-depth", maps)
    decoder_layers = tuple(number - first_decoder_layer(o) for number in _decoder_layers(o))

    source_words, target_words = o.sizes("dim-vocabs", 2)
    tie_all = o.flag("tied-embeddings-all")
    tie_source = tie_all or o.flag("tied-embeddings-src")
    if tie_source and source_words != target_words:
        raise JaxnmtError(
            f"tied embeddings need one vocabulary size, not {source_words} and {target_words}"
        )
    activation = o.supported("transformer-ffn-activation", ("relu", "swish", "gelu"), "swish")
    return TransformerArchitecture(
        source_vocab_size=source_words,
        target_vocab_size=target_words,
        width=width,
        encoder=Stack(tuple(range(o.depth("enc-depth", 1))), heads, (hidden,) * (maps - 1)),
        decoder=Stack(decoder_layers, heads, (decoder_hidden,) * (decoder_maps - 1)),
        activation=cast(Activation, activation),
        history="ssru" if recurrent else "self-attention",
        before=_operations(o, "transformer-preprocess", "", allowed="dn"),
        after=_operations(o, "transformer-postprocess", "dan", allowed="dan"),
        before_stack=_operations(o, "transformer-postprocess-emb", "d", allowed="dn"),
        after_stack=_operations(o, "transformer-postprocess-top", "", allowed="dan"),
        attention_projection=not o.flag("transformer-no-projection"),
        ssru_projection=recurrent and o.flag("transformer-rnn-projection"),
        alignment_layer=_alignment_layer(o, len(decoder_layers)),
        tie_source=tie_source,
        tie_output=tie_all or o.flag("tied-embeddings"),
        right_left=o.flag("right-left"),
    )


def transformer_options(architecture: TransformerArchitecture) -> dict[str, object]:
    """The options that come closest. `transformer_architecture` tells whether they are exact.

    Marian takes what a model leaves out from its command line, so defaults are written too.
    """
    a = architecture
    layers, recurrent = a.decoder.layers, a.history == "ssru"
    tied_layers = [] if layers == tuple(range(len(layers))) else [layer + 1 for layer in layers]
    aligned = a.alignment_layer % len(layers) + 1
    return {
        "type": TYPE,
        "dim-vocabs": [a.source_vocab_size, a.target_vocab_size],
        "dim-emb": a.width,
        "enc-depth": len(a.encoder.layers),
        "dec-depth": len(layers),
        "dec-cell": "ssru" if recurrent else "gru",
        "layer-normalization": False,
        "output-omit-bias": False,
        "right-left": a.right_left,
        "tied-embeddings": a.tie_output and not a.tie_source,
        "tied-embeddings-src": a.tie_source and not a.tie_output,
        "tied-embeddings-all": a.tie_source and a.tie_output,
        "transformer-heads": a.encoder.heads,
        "transformer-dim-ffn": max(a.encoder.hidden, default=a.width),
        "transformer-ffn-depth": len(a.encoder.hidden) + 1,
        "transformer-decoder-dim-ffn": max(a.decoder.hidden, default=a.width),
        "transformer-decoder-ffn-depth": len(a.decoder.hidden) + 1,
        "transformer-ffn-activation": a.activation,
        "transformer-decoder-autoreg": "rnn" if recurrent else "self-attention",
        # Dropout goes where Marian's recipes have it, for those who train on with Marian.
        "transformer-preprocess": a.before,
        "transformer-postprocess": f"d{a.after}",
        "transformer-postprocess-emb": f"{a.before_stack}d",
        "transformer-postprocess-top": a.after_stack,
        "transformer-no-projection": not a.attention_projection,
        "transformer-rnn-projection": a.ssru_projection,
        "transformer-tied-layers": tied_layers,
        "transformer-guided-alignment-layer": "last" if aligned == len(layers) else str(aligned),
    }


def first_decoder_layer(options: Metadata) -> int:
    """Marian numbers layers from 1, unless its user ties them to a layer 0."""
    return min(1, *_decoder_layers(options))


def _decoder_layers(options: Metadata) -> tuple[int, ...]:
    """For each decoder layer, the number in the names of its tensors."""
    depth = options.depth("dec-depth", 1)
    tied = options.get("transformer-tied-layers") or range(1, depth + 1)
    valid = isinstance(tied, list | tuple | range) and len(tied) == depth
    valid = valid and all(type(number) is int and 0 <= number < 2**31 for number in tied)
    options.require("transformer-tied-layers", valid, f"{depth} layer numbers")
    return tuple(tied)


def check_width(width: int, heads: int, width_key: str, heads_key: str) -> None:
    if width % heads:
        raise JaxnmtError(f"{width_key} ({width}) must be a multiple of {heads_key} ({heads})")
    if width % 2 or width < 4:  # half for the positions' sines, and half for their cosines
        raise JaxnmtError(f"{width_key} must be even and at least 4, not {width}")


def _operations(options: Metadata, key: str, default: str, *, allowed: str) -> str:
    letters = options.get(key, default)
    options.require(key, isinstance(letters, str) and len(letters) <= 16, "a few letters")
    if others := [letter for letter in letters if letter not in allowed]:
        name = {"h": " (highway)", "r": " (RMS normalisation)"}.get(others[0], "")
        raise JaxnmtError(
            f"operation {others[0]!r}{name} in {key}: {reprlib.repr(letters)} is not supported"
        )
    return letters.replace("d", "")


def _alignment_layer(options: Metadata, depth: int) -> int:
    key = "transformer-guided-alignment-layer"
    indices = {str(index + 1): index for index in range(depth - 1)} | {str(depth): -1, "last": -1}
    layer = str(options.get(key, "last"))
    options.require(key, layer in indices, f"last, or from 1 to {depth}")
    return indices[layer]
