"""Marian's and Firefox's Transformers. tests/decode/test_conformance.py checks their output."""

import gzip
import struct

import numpy as np
import pytest
import yaml

from jaxnmt.errors import JaxnmtError
from jaxnmt.formats import check_savable, load_model, marian_architecture, save_model
from jaxnmt.model.families import weight_shapes
from jaxnmt.ops.table import Quantised, as_floats
from tests.support.containers import marian_bin, quantised_items
from tests.support.model_files import (
    METADATA,
    SOURCES,
    TARGETS,
    TRANSFORMER_ZOO,
    assert_holds,
    assert_same,
    options_in,
    refusal,
    tensors_of,
    with_options,
    without,
    write_model,
)
from tests.support.random_models import TRANSFORMERS, random_weights, tiny_transformer
from tests.support.text import write
from tests.support.transformer_reference import predict

STUDENT = tensors_of("student-ssru", TRANSFORMER_ZOO)
UNTIED = tensors_of("old-config", TRANSFORMER_ZOO)


def transformer(**options):
    """Keywords are Marian's options, with `_` for `-`, and `t_` for `transformer-`."""
    named = {
        (f"transformer{key[1:]}" if key.startswith("t_") else key).replace("_", "-"): value
        for key, value in options.items()
    }
    small = {"dim-vocabs": [11, 11], "dim-emb": 8, "transformer-dim-ffn": 6}
    return marian_architecture({"type": "transformer"} | small | named)


# Corners that no model of the zoo has.
CORNERS = {
    "single-map": transformer(t_ffn_depth=1, t_decoder_ffn_depth=3, t_decoder_dim_ffn=5),
    "no-projection": transformer(t_no_projection=True, tied_embeddings_src=True, right_left=True),
    "gaps": transformer(dec_depth=3, t_tied_layers=[3, 1, 3], t_guided_alignment_layer=1),
    "every-norm": transformer(
        t_preprocess="dn",
        t_postprocess="nan",
        t_postprocess_emb="nd",
        t_postprocess_top="an",
        t_decoder_autoreg="rnn",
        t_rnn_projection=True,
        dec_cell="ssru",
        tied_embeddings=True,
    ),
    "no-norm": transformer(t_postprocess="", t_ffn_activation="gelu"),
}
# What Marian 1.12.42 gives SOURCES and TARGETS with the files that we save of them.
MARIANS_SCORES = {
    "single-map": [-22.652214, -27.146982, -8.517914],
    "no-projection": [-12.476297, -28.545971, -10.660537],
    "gaps": [-23.426579, -30.034445, -7.240006],
    "every-norm": [-20.795029, -46.018715, -5.139971],
    "no-norm": [-26.729122, -124.026566, -70.786026],
}


def reference_score(model, source, target):
    order = -1 if model.architecture.right_left else 1
    source, target = [*source[::order], 0], [*target[::order], 0]
    log_probs, _ = predict(model.architecture, model.weights, source, target)
    return log_probs[range(len(target)), target].sum()


@pytest.mark.parametrize("name", CORNERS)
def test_a_saved_model_loads_whole_and_scores_as_in_marian(name, tmp_path):
    architecture, path = CORNERS[name], tmp_path / "model.npz"
    weights = random_weights(architecture)
    check_savable(architecture)
    save_model(path, architecture, weights)
    model = load_model(path)
    assert_holds(model, architecture, weights)
    scores = [reference_score(model, *pair) for pair in zip(SOURCES, TARGETS, strict=True)]
    assert scores == pytest.approx(MARIANS_SCORES[name], abs=1e-3)


