import json
import statistics

import pytest
from hypothesis import given
from hypothesis import strategies as st
from safetensors.numpy import load_file, save_file

from jaxnmt import Translator
from jaxnmt.config import hugging_face
from jaxnmt.config.merging import settle
from jaxnmt.errors import JaxnmtError
from jaxnmt.pipeline.searching import banned_classes
from tests.support.folders import HUB_ZOO, HUGGING_FACE, ZOO, copied, edit_json, lines, read
from tests.support.text import loaded_or_refused, seeded, write


@pytest.fixture
def folder(tmp_path):
    return copied(HUGGING_FACE, tmp_path)


def search(path, **keywords):
    return settle([path], [], keywords).options.search


def test_defaults_come_from_the_generation_config_or_else_the_config():
    for path, beam in ((HUGGING_FACE, 6), (ZOO / "hf-legacy-bin", 4)):
        found = search(path)
        assert (found.beam_size, found.normalize, found.allow_unk) == (beam, 1, True)
    found = search(HUGGING_FACE, beam_size=2, allow_unk=False)
    assert (found.beam_size, found.allow_unk) == (2, False)


@pytest.mark.parametrize(
    ("generation", "expected"),
    [
        ({}, {"beam_size": 1, "max_target_length": 0, "min_length": 0}),
        ({"max_length": 10}, {"max_target_length": 9}),
        ({"max_length": 10, "forced_eos_token_id": 0}, {"max_target_length": 8}),
        ({"max_length": 10, "max_new_tokens": 30}, {"max_target_length": 30}),
        ({"min_length": 4, "length_penalty": 0.6}, {"min_length": 3, "normalize": 0.6}),
        ({"min_new_tokens": 4, "num_beams": None}, {"min_length": 4, "beam_size": 1}),
        ({"no_repeat_ngram_size": 3}, {"no_repeat_ngram_size": 3}),
    ],
)
def test_its_settings_in_our_terms(generation, expected, folder, caplog):
    write(folder, json.dumps(generation), "generation_config.json")
    assert expected.items() <= vars(search(folder)).items()
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "generation", "expected"),
    [
        ("nllb", {}, (1, 198, 0)),
        ("m2m100", {"max_new_tokens": 30, "min_new_tokens": 4}, (5, 29, 3)),
        ("mbart50", {"min_length": 4}, (5, 197, 2)),
        ("t5", {}, (1, 0, 0)),
        ("t5", {"max_length": 20}, (1, 0, 0)),
    ],
)
def test_lengths_leave_out_the_language(name, generation, expected, tmp_path, caplog):
    folder = copied(HUB_ZOO / name, tmp_path)
    edit_json(folder / "generation_config.json", **generation)
    found = search(folder)
    assert (found.beam_size, found.max_target_length, found.min_length) == expected
    assert not caplog.text


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"repetition_penalty": 1.2, "do_sample": False}, "repetition_penalty"),
        ({"bad_words_ids": [[5, 6]]}, "bad_words_ids of several tokens"),
        ({"early_stopping": "never", "max_time": 2}, "early_stopping, max_time"),
        ({"of_a_later_release": 3}, "of_a_later_release"),
        ({"eos_token_id": [0, 7], "forced_bos_token_id": 0}, "eos_token_id, forced_bos_token_id"),
        ({"use_cache": True, "top_k": 50, "temperature": 1.0, "renormalize_logits": True}, None),
    ],
)
def test_what_the_search_does_not_follow_is_named(changes, named, folder, caplog):
    edit_json(folder / "generation_config.json", **changes)
    read(folder)
    assert [x.partition("not follow ")[2] for x in caplog.messages] == [named] * bool(named)


