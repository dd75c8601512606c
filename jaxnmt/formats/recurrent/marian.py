"""Marian's types `s2s`, `amun` and `nematus`."""

from pathlib import Path

from jaxnmt.errors import JaxnmtError
from jaxnmt.formats.import_plan import ImportPlan
from jaxnmt.formats.metadata import Metadata, count_from, marian_options_path, read_options
from jaxnmt.formats.recurrent.dialects import MARIAN_DL4MT, S2S
from jaxnmt.formats.recurrent.marian_options import recurrent_architecture
from jaxnmt.formats.recurrent.tensor_places import Dialect, Place, build_weight_map
from jaxnmt.formats.tensors import METADATA, Tensors

# Names that no other tool writes.
OWN_TENSORS = r"^(encoder_bi_|decoder_ff_logit_l1_|decoder_l2_)"


def plan(path: Path, tensors: Tensors, metadata: Metadata | None) -> ImportPlan:
    dialect = S2S if tensors.any_match("^decoder_ff_logit_l1_") else MARIAN_DL4MT
    if metadata is None:
        options = _infer(path, tensors, dialect)
    elif all(metadata.get(key) for key in ("dim-vocabs", "dim-emb", "dim-rnn")):
        options = metadata
    else:
        options = metadata.over(_infer_sizes(tensors, dialect))
    architecture = recurrent_architecture(options.values)
    weight_map = build_weight_map(
        architecture, dialect, tensors, output_bias=not options.flag("output-omit-bias")
    )
    name = f"Marian {options.get('type', 'amun')}"
    inferred = metadata is None and not marian_options_path(path).is_file()
    return ImportPlan("marian", name, architecture, weight_map, inferred)


def _infer_sizes(tensors: Tensors, dialect: Dialect) -> dict[str, object]:
    source, target = _embeddings(tensors, dialect)
    target_words, embedding = tensors.matrix_shape(target)
    return {
        "dim-vocabs": [tensors.matrix_shape(source)[0], target_words],
        "dim-emb": embedding,
        "dim-rnn": tensors.matrix_shape("decoder_W_comb_att")[0],
    }


def infer_shallow(tensors: Tensors, dialect: Dialect) -> dict[str, object]:
    """Sizes, tying and normalisation, which all dialects show in the same way."""
    source, target = _embeddings(tensors, dialect)
    return _infer_sizes(tensors, dialect) | {
        "tied-embeddings-src": source == target,
        "tied-embeddings": not tensors.any_match("ff_logit_(l2_)?Wt?$"),
        "layer-normalization": tensors.any_match("(att|state|l1)_gamma|_lns$|_ln_s"),
    }


def _embeddings(tensors: Tensors, dialect: Dialect) -> tuple[str, str]:
    source, target = (dialect.renamed.get(x, x) for x in ("encoder_Wemb", "decoder_Wemb"))
    return ("Wemb", "Wemb") if "Wemb" in tensors and target not in tensors else (source, target)


def _infer(path: Path, tensors: Tensors, dialect: Dialect) -> Metadata:
    def has(place: Place, *names: str) -> bool:
        return any(dialect.cell_name(place, name) in tensors for name in names)

    def layers(place: Place) -> int:
        return count_from(2, lambda layer: has(place._replace(layer=layer), "W"))

    def cells(place: Place) -> int:
        return count_from(2, lambda cell: has(place._replace(cell=cell), "U", "W"))

    def cell_type(place: Place) -> str | None:
        if has(place, "Wf"):
            return "sru" if has(place, "Wr") else "ssru"
        recurrent = dialect.cell_name(place, "U")
        if f"{recurrent}_lns" in tensors:
            return "gru-nematus"
        rows, columns = tensors.matrix_shape(recurrent)
        if columns == rows:
            return None  # tanh or relu
        return "m" * has(place, "Um") + ("lstm" if columns == 4 * rows else "gru")

    encoder, decoder = Place("first", 1, 1, False), Place("decoder", 1, 1, False)
    stacked, top = layers(encoder), layers(encoder._replace(stack="top"))
    nematus = tensors.any_match("_ln_s")
    may_alternate = stacked > 1 and dialect is S2S
    options = infer_shallow(tensors, dialect) | {
        "type": "s2s" if dialect is S2S else "nematus" if nematus else "amun",
        "enc-type": "bi-unidirectional" if top > 1 else None if may_alternate else "bidirectional",
        "enc-cell": cell_type(encoder),
        "enc-depth": max(stacked, top),
        "enc-cell-depth": cells(encoder),
        "dec-cell": cell_type(decoder),
        "dec-depth": layers(decoder),
        "dec-cell-base-depth": cells(decoder),
        "dec-cell-high-depth": cells(decoder._replace(layer=2)),
        "skip": None if stacked > 1 or top > 2 or layers(decoder) > 1 else False,
    }

    # None stands for what tensors cannot show.
    beside = marian_options_path(path)
    given = read_options(beside).values if beside.is_file() else {}
    settled = Metadata(options).over(given)
    if open_keys := [key for key in options if settled.get(key) is None]:
        raise JaxnmtError(
            f"there is no {METADATA}, and tensors do not show {' or '.join(open_keys)}; "
            f"give the values that the model was trained with in {beside}"
        )
    return settled
