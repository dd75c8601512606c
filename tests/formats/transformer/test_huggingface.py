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


@each_container
def test_tied_copies_that_differ(writer, tmp_path, caplog):
    other = SHARED.copy()
    other[-1, -1] += 1
    path = stored(tmp_path, TENSORS | {"model.decoder.embed_tokens.weight": other}, writer)
    assert "embed_tokens.weight' to 'model.shared.weight', but they differ" in refusal(path)

    model = load_model(stored(tmp_path, TENSORS | {"lm_head.weight": other}, writer))
    assert "lm_head.weight" in caplog.text
    np.testing.assert_array_equal(model.weights[model.architecture.output_embedding], other)
    np.testing.assert_array_equal(model.weights["target_embedding"], SHARED)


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
        ("model_type", "m2m_100", "type 'm2m_100' are not supported, only MarianMTModel"),
        ("architectures", ["MarianForCausalLM"], "type 'MarianForCausalLM' are not supported"),
        ("normalize_before", True, "normalize_before: true is not supported"),
        ("static_position_embeddings", False, "static_position_embeddings: false is not"),
        ("activation_function", "gelu_new", "activation_function: 'gelu_new' is not supported"),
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
