"""Files that earlier releases wrote still open, whole."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from decode.bulk.job import deciding_options, difference
from jaxnmt.cli import bulk_worker
from jaxnmt.cli.printing import Alignments
from jaxnmt.config.merging import Settings, settle
from jaxnmt.config.options import Options
from jaxnmt.formats import load_model
from tests.support import command
from tests.support.folders import ZOO
from train.loop import open_run
from train.options import parse_options

RELEASED = Path(__file__).with_name("released")
JOBS = json.loads((RELEASED / "bulk-jobs.json").read_text())


def training_records(log):
    return [x for x in map(json.loads, Path(log).read_text().splitlines()) if x["event"] == "train"]


def test_a_version_1_run_resumes_as_its_own_release_did(tmp_path, monkeypatch):
    shutil.copytree(RELEASED / "training-1", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    log = Path("model.npz.metrics.jsonl")
    before = log.read_text()
    with open_run(parse_options(["-c", "train.yml", "--after-batches", "8"])) as run:
        run.train()

    assert log.read_text().startswith(before)
    assert [x["batches"] for x in training_records(log)] == list(range(1, 9))
    ours, theirs = (load_model(Path(x)).weights for x in ("model.npz", "after-8-batches.npz"))
    assert ours.keys() == theirs.keys()
    for name, weight in theirs.items():
        np.testing.assert_allclose(ours[name], weight, atol=1e-4, err_msg=name)


def test_a_version_1_fine_tuning_resumes_as_its_own_release_did(tmp_path, monkeypatch):
    shutil.copytree(RELEASED / "fine-tuning-1", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    before = training_records("model.npz.metrics.jsonl")
    original = "--pretrained-model", str(ZOO / "hf-separate")
    with open_run(parse_options(["-c", "train.yml", *original, "--after-batches", "8"])) as run:
        run.train()

    ours, theirs = map(training_records, ("model.npz.metrics.jsonl", "after-8-batches.jsonl"))
    assert ours[:4] == before
    for measure in ("batches", "cross-entropy"):
        assert [x[measure] for x in ours] == pytest.approx([x[measure] for x in theirs], rel=1e-3)


@pytest.mark.parametrize("model", JOBS)
def test_a_bulk_job_is_the_job_that_it_was(model):
    settings = settle([RELEASED.parent / model], [], {"cpu_threads": 1})
    digest = bulk_worker.describe(bulk_worker.Order(model, settings, Alignments())).digest
    job = deciding_options(settings, Alignments()) | {"model": digest}
    assert difference(JOBS[model], job) is None


@pytest.mark.parametrize("folder", ["bulk-1", "bulk-transformer-1"])
def test_no_option_of_a_shard_is_forgotten(folder):
    """One that was renamed would no longer be compared."""
    header = (RELEASED / folder / "out.shards/00000000.shard").read_bytes().splitlines()[1]
    known = deciding_options(Settings(Options()), Alignments())
    assert json.loads(header)[1].keys() - known.keys() == {"shard_lines", "input", "model"}


def test_amuns_layout_of_version_1_scores_as_in_its_own_release():
    folder, text = RELEASED / "amun-layout-1", RELEASED / "training-1"
    vocabs, pairs = [text / "vocab.txt"] * 2, (text / "train.en", text / "train.de")
    scores = command.run("score", "-m", folder / "model.npz", "-v", *vocabs, "-t", *pairs).lines
    assert load_model(folder / "model.npz").description == "Amun (.npz)"
    np.testing.assert_allclose(np.float64(scores), np.loadtxt(folder / "scores.txt"), atol=1e-3)
