"""Marian's and Amun's models: reading, inference from tensors, and writing."""

import dataclasses
import json
import re
import subprocess
import sys

import numpy as np
import pytest

from jaxnmt.errors import JaxnmtError
from jaxnmt.formats import check_savable, load_model, marian_architecture, save_model
from jaxnmt.model.families import weight_shapes
from jaxnmt.model.recurrent.architecture import Cell
from tests.support.model_files import (
    METADATA,
    MORE_MODELS,
    ZOO,
    assert_holds,
    assert_same,
    forced_scores,
    refusal,
    tensors_of,
    with_options,
    without,
    write_model,
)
from tests.support.random_models import ARCHITECTURES, random_weights, tiny
from tests.support.sweeps import swept

MARIAN_SCORES = json.loads((MORE_MODELS / "scores.json").read_text())


def zoo_model(name):
    return load_model(ZOO / name / "model.npz")


@pytest.mark.parametrize("name", swept(MARIAN_SCORES, but=list(MARIAN_SCORES)[:1]))
def test_scores_are_marians(name):
    model = load_model(MORE_MODELS / f"{name}.npz")
    assert {k: v.shape for k, v in model.weights.items()} == weight_shapes(model.architecture)
    np.testing.assert_allclose(forced_scores(model), MARIAN_SCORES[name], atol=1e-4)


@pytest.mark.parametrize("path", sorted(ZOO.glob("*/*.npz")), ids=lambda path: path.parent.name)
def test_weights_are_ready_for_jax(path):
    weights = load_model(path).weights.values()
    for weight in weights:
        assert weight.dtype == np.float32
        assert weight.flags.c_contiguous and weight.flags.writeable
        assert weight.ctypes.data % 64 == 0
    assert len({id(weight.base) for weight in weights}) == len(weights)


@pytest.mark.parametrize(("name", "kind"), [("amun-gru-ln-tied", "amun"), ("s2s-lstm", "s2s")])
def test_bin_equals_npz_whatever_it_is_called(name, kind, tmp_path):
    (tmp_path / "model.npz").write_bytes((ZOO / name / "model.bin").read_bytes())
    model = load_model(tmp_path / "model.npz")
    assert_same(model, zoo_model(name))
    assert (model.tool, model.description, model.vocabs) == ("marian", f"Marian {kind} (.bin)", ())


def test_loading_imports_no_jax():
    code = "import sys, jaxnmt.formats; print({'jax', 'flax'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    "name",
    ["amun-config", "amun-gru", "amun-gru-ln-tied", "nematus-deep-ln", "s2s-lstm", "s2s-mlstm-ln"],
)
def test_without_metadata_the_tensors_tell(name, tmp_path):
    model = load_model(write_model(tmp_path, without(tensors_of(name), METADATA)))
    assert_same(model, zoo_model(name))
    assert "inferred" in model.description


@pytest.mark.parametrize("name", MARIAN_SCORES)
def test_what_tensors_cannot_tell_is_asked_for(name, tmp_path):
    with np.load(MORE_MODELS / f"{name}.npz") as file:
        path = write_model(tmp_path, without(file, METADATA))
        options = file[METADATA].tobytes().rstrip(b"\0").decode()
    asked = re.search(r"do not show (.*); give .*model\.npz\.yml", refusal(path))[1].split(" or ")
    assert "skip" in asked
    keys = (*(f"{key}:" for key in asked), "output-omit-bias:")
    lines = [line for line in options.splitlines() if line.startswith(keys)]
    (tmp_path / "model.npz.yml").write_text("\n".join(lines))
    assert_same(load_model(path), load_model(MORE_MODELS / f"{name}.npz"))


def test_metadata_may_lack_sizes_and_be_a_string(tmp_path):
    tensors = tensors_of("s2s-right-left") | {METADATA: np.array(b"type: s2s\nright-left: true")}
    assert_same(load_model(write_model(tmp_path, tensors)), zoo_model("s2s-right-left"))


