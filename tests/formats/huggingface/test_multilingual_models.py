"""T5, M2M-100 and mBART, and weights in shards. tests/decode/test_conformance.py checks output."""

import itertools
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from safetensors.numpy import load_file, save_file

from jaxnmt.config.hugging_face import weights_in
from jaxnmt.errors import JaxnmtError
from jaxnmt.formats import check_savable, load_model, save_huggingface_model
from jaxnmt.formats.weight_map import Unread
from tests.support.containers import torch_file
from tests.support.folders import HUB_ZOO, copied, edit_json
from tests.support.model_files import assert_same, refusal, without


def changed(name, tmp_path, tensors=lambda stored: stored, **config):
    path = copied(HUB_ZOO / name, tmp_path) / "model.safetensors"
    save_file(tensors(load_file(path)), path)
    edit_json(path.with_name("config.json"), **config)
    return path


def original(name):
    return load_model(weights_in(HUB_ZOO / name))


@pytest.mark.parametrize(
    ("config", "activation"),
    [
        ({"feed_forward_proj": "gated-gelu", "dense_act_fn": None}, "gelu-tanh"),
        ({"feed_forward_proj": "gated-silu", "dense_act_fn": None, "is_gated_act": None}, "swish"),
        ({"feed_forward_proj": "gelu", "dense_act_fn": None}, "gelu"),  # and is_gated_act stands
        ({"dense_act_fn": "relu"}, "relu"),
    ],
)
def test_t5s_derived_settings_count_where_they_are_written(config, activation, tmp_path):
    model = load_model(changed("t5-gated", tmp_path, **config))
    assert (model.architecture.activation, model.architecture.gated) == (activation, True)
    assert_same(
        load_model(save_huggingface_model(tmp_path, model.architecture, model.weights)), model
    )


def test_an_untied_t5_as_transformers_5_describes_it(tmp_path):
    path = changed("t5-gated", tmp_path, tie_word_embeddings=True, scale_decoder_outputs=False)
    assert_same(load_model(path), original("t5-gated"))


def test_a_network_that_transformers_4_would_misread_is_not_saved(tmp_path):
    architecture = load_model(changed("t5", tmp_path, scale_decoder_outputs=False)).architecture
    assert (architecture.tie_output, architecture.scale_output) == (True, False)
    with pytest.raises(JaxnmtError, match="neither Marian's format nor Hugging Face's"):
        check_savable(architecture)


@pytest.mark.parametrize(
    ("name", "config", "extra"),
    [
        ("t5", {"architectures": ["T5WithLMHeadModel"]}, "lm_head.weight"),
        ("nllb", {}, "model.decoder.embed_positions.weights"),
        ("mbart50", {"normalize_before": False}, "lm_head.weight"),
    ],
)
def test_what_old_uploads_have_changes_nothing(name, config, extra, tmp_path):
    a = (wanted := original(name)).architecture
    noise = np.random.default_rng(0).normal(size=(a.target_vocab_size, a.width)).astype("f4")
    path = changed(name, tmp_path, lambda stored: stored | {extra: noise}, **config)
    assert_same(load_model(path), wanted)


@pytest.mark.parametrize(
    ("name", "key", "value", "message"),
    [
        ("t5", "architectures", ["T5EncoderModel"], "type 'T5EncoderModel' are not supported"),
        ("t5", "feed_forward_proj", "gated-mish", "'mish' is not supported"),
        ("t5", "feed_forward_proj", 3, "feed_forward_proj must be text"),
        ("t5", "relative_attention_num_buckets", 2, "must be at least 4"),
        ("t5", "relative_attention_max_distance", 16, "must be over half of"),
        ("t5", "d_kv", 4, "SelfAttention.q.weight' has shape [32, 32], not [16, 32]"),
        ("nllb", "pad_token_id", 2, "must be other than pad_token_id"),
        ("nllb", "tie_encoder_decoder", True, "tie_encoder_decoder: true is not supported"),
        ("mbart50", "max_position_embeddings", 512, "has shape [258, 32], not [514, 32]"),
    ],
)
def test_a_config_that_we_cannot_follow_or_that_does_not_fit(name, key, value, message, tmp_path):
    assert message in refusal(changed(name, tmp_path, **{key: value}))


