"""Runs that start from the zoo's models."""

import json
import logging
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

from jaxnmt import JaxnmtError, Translator
from jaxnmt.formats import load_model
from tests.support.sweeps import swept
from train.learner import Learner
from train.loop import open_run
from train.options import parse_options
from train.origin import from_pretrained
from train.progress import Progress

TESTS = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO, "train")


def fetch(name):
    """Copies a zoo's folder to `original`."""
    [folder] = TESTS.glob(f"zoo*/{name}")
    shutil.copytree(folder, "original")


def lines(name, count=6):
    return Path("original", name).read_text().splitlines()[:count]


def write_pairs(sources, targets):
    Path("my.tsv").write_text("".join(f"{x}\t{y}\n" for x, y in zip(sources, targets, strict=True)))


def options(flags="", entry=""):
    usual = f"--pretrained-model original/{entry} -t my.tsv -m run/model.npz --batch-shapes 1"
    return parse_options(shlex.split(f"{usual} {flags}"))


def fine_tune(*arguments, **how):
    with open_run(options(*arguments)) as run:
        run.train(**how)


def validations(directory="run"):
    log = Path(directory, "model.npz.metrics.jsonl").read_text().splitlines()
    return [record for record in map(json.loads, log) if record["event"] == "valid"]


def contents(directory):
    files = (path for path in Path(directory).rglob("*") if path.is_file())
    return {path.relative_to(directory): path.read_bytes() for path in files}


ORIGINALS = [
    ("amun-config", "amun.yml", "input.txt", "target.txt"),
    ("s2s-right-left", "model.npz", "input.txt", "target.txt"),
    ("nematus-gru", "model.npz", "input.txt", "target.txt"),
    ("student-ssru", "decoder-bin.yml", "input.txt", "target.txt"),
    ("opus-mt", "", "input.raw.txt", "raw-text.expected"),
    ("hf-fine-tuned", "", "input.txt", "greedy.expected"),
]


@pytest.mark.parametrize(("name", "entry", "source", "target"), swept(ORIGINALS, but=ORIGINALS[:1]))
def test_a_run_starts_as_the_original_and_stands_alone(name, entry, source, target, monkeypatch):
    fetch(name)
    sources, targets = lines(source), lines(target)
    write_pairs(sources, targets)
    wanted = Translator.load(Path("original", entry)).score(sources, targets)
    untouched = contents("original")

    monkeypatch.setattr(Progress, "reason_to_stop", lambda *_: "no update is wanted")
    fine_tune("--valid-sets my.tsv --valid-metrics cross-entropy", entry)
    per_word = -sum(x.score for x in wanted) / sum(len(x.best.tokens) + 1 for x in wanted)
    assert validations()[0]["cross-entropy"] == pytest.approx(per_word, rel=1e-5)
    assert contents("original") == untouched

    shutil.rmtree("original")
    shutil.move("run", "elsewhere")
    found = Translator.load("elsewhere/model.npz.decoder.yml").score(sources, targets)
    assert [x.text for x in found] == [x.text for x in wanted]
    assert [x.score for x in found] == pytest.approx([x.score for x in wanted], rel=1e-5)
    assert Path("elsewhere/model.npz.hf/config.json").exists() == name.startswith("hf")


def test_it_learns_reports_and_resumes(caplog, monkeypatch):
    learners = {}  # one will do for all of these runs, and it compiles once
    monkeypatch.setattr("train.loop.Learner", lambda *x: learners.setdefault(x[0], Learner(*x)))
    fetch("student-ssru")
    sources = lines("input.txt", 12)
    answer = lines("target.txt")[0].split()[0]
    write_pairs(sources, [answer] * 12)
    flags = "-e 30 -l 0.01 --valid-freq 30 --held-out 0.2 --valid-metrics cross-entropy -b 1"
    fine_tune(f'{flags} -m "my run/model.npz"')

    before, after = validations("my run")
    assert (before["batches"], after["batches"]) == (0, 30)
    scores = f"{before['cross-entropy']:.3f} before, {after['cross-entropy']:.3f} after"
    assert f"Validation cross-entropy: {scores}" in caplog.messages
    assert "Holding out 2 pairs to validate on" in caplog.messages
    config = shlex.split(caplog.messages[-1])[-1]
    assert {result.text for result in Translator.load(config).translate(sources)} == {answer}

    fine_tune(flags, interrupted=lambda: True)
    fine_tune(flags)
    assert validations() == [before, after]
    assert Path("run/model.npz").read_bytes() == Path("my run/model.npz").read_bytes()

    shutil.copy("run/model.npz", "original/model.npz")
    with pytest.raises(JaxnmtError, match="differs in the content of pretrained-model"):
        fine_tune(flags)


@pytest.mark.sweep
def test_a_hugging_face_model_is_trained_into_a_folder():
    fetch("hf-separate")
    write_pairs(lines("input.txt"), lines("greedy.expected"))
    fine_tune("-e 1 --held-out 0")
    before, after = (
        load_model(Path(x, "model.safetensors")) for x in ("original", "run/model.npz.hf")
    )
    assert after.architecture == before.architecture
    assert not any(np.array_equal(x, before.weights[name]) for name, x in after.weights.items())
    for name in (
        "source.spm",
        "target_vocab.json",
        "tokenizer_config.json",
        "generation_config.json",
    ):
        assert Path("run/model.npz.hf", name).read_bytes() == Path("original", name).read_bytes()


