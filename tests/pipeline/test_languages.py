"""Multilingual models in the whole pipeline: what names the languages goes in, and never shows."""

import functools

import numpy as np
import pytest

from jaxnmt import JaxnmtError, Translator
from jaxnmt.runtime import cache
from tests.support.command import EXPECTED, GREEDY, SOURCE, run, text
from tests.support.folders import HUB_ZOO, HUGGING_FACE, OPUS, lines
from tests.support.sweeps import swept

DETAILS = {"alignment": True, "word_scores": True, "normalize": 0}


@functools.cache
def load(name):
    return Translator.load(HUB_ZOO / name, source_language="en", target_language="de", beam_size=1)


@pytest.fixture(params=swept(["t5-gated", "t5", "nllb", "m2m100", "mbart50"], but=["nllb"]))
def name(request):
    return request.param


def sources(name):
    return lines(HUB_ZOO / name / "input.txt")[:3]


def texts(results):
    return [result.text for result in results]


def test_another_pair_needs_no_other_program(monkeypatch):
    other = lines(HUB_ZOO / "nllb/other.txt")[:3]
    german = load("nllb").translate(other)
    monkeypatch.setattr(cache, "Entry", lambda *args: pytest.fail("compiled again"))
    french = texts(load("nllb").with_options(target_language="fr-CA").translate(other))
    assert french == lines(HUB_ZOO / "nllb/other-language.expected")[:3] != texts(german)


def test_results_hold_only_the_text(name):
    translator = load(name).with_options(**DETAILS)
    vocabulary = translator._loaded.source_vocabularies[0]
    *results, empty = translator.translate([*sources(name), ""])
    assert (empty.text, empty.score, empty.source_length, empty.source_tokens) == ("", 0, 0, ())
    for source, result in zip(sources(name), results, strict=True):
        best = result.best
        assert list(result.source_tokens) == vocabulary.split(source)
        assert result.source_length == len(result.source_tokens)
        assert vocabulary.join(best.tokens) == best.text
        assert best.alignment.shape == (len(best.tokens) + 1, result.source_length + 1)
        np.testing.assert_allclose(best.alignment.sum(axis=1), 1, atol=1e-5)
        assert len(best.word_scores) == len(best.tokens) + 1


def test_an_n_best_list_has_the_scorers_scores(name):
    translator = load(name).with_options(beam_size=3, n_best=True, normalize=0)
    source = sources(name)[0]
    result, empty = translator.translate([source, ""])
    finished = [hypothesis for hypothesis in result.n_best if hypothesis.finished]
    assert len(result.n_best) == 3 and finished and not empty.text
    pieces = " ".join(translator._loaded.source_vocabularies[0].split(source))
    scored = translator.with_options(no_spm_encode=True, n_best=False).score(
        [pieces] * len(finished), [" ".join(hypothesis.tokens) for hypothesis in finished]
    )
    assert [x.score for x in scored] == pytest.approx([x.score for x in finished], abs=2e-3)


def test_samples_obey_prefixes_and_guards_and_hold_no_language(name):
    options = {"output_sampling": ["full", 5], "seed": 1, "min_length": 9}
    translator = load(name).with_options(**options, no_repeat_ngram_size=1)
    vocabulary = translator._loaded.target_vocabulary
    for result in translator.translate(sources(name), ["a"] * 3):
        ids = vocabulary.ids(result.best.tokens)
        assert ids[: len(vocabulary.encode("a"))] == vocabulary.encode("a")
        assert len(ids) == len({*ids}) >= 9
        assert not {*ids} & {*vocabulary.banned_ids}


def test_the_languages_go_to_every_sentence(name):
    translator = load(name).with_options(**DETAILS)
    sentences = [f"A {line.rstrip('.?!')}!" for line in sources(name)[:2]]
    first, second = translator.translate(sentences)
    (whole,) = translator.with_options(ssplit_mode="paragraph").translate([" ".join(sentences)])
    assert whole.text == f"{first.text} {second.text}"
    assert whole.source_tokens == first.source_tokens + second.source_tokens
    assert whole.best.alignment.shape[1] == whole.source_length + 1


def test_a_prefix_counts_towards_the_limits():
    translator, line = load("t5").with_options(max_length=32), " ".join(sources("t5") * 2)
    assert "where max-length is 32" in translator.translate([line])[0].error
    (cropped,) = translator.with_options(max_length_crop=True).translate([line])
    assert cropped.source_length == 32 - 24 - 1  # less the prefix and the end
    assert not translator.with_options(ssplit_mode="sentence").translate([line])[0].error
    assert translator.with_options(max_length=9, max_length_crop=True).translate([line])[0].error


def test_mbart_has_only_so_many_positions():
    long = "a " * 300
    results = load("mbart50").score([long, "a"], ["a", long])
    assert all("the model's limit is 256" in result.error for result in results)


def test_an_unknown_language_is_refused_at_once_and_a_missing_one_when_needed():
    with pytest.raises(JaxnmtError, match="no target language 'xx'"):
        Translator.load(HUB_ZOO / "nllb", target_language="xx")
    with pytest.raises(JaxnmtError, match="no source language 'xx'"):
        load("nllb").with_options(source_language="xx")
    assert "needs --from" in run("decode", HUB_ZOO / "nllb", "--to", "de").refusal


@pytest.mark.parametrize("folder", swept([OPUS, HUGGING_FACE], but=[OPUS]))
def test_to_is_opus_mts_tag_unless_a_line_has_its_own(folder, caplog):
    plain = Translator.load(folder, beam_size=1, alignment=True)
    german, dutch = plain.translate([">>deu<< luka kuli", ">>nld<< luka kuli"])
    untagged, tagged = plain.with_options(target_language="de").translate(
        ["luka kuli", ">>nld<< luka kuli"]
    )
    assert tagged == dutch and untagged.best == german.best != dutch.best
    assert untagged.source_tokens == german.source_tokens[1:]
    assert not caplog.text
    plain.translate([">>xxx<< luka"])
    assert ["unknown >>xxx<<" in message for message in caplog.messages] == [True]


def test_a_model_with_one_pair_takes_any_languages(tmp_path):
    (tmp_path / "pair.yml").write_text("from: no\nto: pt-BR\n")
    assert run("decode", *GREEDY, "-c", tmp_path / "pair.yml", stdin=text(SOURCE)).lines == EXPECTED


def test_info_lists_the_languages():
    rows = [line.split() for line in run("info", HUB_ZOO / "nllb").lines]
    assert rows[-1][:3] == ["--from,", "--to:", "ace_Arab"] and len(rows[-1]) == 2 + 202
