"""The Python API, on zoo models. test_conformance.py compares its output with the real tools'."""

import math
import os
import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from jaxnmt import JaxnmtError, Translator
from jaxnmt.runtime import cache
from tests.support.sweeps import swept

ZOO = Path(__file__).with_name("zoo")
GRU = ZOO / "amun-gru"


def lines_of(folder, name="input.txt"):
    return (folder / name).read_text().splitlines()


def texts(results):
    return [[hypothesis.text for hypothesis in result.n_best] for result in results]


def scores(results):
    return [hypothesis.score for result in results for hypothesis in result.n_best]


def corpus(seed, count):
    rng, words = random.Random(seed), " ".join(lines_of(GRU)).split()
    return [" ".join(rng.choices(words, k=rng.randint(1, 31))) for _ in range(count)]


def python(code, **environment):
    command = [sys.executable, "-c", code]
    run = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout


@pytest.fixture(scope="module")
def translator():
    return Translator.load(GRU / "decoder.yml", beam_size=4, n_best=True)


def test_a_threshold_shortens_lists_and_needs_no_new_program_for_each_value(translator):
    lines, programs = lines_of(GRU), translator._loaded.engine.programs.known
    assert texts(translator.with_options(beam_threshold=1e6).translate(lines)) == texts(
        translator.translate(lines)
    )
    greedy = translator.with_options(beam_size=1).translate(lines)
    known, narrow = len(programs), translator.with_options(beam_threshold=0).translate(lines)
    assert texts(narrow) == texts(greedy)
    assert len(programs) == known


def test_the_winner_is_the_same_without_a_list_for_which_to_go_on(translator):
    lines, ranking = corpus(3, 30), {"normalize": 0.3, "word_penalty": -0.2}
    listed, alone = (
        translator.with_options(n_best=x, **ranking).translate(lines) for x in (True, False)
    )
    assert [(x.text, x.score) for x in alone] == [(x.text, x.score) for x in listed]


@pytest.mark.parametrize("backend", ["auto", "xla"])
@pytest.mark.parametrize("model", swept(["amun-gru", "s2s-mlstm-ln"], but=["amun-gru"]))
def test_every_back_end_gives_marians_n_best(backend, model):
    loaded = Translator.load(ZOO / model, beam_size=4, n_best=True, backend=backend)
    results = loaded.translate(lines_of(ZOO / model))
    wanted = [line.split(" ||| ") for line in lines_of(ZOO / model, "nbest.expected")]
    assert [text for group in texts(results) for text in group] == [fields[1] for fields in wanted]
    assert scores(results) == pytest.approx([float(fields[-1]) for fields in wanted], abs=2e-3)


@pytest.mark.parametrize(
    "batch",
    [pytest.param({"mini_batch": 1, "maxi_batch": 1}, marks=pytest.mark.sweep), {"mini_batch": 7}],
)
def test_batch_size_changes_no_result(translator, batch):
    lines = corpus(0, 150)
    usual, other = translator.translate(lines), list(translator.with_options(**batch).stream(lines))
    assert texts(other) == texts(usual)
    assert scores(other) == pytest.approx(scores(usual), abs=1e-4)


@pytest.mark.sweep
def test_a_second_corpus_compiles_nothing(translator, monkeypatch):
    translator.translate(corpus(1, 100))
    monkeypatch.setattr(cache, "Entry", lambda *args: pytest.fail("compiled again"))
    assert len(translator.translate(corpus(2, 4097))) == 4097


def test_warming_up_leaves_nothing_to_compile(translator, monkeypatch):
    translator.warm_up(32)
    monkeypatch.setattr(cache, "Entry", lambda *args: pytest.fail("compiled again"))
    assert [len(translator.translate(corpus(3, n))) for n in (1, 2, 33)] == [1, 2, 33]


def test_empty_and_overlong_lines_keep_their_places(translator, caplog):
    first, second = lines_of(GRU)[:2]
    lines = [first + "\r\n", "", "  ", "x " * 1000, "x" * 200_000, second]
    results = translator.translate(lines)
    assert texts(results[::5]) == texts(translator.translate([first, second]))
    assert [(r.text, r.score) for r in results[1:5]] == [("", 0)] * 2 + [("", -math.inf)] * 2
    assert [bool(r.error) for r in results] == [False] * 3 + [True] * 2 + [False]
    assert "Line 4" in caplog.text and "1,001 tokens" in caplog.text and "Line 5" in caplog.text
    assert translator.translate([]) == list(translator.stream([])) == []


def test_scoring_agrees_with_the_search(translator):
    lines = lines_of(ZOO / "s2s-right-left")
    loaded = Translator.load(ZOO / "s2s-right-left", beam_size=2, alignment=True, word_scores=True)
    found = [(x, r) for x, r in zip(lines, loaded.translate(lines), strict=True) if r.best.finished]
    scored = loaded.score([line for line, _ in found], [result.text for _, result in found])
    assert len(scored) > 10
    for again, (line, result) in zip(scored, found, strict=True):
        assert again.source_tokens == tuple(line.split())
        assert again.best.word_scores == pytest.approx(result.best.word_scores, abs=1e-4)
        np.testing.assert_allclose(again.best.alignment, result.best.alignment, atol=1e-5)


def test_a_hypothesis_at_the_limit_has_one_alignment_row_for_each_token(translator):
    short = translator.with_options(max_length_factor=0.2, alignment=True)
    results = short.translate(lines_of(GRU))
    assert {h.finished for result in results for h in result.n_best} == {True, False}
    for result in results:
        for h in result.n_best:
            assert h.alignment.shape == (len(h.tokens) + h.finished, result.source_length + 1)
            assert len(h.alignment) <= math.ceil(0.2 * (result.source_length + 1) - 1e-6)