@pytest.mark.parametrize("name", ["big-untied", "gelu", "prenorm", "prenorm-ssru", "tied-layers"])
def test_saving_gives_back_marians_own_tensors_and_options(name, tmp_path):
    theirs = tensors_of(name, TRANSFORMER_ZOO)
    model = load_model(TRANSFORMER_ZOO / name / "model.npz")
    save_model(tmp_path / "model.npz", model.architecture, model.weights)
    ours = tensors_of(tmp_path.name, tmp_path.parent)
    np.testing.assert_equal(without(ours, METADATA), without(theirs, METADATA))
    assert options_in(ours).keys() <= options_in(theirs).keys()
    assert marian_architecture(options_in(ours)) == model.architecture


@pytest.mark.parametrize("architecture", [TRANSFORMERS["odd"], tiny_transformer(epsilon=1e-5)])
def test_what_no_format_holds_is_not_saved(architecture, tmp_path):
    with pytest.raises(JaxnmtError, match="neither Marian's format nor Hugging Face's"):
        check_savable(architecture)
    with pytest.raises(JaxnmtError, match=r"cannot save .* cannot hold"):
        save_model(tmp_path / "model.npz", architecture, {})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("code", [0x4101, 0x4102], ids=hex)
@pytest.mark.parametrize("tensors", [STUDENT, UNTIED], ids=["one-vocabulary", "two"])
def test_quantised_matrices_are_integers_over_their_multiplier(code, tensors, tmp_path):
    items, meant = quantised_items(tensors, code)
    model = load_model(write(tmp_path, marian_bin(items)))
    plain = load_model(write_model(tmp_path, meant))
    assert_same(model, plain)
    assert (model.quantised, plain.quantised) == (True, False)
    assert model.description == f"Marian transformer (.bin, int{8 * (code & 0xFF)})"


@pytest.mark.parametrize("code", [0x4101, 0x4102], ids=hex)
@pytest.mark.parametrize("tensors", [STUDENT, UNTIED], ids=["one-vocabulary", "two"])
def test_a_compact_model_keeps_eight_bits_and_means_the_same(code, tensors, tmp_path):
    items, meant = quantised_items(tensors, code)
    items["encoder_l1_self_Wk"] = (
        0x404,
        (part := meant["encoder_l1_self_Wk"]).shape,
        part.tobytes(),
    )
    path = write(tmp_path, marian_bin(items))
    compact, plain = load_model(path, compact=True).weights, load_model(path).weights
    np.testing.assert_equal({name: as_floats(x) for name, x in compact.items()}, plain)
    kept = {name for name, x in compact.items() if isinstance(x, Quantised)}
    matrices = {name for name, x in plain.items() if x.ndim == 2}
    mixed = {"encoder/layers/0/attention/qkv/kernel"}
    assert kept == (matrices - mixed if code == 0x4101 else set())


@pytest.mark.parametrize("code", [0x10001, 0x10002], ids=hex)
def test_marians_own_quantised_matrices_unless_its_converter_scrambles_them(code, tmp_path):
    architecture = transformer(dim_vocabs=[16, 48], dim_emb=16, t_dim_ffn=32)
    save_model(tmp_path / "model.npz", architecture, random_weights(architecture))
    items, meant = quantised_items(tensors_of(tmp_path.name, tmp_path.parent), code)
    model = load_model(write(tmp_path, marian_bin(items)))
    assert_same(model, load_model(write_model(tmp_path, meant)))
    items, _ = quantised_items(STUDENT, code)
    assert "has scrambled tensor" in refusal(write(tmp_path, marian_bin(items)))


@pytest.mark.parametrize("multiplier", [0, -1, np.nan, 1e-44])
@pytest.mark.parametrize("compact", [False, True])
def test_an_impossible_multiplier(multiplier, compact, tmp_path):
    items, _ = quantised_items(STUDENT, 0x4101)
    code, shape, data = items["Wemb"]
    items["Wemb"] = (code, shape, data[:-4] + struct.pack("<f", multiplier))
    assert refusal(write(tmp_path, marian_bin(items)), compact=compact).startswith("tensor 'Wemb' ")


