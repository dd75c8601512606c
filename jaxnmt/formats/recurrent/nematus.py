"""Models from the Theano version of Nematus, whose options are in a file beside them."""

import functools
import os
from pathlib import Path, PureWindowsPath
from typing import cast

import numpy as np

from jaxnmt import files, limits
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.pickles import is_pickle, parse_pickle
from jaxnmt.files.yaml_data import parse_yaml
from jaxnmt.formats import refusals
from jaxnmt.formats.import_plan import ImportPlan
from jaxnmt.formats.metadata import Metadata, count_from
from jaxnmt.formats.recurrent import amun
from jaxnmt.formats.recurrent.dialects import NEMATUS
from jaxnmt.formats.recurrent.tensor_places import build_weight_map
from jaxnmt.formats.tensors import Tensors
from jaxnmt.formats.weight_map import Part, WeightMap
from jaxnmt.model.architecture import Weights
from jaxnmt.model.recurrent.architecture import (
    Cell,
    CellKind,
    Layer,
    NormStyle,
    RecurrentArchitecture,
)

# Names that Amun's GPU layout lacks.
OWN_TENSORS = r"_(lns|wns|ln_s)$|_drt_|^(encoder|decoder)_2_U$"

_VECTOR = "decoder/attention/vector"
_NORM_SUFFIX = "/weight_norm"


def options_path(path: Path) -> Path | None:
    """Told to save to `model`, Nematus writes model.npz beside model.json."""
    candidates = (
        Path(f"{x}.{end}") for x in (path, path.with_suffix("")) for end in ("json", "pkl")
    )
    return next((x for x in candidates if x != path and x.is_file()), None)


def plan(path: Path, tensors: Tensors) -> ImportPlan:
    source = options_path(path)
    options = _infer(tensors) if source is None else _read_options(source)
    refusals.check_nematus(options)
    options = options.over(_infer_sizes(tensors))
    architecture = _architecture(options)
    weight_map = build_weight_map(architecture, NEMATUS, tensors)
    if options.flag("weight_normalisation"):
        weight_map |= _weight_norm_rows(weight_map)
    old_dropout = options.flag("use_dropout") and options.number("model_version", 100) < 0.1
    keep = {
        name: 1 - options.number(f"dropout_{name}", 1) if old_dropout else 1
        for name in ("source", "target", "embedding", "hidden")
    }
    rewrite = functools.partial(_rewrite, weight_map, keep)
    vocabs = _dictionaries(path, options)
    return ImportPlan(
        "nematus", "Nematus", architecture, weight_map, source is None, (), rewrite, vocabs
    )


def _read_options(path: Path) -> Metadata:
    data = files.read_bytes(path, limits.MAX_MODEL_METADATA_BYTES)
    if is_pickle(data):
        values = parse_pickle(data, str(path))
    else:
        values = parse_yaml(files.decode_text(data, str(path)), str(path))
    if not isinstance(values, dict) or not values.keys() & {"dim", "state_size"}:
        raise JaxnmtError(f"{path} does not hold Nematus' options: it lacks dim")
    return Metadata(values)


def _architecture(o: Metadata) -> RecurrentArchitecture:
    norm: NormStyle | None = "nematus" if o.flag("layer_normalisation") else None
    width, embedding = o.size("dim"), o.size("dim_word")

    def cell(key: str, suffix: str = "") -> Cell:
        name = o.choice(key, (f"gru{suffix}", f"lstm{suffix}"), f"gru{suffix}")
        return Cell(cast(CellKind, name.removesuffix(suffix)), norm=norm)

    cells = (cell("encoder"),) * o.depth("enc_recurrence_transition_depth", 1)
    depth = o.depth("enc_depth", 1)
    both_ways = o.depth("enc_depth_bidirectional", depth)

    def stack(*, ends_reversed: bool) -> tuple[Layer, ...]:
        """Each layer runs against the one below. The context is ordered by the last."""
        flips = [(both_ways - 1 - index) % 2 == 1 for index in range(both_ways)]
        return tuple(Layer(cells, width, ends_reversed != x, i > 0) for i, x in enumerate(flips))

    first = cell("decoder", "_cond")
    later = o.depth("dec_base_recurrence_transition_depth", 2) - 1
    decoder = [Layer((first, *[Cell(first.kind, "recurrent", norm)] * later), width)]
    if higher := o.depth("dec_depth", 1) - 1:
        if cell("decoder_deep") != first:
            raise JaxnmtError("options decoder and decoder_deep must name the same type of cell")
        high = (first,) * o.depth("dec_high_recurrence_transition_depth", 1)
        decoder += [Layer(high, width, residual=True)] * higher

    factors = o.depth("factors", 1)
    o = o.over({"dim_per_factor": [embedding], "dec_deep_context": o.get("deep_include_ctx")})
    return RecurrentArchitecture(
        source_vocab_sizes=(o.size("n_words_src"),) * factors,
        source_embedding_widths=o.sizes("dim_per_factor", factors),
        target_vocab_size=o.size("n_words"),
        target_embedding_width=embedding,
        encoder_stacks=(stack(ends_reversed=False), stack(ends_reversed=True)),
        encoder_top=(Layer(cells, 2 * width, residual=True),) * (depth - both_ways),
        decoder=tuple(decoder),
        deep_context=higher > 0 and o.flag("dec_deep_context"),
        norm=norm,
        start_memory="learned" if first.has_memory else "state",
        tie_source=o.flag("tie_encoder_decoder_embeddings"),
        tie_output=o.flag("tie_decoder_embeddings"),
    )


