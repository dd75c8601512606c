"""Marian's model options, with Amun's extra cell keys, to and from a `RecurrentArchitecture`."""

from collections.abc import Mapping
from typing import cast, get_args

from jaxnmt.formats.metadata import Metadata
from jaxnmt.model.recurrent.architecture import (
    Cell,
    CellKind,
    Layer,
    NormStyle,
    RecurrentArchitecture,
)

AMUN_TYPE = "amun-layout"  # a type that Marian does not know, so that it stops at such a file
AMUN_CELLS = ("gru", "lstm", "mlstm")
_TYPES = ("amun", "nematus", "s2s", AMUN_TYPE)
_CELLS = (*get_args(CellKind), "gru-nematus")
_ENCODERS = ("bidirectional", "alternating", "bi-unidirectional")


def recurrent_architecture(options: Mapping[str, object]) -> RecurrentArchitecture:
    """The network that Marian builds from these options. Only `dim-vocabs` has no default.

    A `dec-cell-2` or `enc-cell-r` that differs from its partner makes it Amun's network, where
    the decoder's memory starts at zero and LSTM cells are never normalised.
    """
    o = Metadata(options)
    model_type = o.choice("type", _TYPES, "amun")
    usual = "gru-nematus" if model_type == "nematus" else "gru"
    forward, first = (o.choice(key, _CELLS, usual) for key in ("enc-cell", "dec-cell"))
    backward, second = (
        o.choice("enc-cell-r", _CELLS, forward),
        o.choice("dec-cell-2", _CELLS, first),
    )
    amun = model_type == AMUN_TYPE or backward != forward or second != first
    normalised, skip = o.flag("layer-normalization"), o.flag("skip")
    embedding, width = o.size("dim-emb", 512), o.size("dim-rnn", 1024)

    def cell(name: str, *, after_attention: bool = False) -> Cell:
        kind = cast(CellKind, name.removesuffix("-nematus"))
        norm: NormStyle | None = "nematus" if name == "gru-nematus" else "marian"
        if not normalised or (amun and kind in ("lstm", "mlstm")):
            norm = None
        # Only a GRU minds which side its bias is on.
        return Cell(kind, "recurrent" if after_attention and "gru" in kind else "input", norm)

    def stack(name: str, depth: int, *, reverse: bool = False) -> tuple[Layer, ...]:
        cells = (cell(name),) * o.depth("enc-cell-depth", 1)
        flips = [encoder == "alternating" and index % 2 == 1 for index in range(depth)]
        return tuple(Layer(cells, width, reverse != x, skip and i > 0) for i, x in enumerate(flips))

    encoder, depth = o.choice("enc-type", _ENCODERS, "bidirectional"), o.depth("enc-depth", 1)
    both_ways = 1 if encoder == "bi-unidirectional" else depth
    later = (cell(second, after_attention=True),) * (o.depth("dec-cell-base-depth", 2) - 1)
    base = Layer((cell(first), *later), width)
    high = Layer((cell(first),) * o.depth("dec-cell-high-depth", 1), width, residual=skip)
    source_words, target_words = o.sizes("dim-vocabs", 2)
    tie_all = o.flag("tied-embeddings-all")
    return RecurrentArchitecture(
        source_vocab_sizes=(source_words,),
        source_embedding_widths=(embedding,),
        target_vocab_size=target_words,
        target_embedding_width=embedding,
        encoder_stacks=(stack(forward, both_ways), stack(backward, both_ways, reverse=True)),
        encoder_top=stack(forward, depth - both_ways),
        decoder=(base, *[high] * (o.depth("dec-depth", 1) - 1)),
        norm=("nematus" if model_type == "nematus" else "marian") if normalised else None,
        start_memory="zero" if amun and base.has_memory else "state",
        tie_source=tie_all or o.flag("tied-embeddings-src"),
        tie_output=tie_all or o.flag("tied-embeddings"),
        right_left=o.flag("right-left"),
    )


def marian_options(architecture: RecurrentArchitecture, *, amun: bool = False) -> dict[str, object]:
    """The options that come closest. `recurrent_architecture` tells whether they are exact."""
    a = architecture
    stack, base = a.encoder_stacks[0], a.decoder[0]

    def name(cell: Cell) -> str:
        return "gru-nematus" if cell.norm == "nematus" else cell.kind

    encoder = "alternating" if any(layer.reverse for layer in stack) else "bidirectional"
    options: dict[str, object] = {
        "type": "nematus" if a.norm == "nematus" else "s2s",
        "dim-vocabs": [a.source_vocab_sizes[0], a.target_vocab_size],
        "dim-emb": a.target_embedding_width,
        "dim-rnn": base.width,
        "enc-type": "bi-unidirectional" if a.encoder_top else encoder,
        "enc-cell": name(stack[0].cells[0]),
        "enc-depth": len(stack) + len(a.encoder_top),
        "enc-cell-depth": len(stack[0].cells),
        "dec-cell": name(base.cells[0]),
        "dec-depth": len(a.decoder),
        "dec-cell-base-depth": len(base.cells),
        "dec-cell-high-depth": len(a.decoder[1].cells) if a.decoder[1:] else 1,
        "skip": any(layer.residual for layer in (*stack, *a.encoder_top, *a.decoder)),
        "layer-normalization": a.norm is not None,
        "tied-embeddings": a.tie_output and not a.tie_source,
        "tied-embeddings-src": a.tie_source and not a.tie_output,
        "tied-embeddings-all": a.tie_source and a.tie_output,
        "right-left": a.right_left,
        "output-omit-bias": False,
    }
    if amun:
        options["type"] = AMUN_TYPE
        options["enc-cell-r"] = name(a.encoder_stacks[-1][0].cells[0])
        options["dec-cell-2"] = name(base.cells[-1])
    return options