def in_amun_layout(tensors, *, apart):
    """A shallow s2s LSTM or mLSTM. With `apart`, candidates have tensors of their own."""
    names = {"encoder_Wemb": "Wemb", "decoder_Wemb": "Wemb_dec"}
    names |= {f"decoder_ff_state_{x}": f"ff_state_{x}" for x in "Wb"}
    for index, source in enumerate(["prev", "lstm", "ctx"]):
        names |= {f"decoder_ff_logit_l1_{x}{index}": f"ff_logit_{source}_{x}" for x in "Wb"}
    names["decoder_ff_logit_l2_b"] = "ff_logit_b"
    out = {new: tensors[old] for old, new in names.items()}
    out |= {name: tensor for name, tensor in tensors.items() if name.endswith("_att")}
    out["ff_logit_W"] = tensors["decoder_ff_logit_l2_Wt"].T
    usual = {"W": "W{}", "U": "U{}", "b": "b{}"}
    for old, new, factor, patterns in [
        ("encoder_bi", "encoder", "encoder", usual),
        ("encoder_bi_r", "encoder_r", "encoder_r", usual),
        ("decoder_cell1", "decoder", "decoder", usual),
        ("decoder_cell2", "decoder", "decoder_2", {"W": "Wc{}", "U": "U{}_nl", "b": "b{}_nl"}),
    ]:
        for name, pattern in patterns.items():
            f, i, g, o = np.hsplit(tensors[f"{old}_{name}"], 4)
            out[f"{new}_{pattern.format('')}"] = np.hstack([f, i, o] if apart else [f, i, o, g])
            if apart:
                out[f"{new}_{pattern.format('x')}"] = g
        for marian, amun in {"Wm": "Wm", "Um": "Um", "bwm": "bm", "bm": "bmu"}.items():
            if f"{old}_{marian}" in tensors:
                out[f"{factor}_{amun}"] = tensors[f"{old}_{marian}"]
    return {name: tensor[0] if len(tensor) == 1 else tensor for name, tensor in out.items()}


@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.parametrize("kind", ["lstm", "mlstm"])
def test_amun_layout_holds_marians_weights(kind, apart, tmp_path):
    marian = zoo_model(f"s2s-{kind}")
    expected = dataclasses.replace(marian.architecture, start_memory="zero")
    tensors = in_amun_layout(tensors_of(f"s2s-{kind}"), apart=apart)
    unused = {"encoder_gamma1": np.full(80, 2.0), METADATA: tensors_of(f"s2s-{kind}")[METADATA]}
    for extra, cells in [({}, None), (unused, {"enc-cell": kind, "dec-cell": kind})]:
        model = load_model(write_model(tmp_path, tensors | extra), cells=cells)
        assert model.tool == "amun"
        assert_holds(model, expected, marian.weights)
    message = refusal(model.path, cells={"dec-cell-2": "gru"})
    assert message == f"the configuration has dec-cell-2: gru, but the model's is {kind}"


@pytest.mark.sweep
def test_amun_and_marian_agree_from_a_zero_start(tmp_path):
    tensors = tensors_of("s2s-mlstm")
    tensors["decoder_ff_state_W"][:] = tensors["decoder_ff_state_b"][:] = 0
    marian = [-24.250824, -97.580170, -18.697796]  # Marian 1.12.42's scores with these tensors
    amun = load_model(write_model(tmp_path, in_amun_layout(tensors, apart=False)))
    np.testing.assert_allclose(forced_scores(amun), marian, atol=1e-4)


def test_an_lstm_encoder_alone_does_not_show_its_gate_order(tmp_path):
    lstm = in_amun_layout(tensors_of("s2s-lstm"), apart=True)
    encoder = {name: tensor for name, tensor in lstm.items() if name.startswith("encoder")}
    path = write_model(tmp_path, tensors_of("nematus-gru") | encoder)
    assert "supply Nematus' model.npz.json, or an amun.yml" in refusal(path)

    name, stored = "encoder/stacks/0/0/cells/0/input/bias", np.split(encoder["encoder_b"], 3)
    amun = load_model(path, cells={"enc-cell": "lstm"})
    np.testing.assert_equal(amun.weights[name][:20], stored[0])
    (tmp_path / "model.npz.json").write_text('{"dim": 20, "encoder": "lstm"}')
    np.testing.assert_equal(load_model(path).weights[name][:20], stored[1])


