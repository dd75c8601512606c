"""Whole runs on a toy task: spell out a number's digits in another language, backwards."""

import gzip
import importlib.util
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxnmt import JaxnmtError, Translator
from train.loop import open_run
from train.options import parse_options

ENGLISH = ["one", "two", "three", "four", "five", "six", "seven", "eight"]
GERMAN = ["eins", "zwei", "drei", "vier", "fünf", "sechs", "sieben", "acht"]
TOY = "--dim-emb 32 --dim-rnn 32 --mini-batch-words 160 --batch-shapes 1 --lr-warmup 20 -l 0.01"
# The cell that compiles soonest, for tests that need not learn.
PLAIN = "--enc-cell tanh --dec-cell tanh --valid-metrics cross-entropy --disp-freq 1"
SHORT = f"-c demo {PLAIN} --after-epochs 2 --keep-best --save-freq 7"
ON_TWO = f"{SHORT} --cpu-threads 2"


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    directory, rng = tmp_path_factory.mktemp("data"), np.random.default_rng(0)
    numbers = list({tuple(rng.integers(8, size=rng.integers(2, 6))): 0 for _ in range(2000)})
    for name, part in (("valid", numbers[-50:]), ("train", numbers[:-50]), ("few", numbers[:9])):
        source = "".join(" ".join(ENGLISH[digit] for digit in x) + "\n" for x in part)
        target = "".join(" ".join(GERMAN[digit] for digit in x[::-1]) + "\n" for x in part)
        (directory / f"{name}.en").write_text(source)
        (directory / f"{name}.de").write_bytes(gzip.compress(target.encode()))
    return directory


def arguments(data, directory, flags, train="train"):
    sets = [data / f"{name}.{side}" for name in (train, "valid") for side in ("en", "de")]
    paths = ["-t", *sets[:2], "--valid-sets", *sets[2:], "-m", directory / "model.npz"]
    return [*map(str, paths), *TOY.split(), *flags.split()]


def train(*where, **how):
    with open_run(parse_options(arguments(*where, **how))) as run:
        run.train()


