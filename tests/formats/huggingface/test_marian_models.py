"""Hugging Face's models. tests/decode/test_conformance.py checks their output."""

import dataclasses
import json
import struct

import ml_dtypes
import numpy as np
import pytest
from safetensors.numpy import load_file, save

from jaxnmt.errors import JaxnmtError
from jaxnmt.formats import check_savable, load_model, save_huggingface_model, save_model
from tests.support.containers import torch_file
from tests.support.model_files import TRANSFORMER_ZOO, assert_holds, assert_same, refusal, without
from tests.support.text import write

ORIGINAL = TRANSFORMER_ZOO / "hf-safetensors/model.safetensors"
TENSORS = load_file(ORIGINAL)
CONFIG = json.loads(ORIGINAL.with_name("config.json").read_text())
SHARED = TENSORS["model.shared.weight"]
WRITERS = {
    "safetensors": save,
    "zipped": torch_file,
    "legacy": lambda tensors: torch_file(tensors, legacy=True),
}
each_container = pytest.mark.parametrize("writer", WRITERS.values(), ids=WRITERS)


def stored(folder, tensors=TENSORS, writer=save, **config):
    write(folder, json.dumps(CONFIG | config), "config.json")
    return write(folder, writer(tensors), "weights")


def sinusoids(count, width, steps):
    angles = np.outer(np.arange(count), 10000.0 ** (-np.arange(width // 2) / steps))
    return np.hstack([np.sin(angles), np.cos(angles)]).astype(np.float32)


@each_container
@pytest.mark.parametrize("dtype", [np.float16, ml_dtypes.bfloat16])
def test_half_precision(writer, dtype, tmp_path):
    positions = {"model.encoder.embed_positions.weight": sinusoids(5000, 16, 8)}
    rounded = {name: x.astype(dtype) for name, x in (TENSORS | positions).items()}
    model = load_model(stored(tmp_path, rounded, writer))
    expected = load_model(ORIGINAL)
    weights = {name: x.astype(dtype).astype(np.float32) for name, x in expected.weights.items()}
    assert_holds(model, expected.architecture, weights)
    assert (model.tool, model.quantised) == ("huggingface", False)


def test_a_header_whose_length_reads_as_a_zips_magic(tmp_path):
    def padded(tensors):
        data = save(tensors)
        end = 8 + int.from_bytes(data[:8], "little")
        return struct.pack("<Q", 0x4B50) + data[8:end].ljust(0x4B50) + data[end:]

    assert_same(load_model(stored(tmp_path, writer=padded)), load_model(ORIGINAL))


@each_container
@pytest.mark.parametrize(
    "names",
    [["lm_head"], ["model.decoder.embed_tokens"], ["model.shared", "model.encoder.embed_tokens"]],
)
def test_a_tied_matrix_under_any_of_its_names(writer, names, tmp_path):
    tensors = without(TENSORS, "model.shared.weight") | {f"{x}.weight": SHARED for x in names}
    assert_same(load_model(stored(tmp_path, tensors, writer)), load_model(ORIGINAL))


def drifted(seed):
    noise = np.random.default_rng(seed).normal(0, SHARED.std(), SHARED.shape)
    return np.float32(SHARED + noise / 2)


def embeddings(model):
    """Of the source, the target and the output layer."""
    target = model.weights["target_embedding"]
    return [model.weights.get(f"{x}_embedding", target) for x in ("source", "target", "output")]


@each_container
@pytest.mark.parametrize("own", [(0, 1, 2), (0,), (1,), (2,)], ids=str)
def test_each_copy_that_has_drifted_is_used(writer, own, tmp_path, caplog):
    names = ["model.encoder.embed_tokens", "model.decoder.embed_tokens", "lm_head"]
    copies = {f"{names[index]}.weight": drifted(index) for index in own}
    model = load_model(stored(tmp_path, TENSORS | copies, writer))
    wanted = [drifted(index) if index in own else SHARED for index in range(3)]
    np.testing.assert_array_equal(embeddings(model), wanted)
    assert "WARNING" not in caplog.text
    saved = save_huggingface_model(tmp_path, model.architecture, model.weights)
    assert_same(load_model(saved), model)


@pytest.mark.parametrize(
    "stale", [drifted(0) - SHARED, 0 * SHARED, SHARED[1:]], ids=["noise", "zero", "misshapen"]
)
def test_an_unrelated_output_matrix_is_used_only_if_untied(stale, tmp_path, caplog):
    tensors = TENSORS | {"lm_head.weight": stale}
    assert_same(load_model(stored(tmp_path, tensors)), load_model(ORIGINAL))
    assert "lm_head.weight is unrelated to model.shared.weight" in caplog.text
    if stale.shape == SHARED.shape:
        model = load_model(stored(tmp_path, tensors, tie_word_embeddings=False))
        np.testing.assert_array_equal(embeddings(model), [SHARED, SHARED, stale])


def test_an_untied_output_must_be_stored_and_its_bias_need_not(tmp_path):
    path = stored(tmp_path, tie_word_embeddings=False)
    assert refusal(path) == "tensor 'lm_head.weight' is missing"
    model = load_model(stored(tmp_path, without(TENSORS, "final_logits_bias")))
    assert not model.weights["output_bias"].any()


@pytest.mark.parametrize("table", [sinusoids(512, 16, 7), sinusoids(512, 18, 9)])
def test_stored_positions_must_be_those_that_we_compute(table, tmp_path):
    name = "model.decoder.embed_positions.weight"
    assert refusal(stored(tmp_path, TENSORS | {name: table})).startswith(f"tensor {name!r}")


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("model_type", "bart", "type 'bart' are not supported, only marian, t5, m2m_100, mbart"),
        ("architectures", ["MarianForCausalLM"], "type 'MarianForCausalLM' are not supported"),
        ("normalize_before", True, "normalize_before: true is not supported"),
        ("static_position_embeddings", False, "static_position_embeddings: false is not"),
        ("activation_function", "mish", "activation_function: 'mish' is not supported"),
        ("decoder_start_token_id", 197, "decoder_start_token_id must be one of the 197"),
        ("decoder_attention_heads", 3, "a multiple of decoder_attention_heads"),
        ("encoder_layers", 4, "'model.encoder.layers.3.self_attn_layer_norm.weight' is missing"),
        ("encoder_layers", 2, "is not used"),
        ("vocab_size", 200, "'model.shared.weight' has shape [197, 16], not [200, 16]"),
    ],
)
def test_a_config_that_we_cannot_follow_or_that_does_not_fit(key, value, message, tmp_path):
    assert message in refusal(stored(tmp_path, **{key: value}))


def test_absent_keys_have_the_defaults_of_transformers(tmp_path):
    path = stored(tmp_path, activation_function=None, scale_embedding=None)
    architecture = load_model(path).architecture
    assert (architecture.activation, architecture.scale_embeddings) == ("gelu", False)


def test_the_generation_config_chooses_the_start(tmp_path):
    write(tmp_path, '{"decoder_start_token_id": 0}', "generation_config.json")
    assert load_model(stored(tmp_path)).architecture.start_word == 0


def test_a_missing_or_broken_config(tmp_path):
    path = write(tmp_path, ORIGINAL.read_bytes())
    assert "needs its config.json" in refusal(path)
    write(tmp_path, json.dumps(CONFIG)[:-9], "config.json")
    assert "config.json, line" in refusal(path)


@pytest.mark.parametrize("name", ["hf-big-float16", "hf-separate"])
def test_saving_gives_back_the_tensors_and_config_of_transformers(name, tmp_path):
    original = TRANSFORMER_ZOO / name / "model.safetensors"
    model = load_model(original)
    check_savable(model.architecture)
    path = save_huggingface_model(tmp_path, model.architecture, model.weights, original=original)
    np.testing.assert_equal(load_file(path), load_file(original))
    ours, theirs = (json.loads(x.with_name("config.json").read_text()) for x in (path, original))
    assert ours == theirs | {"dtype": "float32", "tie_word_embeddings": True}
    assert_same(load_model(path), model)


def test_neither_format_takes_the_others_network(tmp_path):
    model = load_model(ORIGINAL)
    with pytest.raises(JaxnmtError, match="Marian's format cannot hold"):
        save_model(tmp_path / "model.npz", model.architecture, model.weights)
    marians = dataclasses.replace(model.architecture, epsilon=1e-6)
    with pytest.raises(JaxnmtError, match="Hugging Face's format cannot hold"):
        save_huggingface_model(tmp_path, marians, model.weights)
    assert not list(tmp_path.iterdir())
