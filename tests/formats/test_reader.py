"""Model files as people have them: odd arrays, wrong ones, and kinds that we do not run."""

import struct
import tracemalloc
import zipfile

import numpy as np
import pytest

from jaxnmt.formats import load_model, save_model
from tests.support.model_files import (
    METADATA,
    ZOO,
    assert_holds,
    assert_same,
    refusal,
    tensors_of,
    with_options,
    without,
    write_model,
)
from tests.support.random_models import random_weights, tiny
from tests.support.sweeps import swept

BIN = ZOO / "s2s-lstm/model.bin"


def converted(tensors, convert):
    return {name: x if name == METADATA else convert(x) for name, x in tensors.items()}


@pytest.mark.parametrize("name", ["s2s-lstm", "nematus-lstm"])
@pytest.mark.parametrize("dtype", [">f4", "<f2", "<f8"])
def test_any_float_type_order_and_compression(name, dtype, tmp_path):
    tensors = converted(tensors_of(name), lambda x: x.astype(np.float16).astype(np.float32))
    plain = load_model(write_model(tmp_path, tensors, options_from=name))
    odd = converted(tensors, lambda x: np.asfortranarray(x, dtype))
    assert_same(load_model(write_model(tmp_path, odd, save=np.savez_compressed)), plain)


@pytest.mark.sweep
def test_large_tensors_are_read_in_pieces_straight_into_place(tmp_path):
    architecture = tiny(dim_vocabs=[29, 50_000], dim_emb=128, dec_cell="lstm", dec_cell_2="gru")
    weights = random_weights(architecture)
    save_model(tmp_path / "model.npz", architecture, weights)
    tracemalloc.start()
    model = load_model(tmp_path / "model.npz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_holds(model, architecture, weights)
    assert peak < 1.3 * sum(weight.nbytes for weight in weights.values())


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was run",)


def test_training_state_is_skipped_and_pickles_never_run(tmp_path):
    trap = np.array([Trap()])
    extras = {"zipped_params": trap, "history_errs": trap, "uidx": 7, "special:notes": trap}
    tensors = tensors_of("nematus-gru") | extras | {"adam_Wemb_mean": np.full(3, np.nan)}
    model = load_model(write_model(tmp_path, tensors, options_from="nematus-gru"))
    assert_same(model, load_model(ZOO / "nematus-gru/model.npz"))
    assert "'ff_state_b' holds object" in refusal(
        write_model(tmp_path, tensors | {"ff_state_b": trap})
    )


@pytest.mark.parametrize(
    "model", swept(["amun-gru", "s2s-mlstm", "nematus-lstm"], but=["amun-gru"])
)
def test_every_missing_or_misshapen_tensor_is_named(model, tmp_path):
    tensors = without(tensors_of(model), "decoder_c_tt")
    for name in without(tensors, METADATA):
        path = write_model(tmp_path, without(tensors, name), options_from=model)
        assert refusal(path) == f"tensor {name!r} is missing"
        path = write_model(tmp_path, tensors | {name: np.repeat(tensors[name], 5, axis=0)})
        assert refusal(path).startswith(f"tensor {name!r} has shape")


@pytest.mark.parametrize(
    ("name", "tensor", "message"),
    [
        ("ff_state_b", np.full(20, np.nan), "holds NaN or infinite values"),
        ("ff_state_b", np.full(20, 1e300), "holds NaN or infinite values"),
        ("ff_state_b", np.zeros(20, np.int64), "holds int64 values, not floating point"),
        ("ff_state_b", np.zeros((2, 10)), "has shape [2, 10], not [1, 20]"),
        ("encoder_gamma1", np.ones(60), "is not used by this kind of model"),
    ],
)
def test_a_wrong_tensor_is_named(name, tensor, message, tmp_path):
    path = write_model(tmp_path, tensors_of("amun-gru") | {name: tensor})
    assert refusal(path) == f"tensor {name!r} {message}"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"type": "transformer-new"}, "'transformer-new' are not supported; use Marian itself"),
        ({"type": "multi-s2s"}, "multi-source models"),
        ({"type": "lm"}, "language models"),
        ({"type": "char-s2s"}, "models of type 'char-s2s'"),
        ({"lemma-dim-emb": 6}, "factored vocabularies"),
        ({"ulr": True}, "universal lexical representations"),
        ({"dim-vocabs": [53]}, "option dim-vocabs"),
        ({"dim-rnn": 2**30}, "has shape"),
        ({"dec-depth": 10**9}, "option dec-depth must be at most"),
    ],
)
def test_refused_by_metadata(options, message, tmp_path):
    assert message in refusal(write_model(tmp_path, with_options(tensors_of("s2s-gru"), options)))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("TransformerBatchEncoder->encoder->weight", "transformer-new"),
        ("encoder2_bi_W", "multi-source models"),
        ("decoder_ff_logit_l1_W0", "language models"),
        ("fusion_lm_v_g", "deep fusion"),
        ("decoder_2_U_att", "conditional deep decoders"),
        ("master_parameters", "optimizer's state"),
    ],
)
def test_refused_by_tensors(name, message, tmp_path):
    assert message in refusal(write_model(tmp_path, {name: np.zeros((2, 2))}))