def test_renormalised_scores_are_those_of_a_model_without_the_banned_words(folder, tmp_path):
    """The most frequent word is banned, so that it matters."""
    sources = lines(folder / "input.txt")[:4]
    plain = Translator.load(folder, beam_size=2, normalize=0, no_spm_decode=True)
    word = statistics.mode(token for x in plain.translate(sources) for token in x.best.tokens)
    (banned,) = read(folder).target_vocabulary.ids([word])
    edit_json(folder / "generation_config.json", bad_words_ids=[[banned]], renormalize_logits=True)
    translator = Translator.load(folder, beam_size=2, normalize=0)

    other = copied(folder, tmp_path / "other")
    edit_json(other / "generation_config.json", renormalize_logits=False)
    weights = load_file(other / "model.safetensors")
    weights["final_logits_bias"][0, banned] = -1e4
    save_file(weights, other / "model.safetensors")
    expected = Translator.load(other, beam_size=2, normalize=0).translate(sources)
    for ours, theirs in zip(translator.translate(sources), expected, strict=True):
        assert (ours.text, ours.score) == (theirs.text, pytest.approx(theirs.score, abs=1e-4))
    assert translator.score(sources, sources)[0].score == plain.score(sources, sources)[0].score


@pytest.mark.parametrize("name", ["../model.safetensors", "/etc/hostname", "", 7])
def test_a_shard_must_be_beside_its_index(name, tmp_path):
    index = write(tmp_path, json.dumps({"weight_map": {"a": name}}), "index.json")
    with pytest.raises(JaxnmtError, match="not the name of a file beside it"):
        hugging_face.shards(index)


def test_single_bad_words_are_banned_and_the_unknown_word_is_not(folder):
    changes = {"bad_words_ids": [[196], [0], [5, 6], [999]], "suppress_tokens": [9]}
    edit_json(folder / "generation_config.json", **changes)
    banned = banned_classes(read(folder).target_vocabulary, settle([folder], [], {}).options)
    assert banned.nonzero()[0].tolist() == [9, 196]


def test_the_folder_may_be_named_by_its_weights_or_by_a_config(folder, tmp_path):
    config = write(tmp_path, f"relative-paths: true\nmodels: [{folder.name}]\n", "decoder.yml")
    expected = settle([folder], [], {})
    assert settle([folder / "model.safetensors"], [], {}) == settle([config], [], {}) == expected
    assert len(settle([folder, folder], [], {}).options.model.models) == 2


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("config.json", {"model_type": "bart"}, "is of type 'bart'"),
        ("config.json", {"model_type": None}, "names no model_type"),
        ("generation_config.json", {"num_beams": "four"}, "num_beams must be"),
        ("generation_config.json", {"bad_words_ids": [196]}, "bad_words_ids must be"),
        ("tokenizer_config.json", {"added_tokens_decoder": {"x": 1}}, "is damaged"),
    ],
)
def test_refusals(name, changes, cause, folder):
    edit_json(folder / name, **changes)
    with pytest.raises(JaxnmtError, match=f"{folder / name}.*{cause}"):
        read(folder)


@pytest.mark.parametrize("name", ["model.safetensors", "vocab.json", "source.spm", "target.spm"])
def test_a_missing_file_is_named(name, folder):
    (folder / name).unlink()
    with pytest.raises(JaxnmtError, match=name):
        read(folder)


KEYS = """num_beams max_length min_length length_penalty bad_words_ids suppress_tokens do_sample
    added_tokens_decoder separate_vocabs content special 7 additional_special_tokens
    tokenizer_class added_tokens""".split()  # noqa: SIM905
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(KEYS), inner),
    max_leaves=6,
)


@pytest.mark.sweep
@seeded(100)
@given(
    st.sampled_from(["marian", "m2m_100"]),
    st.sampled_from(
        [name for name in hugging_face.SIDE_FILES[1:] if "token" in name or "gen" in name]
    ),
    st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=2) | VALUES,
)
def test_any_json_is_read_or_refused(tmp_path, kind, name, value):
    write(tmp_path, json.dumps({"model_type": kind}), "config.json")
    write(tmp_path, "", "model.safetensors")
    path = write(tmp_path, json.dumps(value), name)
    loaded_or_refused(lambda _: (search(tmp_path), hugging_face.read_tokens(tmp_path)), path)
    path.unlink()