@pytest.mark.parametrize(
    "name",
    swept(["t5", "t5-gated", "t5-sharded-bfloat16", "m2m100", "nllb", "mbart50"]),
)
def test_a_multilingual_model_learns_one_pair(name):
    """Before and after, the trainer's cross-entropy is the decoder's, with no language in it."""
    fetch(name)
    sources, targets = lines("input.txt", 3), lines("target.txt", 3)
    write_pairs(sources, targets)
    fine_tune("--from en --to fr -e 2 -l 0.01 --valid-sets my.tsv --valid-metrics cross-entropy")
    original = Translator.load("original", source_language="en", target_language="fr")
    before = original.score(sources, targets)
    shutil.rmtree("original")
    after = Translator.load("run/model.npz.decoder.yml").score(sources, targets)

    tokens = sum(len(x.best.tokens) + 1 for x in before)
    wanted = [-sum(x.score for x in results) / tokens for results in (before, after)]
    found = [validations()[index]["cross-entropy"] for index in (0, -1)]
    assert found == pytest.approx(wanted, rel=1e-5)
    assert found[1] < found[0]


def test_the_languages_are_needed_and_choose_a_memorys_sides():
    fetch("nllb")
    with pytest.raises(JaxnmtError, match="needs --from"):
        from_pretrained(options("--to de"))
    assert from_pretrained(options("--from deu_Latn --to en")).languages == ("de", "en")
    with pytest.raises(JaxnmtError, match="are for a multilingual --pretrained-model"):
        parse_options(["-t", "my.tsv", "--to", "de"])


def test_a_shortlist_is_left_behind_aloud(caplog):
    fetch("student-ssru")
    with Path("original/decoder.yml").open("a") as file:
        yaml.safe_dump({"shortlist": ["lex.s2t", 5, 5], "max-length-factor": 2}, file)
    config = from_pretrained(options()).config
    assert "shortlist" not in config
    assert config["max-length-factor"] == 2
    assert "will not use the shortlist" in caplog.text


def test_targets_for_bpe_may_be_joined_or_in_pieces():
    fetch("amun-config")
    shutil.copy("original/vocab.src.yml", "original/vocab.trg.yml")  # which fits the codes
    _, target = from_pretrained(options(entry="amun.yml")).sides
    pieces = list(map(target.vocabulary.encode, lines("input.bpe.txt")))
    assert list(map(target.encode, lines("input.bpe.txt"))) == pieces
    assert list(map(target.encode, lines("input.txt"))) == pieces


@pytest.mark.parametrize(
    ("entry", "warning"),
    [("", "Line 1 names no language"), ("decoder.yml", "Line 1 looks like raw text")],
)
def test_another_kind_of_text_is_reported(entry, warning, caplog):
    fetch("opus-mt")
    write_pairs(["a b"], ["c d"])
    with pytest.raises(JaxnmtError, match="too few pairs"):
        fine_tune("", entry)
    assert warning in caplog.text


def test_flags_may_repeat_what_the_model_says():
    fetch("student-ssru")
    vocabs = "-v original/vocab.spm original/vocab.spm"
    from_pretrained(options(f"--type transformer --dec-cell ssru --tied-embeddings {vocabs}"))
    Path("original/decoder.yml").unlink()
    assert from_pretrained(options(vocabs, "model.npz")).config["vocabs"][0].name == "vocab.spm"


@pytest.mark.parametrize(
    ("name", "entry", "flags", "message"),
    [
        (
            "student-ssru",
            "",
            "--dim-emb 256",
            "dim-emb 256 contradicts original/, which has dim-emb",
        ),
        ("student-ssru", "", "--type s2s", "type 's2s' contradicts"),
        ("student-ssru", "", "--dim-rnn 8", "which has no dim-rnn"),
        ("student-ssru", "", "--dim-vocabs 8000", "dim-vocabs contradicts"),
        ("student-ssru", "", "-m original/model.npz", "model.npz exists"),
        ("hf-separate", "", "--enc-depth 9", "enc-depth 9 contradicts"),
        ("s2s-gru", "", "-c student", "contradicts"),
        ("amun-gru", "", "-v other.txt other.txt", "vocabs contradicts"),
        ("s2s-ssru", "", "", "cannot be fine-tuned: sru and ssru"),
        ("nematus-factors", "model.npz", "", "cannot be fine-tuned: .*only Nematus has"),
        ("amun-gru", "two.yml", "", "an ensemble of 2 models"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_is_written(name, entry, flags, message):
    fetch(name)
    write_pairs("abc", "def")
    Path("original/two.yml").write_text("models: [original/model.npz, original/model.npz]")
    Path("other.txt").write_text("</s>\n<unk>\n" + "\n".join(map(str, range(99))))
    before = contents(".")
    with pytest.raises(JaxnmtError, match=message):
        fine_tune(flags, entry)
    assert contents(".") == before