def start(data, *where, **how):
    """The command, in a process of its own. Such processes share what they compile."""
    settings = {
        "JAX_COMPILATION_CACHE_DIR": str(data / "compiled"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    return subprocess.Popen(
        [sys.executable, "-m", "train.main", *arguments(data, *where, **how)],
        cwd=Path(__file__).parents[2],
        env=os.environ | settings,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process, status=0):
    _, log = process.communicate(timeout=300)
    assert process.returncode == status, log
    return log


def metrics(directory, event):
    """The records of one kind, without their timings."""
    records = map(json.loads, (directory / "model.npz.metrics.jsonl").read_text().splitlines())
    return [record | {"seconds": 0} for record in records if record.pop("event") == event]


def contents(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


@pytest.fixture(scope="module")
def gru(data, tmp_path_factory):
    directory = tmp_path_factory.mktemp("gru")
    flags = f"-c gru -e 12 --valid-freq 250 --keep-best --plot {directory / 'curves.svg'}"
    train(data, directory, flags)
    return directory


@pytest.fixture
def mlstm(data, tmp_path, real_compiler):
    train(data, tmp_path, "-c mlstm -e 12 --valid-freq 1000 --valid-metrics bleu")
    return tmp_path


@pytest.fixture(scope="module")
def all_mlstm(data, tmp_path_factory):
    """Untied, with a vocabulary for each side, and only half trained."""
    directory = tmp_path_factory.mktemp("all-mlstm")
    flags = f"--enc-cell mlstm --dec-cell mlstm -v {directory}/en.spm {directory}/de.spm"
    train(data, directory, f"{flags} -e 2 --valid-freq 1000 --valid-metrics bleu")
    return directory


@pytest.mark.sweep
@pytest.mark.parametrize("system", ["gru", "mlstm"])
def test_both_systems_learn_the_task(system, data, request):
    directory = request.getfixturevalue(system)
    sources = (data / "valid.en").read_text().splitlines()
    targets = gzip.decompress((data / "valid.de").read_bytes()).decode().splitlines()
    results = Translator.load(directory / "model.npz.decoder.yml").translate(sources)
    assert sum(x.text == target for x, target in zip(results, targets, strict=True)) >= 49
    assert metrics(directory, "valid")[-1]["bleu"] > 97


def test_validation_cross_entropy_is_the_decoders_score(gru, data):
    sources = (data / "valid.en").read_text().splitlines()
    targets = gzip.decompress((data / "valid.de").read_bytes()).decode().splitlines()
    best = Translator.load(gru / "model.npz.best-cross-entropy.npz.decoder.yml")
    results = best.score(sources, targets)
    per_word = -sum(x.score for x in results) / sum(len(x.best.tokens) + 1 for x in results)
    lowest = min(record["cross-entropy"] for record in metrics(gru, "valid"))
    assert lowest == pytest.approx(per_word, abs=1e-4)


def test_the_curves_are_drawn(gru):
    picture = (gru / "curves.svg").read_text()
    assert all(label in picture for label in ("training", "validation", "BLEU"))


@pytest.mark.skipif(not importlib.util.find_spec("pymarian"), reason="needs pymarian")
@pytest.mark.parametrize("system", ["gru", "all_mlstm"])
@pytest.mark.sweep
def test_marian_decodes_our_models_as_we_do(system, data, request):
    config = request.getfixturevalue(system) / "model.npz.decoder.yml"
    marian = [sys.executable, "-m", "pymarian", "decode", "--cpu-threads", "1", "--n-best"]
    done = subprocess.run(
        [*marian, "-c", config, "-i", data / "valid.en"], capture_output=True, check=True
    )
    theirs = [line.split(" ||| ") for line in done.stdout.decode().splitlines()]
    sources = (data / "valid.en").read_text().splitlines()
    ours = [x for r in Translator.load(config, n_best=True).translate(sources) for x in r.n_best]
    assert [x.text for x in ours] == [fields[1] for fields in theirs]
    assert [x.score for x in ours] == pytest.approx([float(f[-1]) for f in theirs], abs=1e-4)


def strike(process, batch, blow, status):
    next(line for line in process.stderr if f"batch {batch}:" in line)
    process.send_signal(blow)
    return finish(process, status)


@pytest.fixture(scope="module")
def stopped(data, tmp_path_factory):
    """A run's directory after SIGTERM, and the end of its log."""
    directory = tmp_path_factory.mktemp("stopped")
    return directory, strike(start(data, directory, ON_TWO), 3, signal.SIGTERM, 143)


def test_a_signal_saves_the_run(stopped):
    directory, log = stopped
    assert f"Saved at batch {metrics(directory, 'train')[-1]['batches']}." in log


@pytest.mark.sweep
def test_a_killed_run_resumes_to_the_same_bytes(data, tmp_path):
    unbroken, broken = tmp_path / "unbroken", tmp_path / "broken"
    finish(start(data, unbroken, ON_TWO))
    strike(start(data, broken, ON_TWO), 17, signal.SIGKILL, -9)
    assert "Saved at batch" in strike(start(data, broken, ON_TWO), 35, signal.SIGTERM, 143)
    assert "Resuming" in finish(start(data, broken, ON_TWO))

    for name in ("model.npz", "model.npz.best-cross-entropy.npz"):
        assert (broken / name).read_bytes() == (unbroken / name).read_bytes()
    for event in ("train", "valid"):
        assert metrics(broken, event) == metrics(unbroken, event)


@pytest.mark.sweep
def test_devices_share_a_batch_without_changing_the_result(data, tmp_path):
    # Each batch is the whole corpus, which does not divide evenly.
    flags = f"{PLAIN} --dropout 0 -e 3 --mini-batch-words 400"
    one, two = tmp_path / "one", tmp_path / "two"
    finish(start(data, one, flags, train="few"))
    assert "on 2 x cpu" in finish(start(data, two, f"{flags} --cpu-threads 2", train="few"))
    for event in ("train", "valid"):
        assert len(metrics(one, event)) == 3
        assert metrics(two, event) == [pytest.approx(x, rel=1e-4) for x in metrics(one, event)]


@pytest.mark.sweep
def test_training_works_in_jaxs_64_bit_mode(data, tmp_path):
    with jax.enable_x64():
        train(data, tmp_path, f"{PLAIN} --dropout 0 -e 5 --mini-batch-words 400", train="few")
    first, *_, last = metrics(tmp_path, "train")
    assert last["cross-entropy"] < first["cross-entropy"]


@pytest.mark.parametrize(
    ("flags", "corpus", "message"),
    [
        ("--dropout 0.3", "train", r"differs in dropout \(0.15, not 0.3\)"),
        ("", "few", "differs in the content of train-sets"),
        ("-v {other}/model.npz.spm {other}/model.npz.spm", "train", "the content of vocabs"),
    ],
)
def test_another_run_is_refused_and_changes_nothing(flags, corpus, message, gru, data, tmp_path):
    (tmp_path / "model.npz.spm").write_text("</s>\n<unk>\none\n")
    before = contents(gru)
    with pytest.raises(JaxnmtError, match=message):
        train(data, gru, f"-c gru --keep-best {flags.format(other=tmp_path)}", train=corpus)
    assert contents(gru) == before


def test_a_finished_run_is_left_alone_and_holds_its_lock(gru, data):
    before = contents(gru)
    with open_run(parse_options(arguments(data, gru, "-c gru --keep-best"))) as run:
        with pytest.raises(JaxnmtError, match="another process is training"):
            train(data, gru, "-c gru --keep-best")
        run.train()
    assert contents(gru) == before


def test_a_model_without_a_checkpoint_is_never_replaced(data, tmp_path):
    (tmp_path / "model.npz").write_text("precious")
    with pytest.raises(JaxnmtError, match=r"model\.npz exists"):
        train(data, tmp_path, SHORT)
    assert contents(tmp_path) == {"model.npz": b"precious"}


def test_a_start_that_fails_leaves_nothing(data, tmp_path):
    (tmp_path / "notes").write_text("precious")
    with pytest.raises(JaxnmtError, match="no pair is left"):
        train(data, tmp_path / "new" / "run", f"{SHORT} --max-length 2", train="few")
    with pytest.raises(JaxnmtError, match="no pair is left"):
        train(data, tmp_path, f"{SHORT} --max-length 2", train="few")
    assert contents(tmp_path) == {"notes": b"precious"}


@pytest.mark.sweep
def test_the_log_shows_a_name_as_text(data, tmp_path):
    log = finish(start(data, tmp_path / "a\x1b[2J\nb", f"{SHORT} --max-length 2"), status=1)
    assert "a\\x1b[2J\\nb/model.npz.spm" in log
    assert "\x1b" not in log


@pytest.mark.sweep
def test_a_nan_loss_stops_the_run_and_spares_the_model(stopped, data, tmp_path):
    sound, _ = stopped
    shutil.copytree(sound, tmp_path, dirs_exist_ok=True)
    arrays = dict(np.load(tmp_path / "model.npz.checkpoint.npz"))
    arrays["arr_1"][:] = np.nan
    np.savez(tmp_path / "model.npz.checkpoint.npz", **arrays)
    log = finish(start(data, tmp_path, f"{ON_TWO} -e 4"), status=1)
    assert "error: the loss is NaN" in log.splitlines()[-1]
    assert "Traceback" not in log
    assert (tmp_path / "model.npz").read_bytes() == (sound / "model.npz").read_bytes()