def _infer_sizes(tensors: Tensors) -> dict[str, object]:
    words, embedding = tensors.matrix_shape("Wemb_dec" if "Wemb_dec" in tensors else "Wemb")
    return {
        "n_words_src": tensors.matrix_shape("Wemb")[0],
        "n_words": words,
        "dim_word": embedding,
        "dim": tensors.matrix_shape("decoder_W_comb_att")[0],
    }


def _infer(tensors: Tensors) -> Metadata:
    def last(first: int, pattern: str) -> int:
        return count_from(first, lambda number: pattern.format(number) in tensors)

    cells, factors = amun.stored_cells(tensors), amun.factor_shapes(tensors)
    decoder, decoder_depth = cells.get("dec-cell", "gru"), last(2, "decoder_{}_U")
    width = tensors.matrix_shape("decoder_W_comb_att")[0]
    second_cell = "decoder_U_nl" in tensors
    return Metadata(
        {
            "encoder": cells.get("enc-cell"),
            "decoder": f"{decoder}_cond",
            "decoder_deep": decoder,
            "factors": len(factors),
            "dim_per_factor": [columns for _, columns in factors],
            "enc_depth": last(2, "encoder_{}_U"),
            "enc_depth_bidirectional": last(2, "encoder_r_{}_U"),
            "enc_recurrence_transition_depth": 1 + last(1, "encoder_U_drt_{}"),
            "dec_depth": decoder_depth,
            "dec_base_recurrence_transition_depth": 1
            + second_cell
            + last(1, "decoder_U_nl_drt_{}"),
            "dec_high_recurrence_transition_depth": 1 + last(1, "decoder_2_U_drt_{}"),
            "dec_deep_context": decoder_depth > 1
            and tensors.matrix_shape("decoder_2_W")[0] > width,
            "layer_normalisation": tensors.any_match("_lns$"),
            "weight_normalisation": tensors.any_match("_wns$"),
            "tie_encoder_decoder_embeddings": "Wemb_dec" not in tensors,
            "tie_decoder_embeddings": not tensors.any_match("ff_logit_(l2_)?Wt?$"),
        }
    )


def _weight_norm_rows(weight_map: WeightMap) -> WeightMap:
    """Each matrix has a divisor for each column, which `_rewrite` uses up."""
    rows = {
        name + _NORM_SUFFIX: [x._replace(name=f"{x.name}_wns", shape=x.shape[1:]) for x in parts]
        for name, parts in weight_map.items()
        if name.endswith("/kernel")
    }
    return rows | {_VECTOR + _NORM_SUFFIX: [Part("decoder_U_att_wns", (1,))]}


def _rewrite(weight_map: WeightMap, keep: dict[str, float], weights: Weights) -> None:
    for name in weight_map:
        if name.endswith(_NORM_SUFFIX):
            matrix = weights[name.removesuffix(_NORM_SUFFIX)]
            squares = np.einsum("i...,i...->...", matrix, matrix, dtype=np.float64)
            with np.errstate(all="ignore"):
                matrix /= weights.pop(name) * np.sqrt(squares + 1e-5)
            if not np.isfinite(matrix).all():
                divisors = " or ".join(repr(part.name) for part in weight_map[name])
                raise JaxnmtError(f"tensor {divisors} holds a divisor of zero")
    _scale_for_dropout(weights, keep)


def _scale_for_dropout(weights: Weights, keep: dict[str, float]) -> None:
    """Before model version 0.1, each matrix's input was scaled when decoding, not in training."""
    # The output layer's factor goes into every embedding, so that tied tables stay one table.
    # The matrices that read an embedding divide it out again.
    source, target = (keep[x] * keep["embedding"] / keep["hidden"] for x in ("source", "target"))
    readers = {
        "encoder/stacks/0/0/cells/0/input/kernel": source,
        "encoder/stacks/1/0/cells/0/input/kernel": source,
        "decoder/layers/0/cells/0/input/kernel": target,
        "decoder/readout/previous/kernel": target,
    }
    for name, weight in weights.items():
        factor = readers.get(name, keep["hidden"])
        if factor != 1 and (weight.ndim == 2 or name == _VECTOR):
            weight *= factor


def _dictionaries(model: Path, options: Metadata) -> tuple[Path, ...]:
    """Each is sought as written, then relative to the model, then beside it."""
    names = options.get("dictionaries", [])
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise JaxnmtError("option dictionaries must be a list of paths")

    def find(name: str) -> Path:
        places = (Path(name), model.parent / name, model.parent / PureWindowsPath(name).name)
        return next((place for place in places if os.path.isfile(place)), places[0])  # noqa: PTH113

    return tuple(map(find, names))