@pytest.mark.parametrize(
    "architecture",
    [
        *ARCHITECTURES.values(),
        tiny(enc_cell="mlstm", dec_cell="mlstm", dec_cell_2="gru", tied_embeddings_all=True),
        tiny(enc_cell_r="lstm", dec_cell="lstm", layer_normalization=True, right_left=True),
    ],
)
def test_saving_loses_nothing_and_is_deterministic(architecture, tmp_path):
    check_savable(architecture)
    weights = random_weights(architecture, seed=1)
    save_model(tmp_path / "a.npz", architecture, weights)
    model = load_model(tmp_path / "a.npz")
    assert_holds(model, architecture, weights)
    save_model(tmp_path / "b.npz", architecture, dict(reversed(model.weights.items())))
    assert (tmp_path / "a.npz").read_bytes() == (tmp_path / "b.npz").read_bytes()


@pytest.mark.parametrize("name", ["s2s-deep-alternating", "s2s-mlstm-ln", "s2s-ssru"])
def test_saved_tensors_are_the_ones_marian_wrote(name, tmp_path):
    model = zoo_model(name)
    save_model(tmp_path / "model.npz", model.architecture, model.weights)
    with np.load(tmp_path / "model.npz") as saved:
        np.testing.assert_equal(without(saved, METADATA), without(tensors_of(name), METADATA))


def test_the_mixed_decoder_is_saved_for_amun_and_versioned(tmp_path):
    architecture = ARCHITECTURES["mlstm-gru"]
    assert architecture.start_memory == "zero"
    assert architecture.decoder[0].cells == (Cell("mlstm"), Cell("gru", bias="recurrent"))
    save_model(tmp_path / "model.npz", architecture, random_weights(architecture))
    with np.load(tmp_path / "model.npz") as file:
        saved = dict(file)
    shapes = {"ff_logit_W": (8, 29), "decoder_bmu": (12,), "decoder_c_tt": (1,)}
    shapes |= {"decoder_U": (12, 48), "decoder_U_nl": (12, 24), "decoder_U_att": (24, 1)}
    assert {name: saved[name].shape for name in shapes} == shapes
    assert b"type: amun-layout" in saved[METADATA].tobytes()
    newer = with_options(saved, {"jaxnmt-format-version": 2})
    assert "version 2, newer than 1" in refusal(write_model(tmp_path, newer))


@pytest.mark.parametrize(
    ("architecture", "message"),
    [
        (tiny(dec_cell="mlstm", dec_cell_2="gru", dec_depth=2), "neither Marian's format nor"),
        (tiny(dec_cell="tanh", dec_cell_2="gru"), "neither Marian's format nor"),
        (dataclasses.replace(tiny(dec_cell="lstm"), start_memory="learned"), "only Nematus"),
        (tiny(enc_cell="mlstm", enc_cell_depth=2), "mlstm cells need an input"),
        (tiny(enc_cell="ssru"), "as wide as their state"),
        (tiny(enc_cell="ssru", dim_emb=12), "decoded but not trained"),
        (tiny(dim_vocabs=[20, 29], tied_embeddings_all=True), "tied embeddings need one shape"),
        (tiny(type="nematus", layer_normalization=True, dec_cell="lstm"), "needs dec-cell"),
        (tiny(type="nematus", layer_normalization=True, tied_embeddings_all=True), "tied source"),
    ],
)
def test_what_no_format_holds_is_refused(architecture, message):
    with pytest.raises(JaxnmtError, match=message):
        check_savable(architecture)


@pytest.mark.parametrize("bias", [np.full(29, np.nan), np.zeros(30), None])
def test_bad_weights_leave_the_earlier_model_alone(bias, tmp_path):
    weights = without(random_weights(ARCHITECTURES["gru"]), "output_bias")
    weights |= {} if bias is None else {"output_bias": bias}
    (tmp_path / "model.npz").write_bytes(b"earlier")
    with pytest.raises(JaxnmtError, match="weight 'output_bias'"):
        save_model(tmp_path / "model.npz", ARCHITECTURES["gru"], weights)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]


def test_marians_defaults():
    architecture = marian_architecture({"dim-vocabs": [7, 9]})
    assert architecture == tiny(dim_vocabs=[7, 9], dim_emb=512, dim_rnn=1024)
    assert architecture.decoder[0].cells == (Cell("gru"), Cell("gru", bias="recurrent"))
    with pytest.raises(JaxnmtError, match="option enc-cell must be one of gru, lstm"):
        tiny(enc_cell="GRU")