@pytest.mark.parametrize("name", ["t5", "nllb", "mbart50"])
def test_saving_gives_back_the_tensors_and_settings_of_transformers(name, tmp_path):
    model = original(name)
    path = save_huggingface_model(tmp_path, model.architecture, model.weights, original=model.path)
    stray = "decoder.block.0.layer.1.EncDecAttention.relative_attention_bias.weight"
    np.testing.assert_equal(load_file(path), without(load_file(model.path), stray))
    ours, theirs = (json.loads(x.with_name("config.json").read_text()) for x in (path, model.path))
    assert ours.items() >= theirs.items()
    assert_same(load_model(path), model)


def test_beside_an_untied_output_each_side_gets_a_copy_of_the_embedding(tmp_path):
    def with_head(stored):
        return stored | {"lm_head.weight": -stored["model.shared.weight"]}

    model = load_model(changed("nllb", tmp_path, with_head, tie_word_embeddings=False))
    path = save_huggingface_model(tmp_path, model.architecture, model.weights)
    assert {f"model.{x}.embed_tokens.weight" for x in ("encoder", "decoder")} < {*load_file(path)}
    assert_same(load_model(path), model)


@pytest.fixture
def index(tmp_path):
    """Of NLLB's tensors in two of PyTorch's files."""
    folder, places = copied(HUB_ZOO / "nllb", tmp_path), {}
    tensors = list(load_file(folder / "model.safetensors").items())
    for number in (0, 1):
        (folder / f"{number}.bin").write_bytes(torch_file(dict(tensors[number::2])))
        places |= {name: f"{number}.bin" for name, _ in tensors[number::2]}
    path = folder / "pytorch_model.bin.index.json"
    path.write_text(json.dumps({"weight_map": places}))
    return path


def test_a_fault_in_a_shard_is_named(index):
    assert_same(load_model(index), original("nllb"))
    first, second = index.with_name("0.bin"), index.with_name("1.bin")
    second.write_bytes(first.read_bytes())
    assert refusal(index).endswith("is missing from 1.bin")
    second.write_bytes(first.read_bytes()[:-99])
    assert refusal(index).startswith("1.bin: the file is cut off")
    second.unlink()
    assert "1.bin" in refusal(index)


@pytest.mark.parametrize(("most", "patience"), [(4000, 1000), (10**9, 20)])
def test_a_large_model_is_read_as_it_is_asked_for(index, most, patience, monkeypatch):
    monkeypatch.setattr("jaxnmt.formats.weight_map._MOST_READ_AHEAD", most)
    asked = itertools.count()
    weights = load_model(index, compact=True, enough=lambda: next(asked) > patience).weights
    unread = {name: x for name, x in weights.items() if isinstance(x, Unread)}
    assert len(weights) > len(unread) > 20
    with ThreadPoolExecutor(4) as pool:
        weights |= zip(unread, pool.map(lambda x: x.read(), unread.values()), strict=True)
    np.testing.assert_equal(weights, original("nllb").weights)


def test_a_fault_that_is_read_late_is_named_all_the_same(monkeypatch, tmp_path):
    monkeypatch.setattr("jaxnmt.formats.weight_map._MOST_READ_AHEAD", 0)
    path = changed("t5", tmp_path, lambda x: x | {"shared.weight": x["shared.weight"] * np.nan})
    weight = load_model(path, compact=True).weights["target_embedding"]
    with pytest.raises(JaxnmtError, match=r"safetensors: tensor 'shared\.weight' holds NaN"):
        weight.read()