@pytest.mark.parametrize("name", ["model.bin", "model.npz"])
def test_gzipped(name, tmp_path):
    original = TRANSFORMER_ZOO / "student-ssru" / name
    packed = gzip.compress(original.read_bytes())
    assert_same(load_model(write(tmp_path, packed)), load_model(original))
    assert "gzip data is cut off" in refusal(write(tmp_path, packed[:-3]))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("transformer-decoder-autoreg", "average-attention", "'average-attention' is not supp"),
        ("transformer-pool", True, "true is not supported"),
        ("transformer-attention-mask", "alibi", "'alibi' is not supported"),
        ("transformer-disable-position-embeddings", True, "is not supported"),
        ("transformer-postprocess", "dhn", "'h' (highway)"),
        ("transformer-postprocess-top", "r", "'r' (RMS normalisation)"),
        ("transformer-preprocess", "a", "operation 'a'"),
        ("transformer-ffn-activation", "sigmoid", "only relu, swish, gelu"),
        ("dec-cell", "sru", "'sru' is not supported, only ssru"),
        ("layer-normalization", True, "is not supported"),
        ("transformer-heads", 5, "must be a multiple"),
        ("transformer-tied-layers", [1], "must be 2 layer numbers"),
        ("transformer-guided-alignment-layer", 3, "must be last, or from 1 to 2"),
    ],
)
def test_an_option_that_we_cannot_follow_is_named(key, value, message, tmp_path):
    said = refusal(write_model(tmp_path, with_options(STUDENT, {key: value})))
    assert key in said
    assert message in said


def test_options_that_marian_ignores_here_are_ignored(tmp_path):
    unused = {"layer-normalization": True, "dec-cell": "lstm", "transformer-rnn-projection": True}
    model = load_model(write_model(tmp_path, with_options(UNTIED, unused | {"dim-vocabs": [0, 0]})))
    assert_same(model, load_model(write_model(tmp_path, UNTIED)))


def test_an_omitted_output_bias_is_zero(tmp_path):
    tensors = without(STUDENT, "decoder_ff_logit_out_b")
    assert refusal(write_model(tmp_path, tensors)) == "tensor 'decoder_ff_logit_out_b' is missing"
    model = load_model(write_model(tmp_path, with_options(tensors, {"output-omit-bias": True})))
    assert {name: x.shape for name, x in model.weights.items()} == weight_shapes(model.architecture)
    assert not model.weights["output_bias"].any()


def test_layers_tied_from_zero(tmp_path):
    tensors = tensors_of("tied-layers", TRANSFORMER_ZOO)
    renamed = {
        name.replace("decoder_l1", "decoder_l0").replace("decoder_l2", "decoder_l1"): tensor
        for name, tensor in with_options(tensors, {"transformer-tied-layers": [0, 0, 1]}).items()
    }
    model = load_model(write_model(tmp_path, renamed))
    assert_same(model, load_model(write_model(tmp_path, tensors)))


def test_options_beside_a_model_that_has_none(tmp_path):
    path = write_model(tmp_path, without(STUDENT, METADATA))
    assert f"trained with in {path}.yml" in refusal(path)
    write(tmp_path, yaml.safe_dump(options_in(STUDENT)), "model.npz.yml")
    assert_same(load_model(path), load_model(TRANSFORMER_ZOO / "student-ssru/model.npz"))


@pytest.mark.parametrize(
    ("name", "version", "warning"),
    [
        ("prenorm", "v1.10.0 abc", "unnormalised"),
        ("prenorm", "v1.11.0 abc", None),
        ("gelu", "v1.12.0 abc", "approximated gelu"),
        ("gelu", "v1.12.42 abc", None),
        ("student-ssru", "v1.9.56 abc", None),
    ],
)
def test_equations_that_marian_has_since_changed_get_a_warning(
    name, version, warning, tmp_path, caplog
):
    tensors = with_options(tensors_of(name, TRANSFORMER_ZOO), {"version": version})
    load_model(write_model(tmp_path, tensors))
    assert warning in caplog.text if warning else not caplog.text
