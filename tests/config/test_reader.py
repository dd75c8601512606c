import json

import pytest
from hypothesis import given

from jaxnmt.config.reader import read_config
from jaxnmt.errors import JaxnmtError
from tests.support.text import ZOO, damaged, each_way_of_saving, loaded_or_refused, seeded, write

MARIAN = """\
relative_paths: yes
models: 010
vocabs: [no, /data/é.yml]
shortlist: [1e3, 50, '20', 0.1]
input: [stdin, prefix]
output: stdout
log: ""
weights: 1
beam_size: 4
maxi-batch-sort: none
something-new: {a: [1]}
"""
AMUN = """\
scorers:
  F1: {type: nematus2, path: b.npz, colour: red}
  F0: {type: Nematus, path: a.npz, enc-cell: mlstm, dec_cell_2: gru}
weights: {F1: 0.25, F0: 1}
source-vocab: [[words.json, tags.json]]
target-vocab: target.json
softmax-filter: [lex, 500]
max-length-multiple: 1.5
normalize: yes
bpe: [codes]
no-debpe: true
"""
SCORER = "scorers: {F0: {type: Nematus, path: m}}\n"


@each_way_of_saving
def test_marian(save, tmp_path):
    config = read_config(write(tmp_path, save(MARIAN)))
    assert config.tool == "marian"
    assert config.values == {
        "models": [f"{tmp_path}/010"],
        "vocabs": [f"{tmp_path}/no", "/data/é.yml"],
        "shortlist": [f"{tmp_path}/1e3", 50, 20, 0.1],
        "input": ["stdin", f"{tmp_path}/prefix"],
        "output": "stdout",
        "log": "",
        "weights": [1.0],
        "beam-size": 4,
        "maxi-batch-sort": "none",
        "something-new": {"a": [1]},
    }


def test_amun(tmp_path):
    config = read_config(write(tmp_path, AMUN))
    assert config.tool == "amun"
    assert config.values == {
        "feature-names": ["F0", "F1"],
        "models": ["a.npz", "b.npz"],
        "weights": [1.0, 0.25],
        "cells": [{"enc-cell": "mlstm", "dec-cell-2": "gru"}, {}],
        "scorers.F1.colour": "red",
        "vocabs": ["words.json", "tags.json", "target.json"],
        "shortlist": ["lex", 500],
        "max-length-factor": 1.5,
        "normalize": 1,
        "bpe": "codes",
        "no-debpe": True,
    }


def test_both_tools_name_the_same_files():
    amun, marian = (
        read_config(ZOO / "amun-config" / n).values for n in ("amun.yml", "decoder.yml")
    )
    assert amun["models"] == marian["models"] == [str(ZOO / "amun-config/model.npz")]
    assert amun["vocabs"] == marian["vocabs"]
    assert amun["bpe"] == str(ZOO / "amun-config/bpe.codes")


def test_json_and_the_relative_paths_flag(tmp_path):
    path = write(tmp_path, json.dumps({"model": 1.50, "vocabs": None}))
    assert read_config(path).values == {"model": "1.5", "vocabs": []}
    assert read_config(path, relative_paths=True).values["model"] == f"{tmp_path}/1.5"


def test_one_amun_vocabulary_keeps_its_name(tmp_path):
    assert read_config(write(tmp_path, "source-vocab: s")).values == {"source-vocab": ["s"]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "must be a mapping"),
        ("- a", "must be a mapping"),
        ("a: 1\n b: 2", "line 2"),
        ("beam-size: 1\nbeam-size: 2", "line 2.*twice"),
        ("beam-size: 1\nbeam_size: 2", "'beam-size' appears twice"),
        ("models: [[a]]", "models: expected a file name"),
        ("output: {a: b}", "output: expected a file name"),
        ("weights: [heavy]", "weights: expected a number"),
        ("shortlist: [lex, many]", "shortlist: expected a number"),
        ("normalize: 0,6", "normalize: expected a number"),
        ("relative-paths: perhaps", "relative-paths: expected true or false"),
        ("scorers: [F0]", "scorers must map"),
        ("scorers: {F0: {type: Nematus}}", "'F0' needs a path"),
        ("scorers: {LM: {type: KenLM, path: m}}", "KenLM"),
        ("scorers: {F0: {type: Nematus, path: m, tab: 1}}", "multi-source"),
        ("scorers: {F0: {type: Nematus, path: m, enc-cell: [a]}}", "enc-cell"),
        (SCORER + "source-vocab: [a, b]", "multi-source"),
        (SCORER + "weights: {F1: 1}", "one entry for each"),
        (SCORER + "normalize: 0.6", "normalize: expected true or false"),
        (SCORER + "models: [m]", "models is given both"),
    ],
)
def test_refusals(text, cause, tmp_path):
    with pytest.raises(JaxnmtError, match=f"file.*{cause}"):
        read_config(write(tmp_path, text))


@pytest.mark.sweep
@seeded(400)
@given(damaged([MARIAN.encode(), AMUN.encode(), AMUN.encode("utf-16")]))
def test_a_damaged_config_loads_or_is_refused(tmp_path, data):
    if config := loaded_or_refused(read_config, write(tmp_path, data)):
        assert all(type(model) is str for model in config.values.get("models", []))
