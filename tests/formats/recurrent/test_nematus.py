import json
import pickle
import shutil

import numpy as np
import pytest

from jaxnmt.formats import load_model
from tests.support.model_files import (
    SOURCES,
    TARGETS,
    ZOO,
    assert_same,
    forced_scores,
    refusal,
    tensors_of,
    write_model,
)
from tests.support.nematus_reference import Reference
from tests.support.sweeps import swept

NAMES = sorted(path.parent.name for path in ZOO.glob("*/model.npz.json"))

OLD_DROPOUT = {
    "use_dropout": True,
    "model_version": 0,
    "dropout_source": 0.1,
    "dropout_target": 0.15,
    "dropout_embedding": 0.2,
    "dropout_hidden": 0.3,
}
COMBINATIONS = {
    "deep-lstm-both-norms": {
        "encoder": "lstm",
        "decoder": "lstm_cond",
        "decoder_deep": "lstm",
        "enc_depth": 2,
        "enc_depth_bidirectional": 2,
        "enc_recurrence_transition_depth": 2,
        "dec_depth": 2,
        "dec_base_recurrence_transition_depth": 3,
        "dec_high_recurrence_transition_depth": 2,
        "layer_normalisation": True,
        "weight_normalisation": True,
    },
    "forward-top-deep-context-old-dropout-tied": {
        "enc_depth": 4,
        "enc_depth_bidirectional": 3,
        "dec_depth": 3,
        "dec_deep_context": True,
        "tie_encoder_decoder_embeddings": True,
        "tie_decoder_embeddings": True,
        **OLD_DROPOUT,
    },
    "factors-old-dropout-weight-norm-one-decoder-cell": {
        "factors": 2,
        "dim_per_factor": [3, 1],
        "decoder": "lstm_cond",
        "dec_base_recurrence_transition_depth": 1,
        "tie_decoder_embeddings": True,
        "weight_normalisation": True,
        **OLD_DROPOUT,
    },
}


def options_of(name):
    return json.loads((ZOO / name / "model.npz.json").read_text())


def write_options(folder, options):
    (folder / "model.npz.json").write_text(json.dumps(options))


@pytest.mark.parametrize("name", NAMES)
def test_the_reference_gives_nematus_scores(name):
    options = options_of(name)
    *sources, target = (json.loads((ZOO / name / x).read_bytes()) for x in options["dictionaries"])

    def ids(file, vocabularies, size):
        words = (ZOO / name / file).read_text("utf-8").splitlines()[0].split()
        found = np.array(
            [[v.get(x, 1) for v, x in zip(vocabularies, w.split("|"), strict=True)] for w in words]
        )
        return np.where(found < size, found, 1)

    score = Reference(options, tensors_of(name)).score(
        ids("input.txt", sources, options["n_words_src"]),
        ids("target.txt", [target], options["n_words"])[:, 0],
    )
    assert -score == pytest.approx(np.loadtxt(ZOO / name / "score.expected")[0], abs=1e-3)


@pytest.mark.parametrize("name", swept(COMBINATIONS, but=list(COMBINATIONS)[:1]))
def test_combinations_score_as_the_reference_does(name, tmp_path):
    sizes = {"dim": 5, "dim_word": 4, "dim_per_factor": [4], "n_words": 11, "n_words_src": 11}
    options = options_of("nematus-gru") | sizes | COMBINATIONS[name]
    sources = [[[word, 12 - word][: options["factors"]] for word in line] for line in SOURCES]
    reference = Reference(options, {}, np.random.default_rng(0))
    expected = [reference.score(*pair) for pair in zip(sources, TARGETS, strict=True)]

    path = write_model(tmp_path, reference.tensors)
    inferred = load_model(path)
    write_options(tmp_path, options)
    model = load_model(path)
    np.testing.assert_allclose(forced_scores(model, sources), expected, atol=1e-4)
    assert model.architecture.tie_output == options["tie_decoder_embeddings"]
    assert inferred.architecture == model.architecture


@pytest.mark.parametrize("name", sorted(set(NAMES) - {"nematus-old-dropout"}))
def test_without_options_the_tensors_tell(name, tmp_path, caplog):
    model = load_model(write_model(tmp_path, tensors_of(name)))
    assert_same(model, load_model(ZOO / name / "model.npz"))
    assert "no dropout scaling" in caplog.text


def test_options_from_2016_lack_most_keys(tmp_path):
    name = "nematus-old-dropout"
    options = {k: v for k, v in options_of(name).items() if "dropout" in k or k == "dim"}
    write_options(tmp_path, options | {"n_words": None})
    model = load_model(write_model(tmp_path, tensors_of(name)))
    assert_same(model, load_model(ZOO / name / "model.npz"))


@pytest.mark.parametrize("file", ["model.npz.pkl", "model.json"])
def test_other_options_files(file, tmp_path):
    name = "nematus-old-dropout"
    options = options_of(name)
    data = pickle.dumps(options, 0) if "pkl" in file else json.dumps(options).encode("utf-16")
    (tmp_path / file).write_bytes(data)
    model = load_model(write_model(tmp_path, tensors_of(name)))
    assert_same(model, load_model(ZOO / name / "model.npz"))


def test_a_pickle_of_options_runs_nothing(tmp_path):
    witness = tmp_path / "ran"
    (tmp_path / "model.npz.pkl").write_bytes(f"cos\nmkdir\np0\n(V{witness}\ntR.".encode())
    assert "os.mkdir" in refusal(write_model(tmp_path, tensors_of("nematus-gru")))
    assert not witness.exists()


def test_dictionaries_are_sought_as_written_then_near_the_model(tmp_path):
    (tmp_path / "data").mkdir()
    expected = [ZOO / "nematus-gru/vocab.src.json", tmp_path / "data/a.json", tmp_path / "b.json"]
    for path in expected[1:]:
        shutil.copy(expected[0], path)
    written = [str(expected[0]), "data/a.json", "/elsewhere/b.json", "lost.json"]
    write_options(tmp_path, options_of("nematus-factors") | {"dictionaries": written})
    model = load_model(write_model(tmp_path, tensors_of("nematus-factors")))
    assert model.tool == "nematus"
    assert list(map(str, model.vocabs)) == [*map(str, expected), "lost.json"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"deep_fusion_lm": "lm.npz"}, "deep fusion"),
        ({"dec_depth": 2, "decoder_deep": "gru_cond"}, "conditional deep decoders"),
        ({"state_size": 20, "embedding_size": 12}, "TensorFlow"),
        ({"dim": "20"}, "option dim must be a positive integer, not '20'"),
        ({"enc_depth": 10**9}, "option enc_depth must be at most"),
        ({"enc_depth": 2}, "'encoder_2_b' is missing"),
        ({"tie_decoder_embeddings": True}, "'ff_logit_W' is not used"),
        (OLD_DROPOUT | {"dropout_hidden": 1}, "option dropout_hidden"),
        ({"dictionaries": "vocab.json"}, "option dictionaries"),
    ],
)
def test_options_that_do_not_fit(changes, message, tmp_path):
    write_options(tmp_path, options_of("nematus-gru") | changes)
    assert message in refusal(write_model(tmp_path, tensors_of("nematus-gru")))


def test_a_zero_in_weight_normalisation_is_named(tmp_path):
    tensors = tensors_of("nematus-weightnorm")
    tensors["decoder_Wc_att_wns"][3] = 0
    assert "'decoder_Wc_att_wns'" in refusal(write_model(tmp_path, tensors))
