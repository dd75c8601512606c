"""Files that earlier releases wrote still open, whole."""

import json
import shutil
from pathlib import Path

import numpy as np

from jaxnmt.formats import load_model
from tests.support import command
from train.loop import open_run
from train.options import parse_options

RELEASED = Path(__file__).with_name("released")


def test_a_version_1_run_resumes_as_its_own_release_did(tmp_path, monkeypatch, quick_compiler):
    shutil.copytree(RELEASED / "training-1", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    log = Path("model.npz.metrics.jsonl")
    before = log.read_text()
    with open_run(parse_options(["-c", "train.yml", "--after-batches", "8"])) as run:
        run.train()

    assert log.read_text().startswith(before)
    records = map(json.loads, log.read_text().splitlines())
    assert [x["batches"] for x in records if x["event"] == "train"] == list(range(1, 9))
    ours, theirs = (load_model(Path(x)).weights for x in ("model.npz", "after-8-batches.npz"))
    assert ours.keys() == theirs.keys()
    for name, weight in theirs.items():
        np.testing.assert_allclose(ours[name], weight, atol=1e-4, err_msg=name)


def test_amuns_layout_of_version_1_scores_as_in_its_own_release(quick_compiler):
    folder, text = RELEASED / "amun-layout-1", RELEASED / "training-1"
    vocabs, pairs = [text / "vocab.txt"] * 2, (text / "train.en", text / "train.de")
    scores = command.run("score", "-m", folder / "model.npz", "-v", *vocabs, "-t", *pairs).lines
    assert load_model(folder / "model.npz").description == "Amun (.npz)"
    np.testing.assert_allclose(np.float64(scores), np.loadtxt(folder / "scores.txt"), atol=1e-3)