def test_replace_unk_copies_the_most_attended_word(translator):
    plain = translator.with_options(max_length_factor=0.2, alignment=True, allow_unk=True)
    lines, copies = corpus(4, 200), 0
    replaced = plain.with_options(replace_unk=True, allow_unk=False).translate(lines)
    for line, before, after in zip(lines, plain.translate(lines), replaced, strict=True):
        for old, new in zip(before.n_best, after.n_best, strict=True):
            sources = [line.split()[row[:-1].argmax()] for row in old.alignment]
            pairs = zip(old.tokens, sources, strict=False)
            assert new.text == " ".join(source if t == "<unk>" else t for t, source in pairs)
            copies += old.tokens.count("<unk>")
    assert copies > 0


@pytest.mark.sweep
def test_an_ensemble_with_itself_is_the_model_even_with_a_narrow_shortlist():
    folder = ZOO / "s2s-lstm"
    options = {"beam_size": 9, "n_best": True, "shortlist": [folder / "lex.s2t", 2, 0]}
    lines = [*lines_of(folder), ""]
    alone = Translator.load(folder, **options).translate(lines)
    both = Translator.load([folder / "model.npz"] * 2, weights=[1, 0], **options).translate(lines)
    assert texts(both) == texts(alone)
    assert scores(both) == pytest.approx(scores(alone), abs=1e-4)
    assert len({t for result in alone for h in result.n_best for t in h.tokens}) <= 6


@pytest.mark.sweep
def test_an_ensemble_follows_a_prefix():
    lines = lines_of(ZOO / "ensemble")
    prefixes = [" ".join(line.split()[:2]) for line in lines_of(ZOO / "ensemble", "target.txt")]
    results = Translator.load(ZOO / "ensemble", beam_size=2).translate(lines, prefixes)
    for result, prefix in zip(results, prefixes, strict=True):
        assert result.text.startswith(prefix.replace("qxqx", "<unk>"))
        assert np.dot(result.best.model_scores, [0.7, 0.3]) == pytest.approx(result.score, abs=1e-3)


@pytest.mark.parametrize(
    ("precision", "bits"),
    [pytest.param("float16", 11, marks=pytest.mark.sweep), ("bfloat16", 8), ("int8", 6)],
)
def test_low_precision_is_near_float32_and_not_float32(precision, bits, request):
    if precision == "int8":
        request.getfixturevalue("native")
    pairs = lines_of(GRU), lines_of(GRU, "target.txt")
    wanted = np.array(lines_of(GRU, "score.expected"), float)
    got = scores(Translator.load(GRU, precision=precision).score(*pairs))
    assert 1e-5 < np.abs(got / wanted - 1).mean() < 2.0**-bits


@pytest.mark.parametrize(
    ("paths", "options", "message"),
    [
        (GRU, {"beam": 3}, "no option 'beam'"),
        (GRU, {"beam_size": 0}, "beam-size must be a whole number from 1"),
        (GRU, {"normalize": math.nan}, "normalize must be a number"),
        (GRU, {"shortlist": ["lex", "many"]}, "shortlist must be a file name"),
        (GRU, {"weights": [1, 2]}, "2 numbers for 1 models"),
        (GRU, {"devices": [64]}, "no device 64"),
        (GRU, {"vocabs": ["a.fsv", "b.fsv"]}, "a.fsv: Marian's factored"),
        (GRU, {"backend": "mosaic"}, "backend mosaic cannot serve"),
        (GRU / "absent.npz", {}, "absent.npz"),
        (GRU, {"vocabs": [GRU / "vocab.trg.yml", GRU / "vocab.src.yml"]}, "wrong order"),
        ([GRU / "model.npz", ZOO / "s2s-right-left/model.npz"], {}, "left-right and .* right-left"),
        ([GRU / "model.npz", ZOO / "amun-config/model.npz"], {}, "amun-gru.*amun-config"),
    ],
)
def test_what_cannot_be_loaded_is_named(paths, options, message):
    with pytest.raises(JaxnmtError, match=message):
        Translator.load(paths, **options)


def test_misuse_is_named(translator):
    with pytest.raises(TypeError, match="not one string"):
        translator.translate("a line")
    with pytest.raises(JaxnmtError, match="targets end after 1 lines"):
        translator.score(["a", "b"], ["c"])
    with pytest.raises(JaxnmtError, match="precision can only be given to"):
        translator.with_options(precision="int8")


@pytest.mark.sweep
def test_no_global_setting_changes_and_none_changes_the_result(translator):
    wanted = texts(translator.translate(lines_of(GRU)))
    code = f"""
import jax
jax.config.update("jax_enable_x64", True)
before = dict(jax.config.values)
import jaxnmt
translator = jaxnmt.Translator.load({str(GRU)!r}, beam_size=4, n_best=True, devices=[0, 1, 2])
results = translator.with_options(mini_batch=1).translate({lines_of(GRU)!r} * 4)
assert dict(jax.config.values) == before
assert [[h.text for h in result.n_best] for result in results] == {wanted!r} * 4
print(sum(translator._loaded.engine.usage[str(device)] > 0 for device in jax.devices()))
"""
    devices_used = python(code, JAX_NUM_CPU_DEVICES="3", JAX_PLATFORMS="cpu")
    assert devices_used == "3\n"


def test_with_no_model_named_the_bundled_one_translates(caplog):
    (result,) = Translator.load().translate(["Two dogs are playing in the snow."])
    assert result.text == "Zwei Hunde spielen im Schnee."
    assert "bundled" in caplog.text