@pytest.mark.parametrize("end", ["", ".index", ".meta", ".json", ".data-00000-of-00001"])
def test_tensorflow_checkpoints_by_any_of_their_names(end, tmp_path):
    for part in (".index", ".meta", ".json", ".data-00000-of-00001"):
        (tmp_path / f"model-8000{part}").write_bytes(b"{}")
    assert refusal(tmp_path / f"model-8000{end}").startswith("TensorFlow checkpoints")


def patched_bin(offset, value):
    data = BIN.read_bytes()
    return data[:offset] + struct.pack("<Q", value) + data[offset + 8 :]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "the file is empty"),
        (b"\x1f\x8b\x08", "gzip"),
        (b"version https://git-lfs", "Git LFS"),
        (b'{"dim": 20}', "name the file of its weights"),
        (b"models: [model.npz]", "not a model"),
        (patched_bin(0, 2), "encrypted"),
        (patched_bin(8, 2**60), "cut off or corrupt"),
        (patched_bin(24, 0x1801), "packed for one kind of CPU"),
        (patched_bin(24, 0x101), "packed for one kind of CPU"),
        (patched_bin(32, 2**40), "cut off or corrupt"),
        (BIN.read_bytes()[:-2000], "cut off or corrupt"),
        ((ZOO / "s2s-gru/model.npz").read_bytes()[:-2000], "cut off or corrupt"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else value,
)
def test_refused_by_content(data, message, tmp_path):
    (tmp_path / "model").write_bytes(data)
    assert message in refusal(tmp_path / "model")


def test_paths_that_are_not_files(tmp_path):
    assert "No such file" in refusal(tmp_path / "model.npz")
    assert "directory" in refusal(tmp_path)


def test_a_header_that_claims_too_much(tmp_path):
    path = write_model(tmp_path, without(tensors_of("amun-gru"), "Wemb"))
    with zipfile.ZipFile(path, "a") as archive, archive.open("Wemb.npy", "w") as member:
        header = {"descr": "<f4", "fortran_order": False, "shape": (2**40, 12)}
        np.lib.format.write_array_header_1_0(member, header)
    assert refusal(path).startswith("tensor 'Wemb' is cut off or corrupt")


def test_right_left_is_obeyed_where_the_file_is_silent(tmp_path, caplog):
    tensors = tensors_of("amun-gru")
    assert not load_model(write_model(tmp_path, tensors), right_left=True).architecture.right_left
    path = write_model(tmp_path, without(tensors, METADATA))
    assert load_model(path, right_left=True).architecture.right_left
    assert "no options" in caplog.text
    assert "left-right" not in caplog.text
    assert not load_model(path).architecture.right_left
    assert "is left-right (if not, give --right-left)" in caplog.text
