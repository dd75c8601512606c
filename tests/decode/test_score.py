"""`jaxnmt score`. The figures for the right-left model are marian-scorer 1.12.42's."""

import math
from pathlib import Path

import pytest

from tests.support.command import ZOO, run, text

MODEL = ZOO / "s2s-right-left"
SOURCE, TARGET = ((MODEL / n).read_text().splitlines()[:3] for n in ("input.txt", "target.txt"))
SCORES = [float(score) for score in (MODEL / "score.expected").read_text().split()[:3]]


@pytest.fixture
def score(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def score(*arguments, targets=TARGET):
        Path("source").write_bytes(text(SOURCE))
        Path("target").write_bytes(text(targets))
        return run("score", "-m", MODEL / "model.npz", "-t", "source", "target", *arguments)

    return score


def test_normalized_with_alignment_and_word_scores(score):
    total, links, words = score("-n", "--alignment", "--word-scores").lines[2].split(" ||| ")
    name, *values = words.split()
    assert float(total) == pytest.approx(-12.093, abs=0.002)
    assert (links, name) == ("0-1 0-5 0-6 0-7 4-0 4-2 4-3 4-4", "WordScores=")
    expected = [-10.53071, -24.88914, -8.47397, -12.89916, -6.3155, -18.45484, -15.14286, -0.03782]
    assert [float(value) for value in values] == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ((), 146.513),
        (("ce-sum",), -sum(SCORES)),
        (("ce-mean-words",), math.log(923202)),
        (("perplexity",), 923202),
    ],
)
def test_summary(kind, expected, score):
    (line,) = score("--summary", *kind).lines
    assert float(line) == pytest.approx(expected, rel=1e-4)


def test_an_n_best_list_gains_a_feature(score):
    entries = [(0, TARGET[0]), (0, ""), (2, TARGET[2])]
    listed = [f"{number} ||| {words} ||| F0= -1 ||| -2" for number, words in entries]
    lines = score("--n-best", "--n-best-feature", "R2L", targets=listed).lines
    for line, entry, expected in zip(lines, listed, [SCORES[0], -2.74641, SCORES[2]], strict=True):
        value = line.split()[-3]
        assert line == entry.replace("F0= -1", f"F0= -1 R2L= {value}")
        assert float(value) == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        (["plain text"], "target, line 1: expected"),
        (["1 ||| a ||| F0= 1 ||| 1", "0 ||| a ||| F0= 1 ||| 1"], "target, line 2: id 0 follows"),
        (["3 ||| a ||| F0= 1 ||| 1"], "source has no line for id 3"),
    ],
)
def test_a_bad_n_best_list(entries, message, score):
    assert message in score("--n-best", "-o", "out", targets=entries).refusal


def test_a_line_that_is_too_long_is_left_empty_and_out_of_the_summary(score):
    targets = [TARGET[0], "a " * 2000, TARGET[2]]
    status, output, _ = score(targets=targets)
    assert (status, output.split(b"\n")[1]) == (3, b"")
    status, output, _ = score("--summary", targets=targets)
    assert (status, float(output)) == (3, pytest.approx(-(SCORES[0] + SCORES[2]) / 2, abs=0.002))


def test_refusals(score):
    assert "target end after 2 lines" in score("-o", "out", targets=TARGET[:2]).refusal
    assert "normalize" in score("--summary", "-n").refusal
    assert "'bleu'" in score("--summary", "bleu").refusal
    assert "same file" in score("-o", "target").refusal
    assert "word-penalty" in score("--word-penalty", 1).refusal
    assert "--train-sets" in run("score", "-m", MODEL / "model.npz").refusal
