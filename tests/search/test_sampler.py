"""Sampling, in the whole search. tests/ops/test_mixture.py has each method's distribution."""

import collections
import math

import pytest

from jaxnmt import Translator
from tests.support.command import EXPECTED, GREEDY, MODEL, SOURCE, ZOO, run, text

WORDS = ZOO / "amun-gru"
LINES = (WORDS / "input.txt").read_text().splitlines()


@pytest.fixture(scope="module")
def sampler():
    return Translator.load(WORDS, output_sampling="full", seed=7, allow_unk=True)


def texts(results):
    return [result.text for result in results]


def test_a_sample_depends_only_on_the_seed_and_the_line_number(sampler):
    samples = texts(sampler.translate(LINES))
    assert texts(sampler.with_options(mini_batch=2).translate(LINES)) == samples
    assert texts(sampler.translate(["", LINES[9], *LINES[2:]]))[2:] == samples[2:]
    assert texts(sampler.with_options(seed=8).translate(LINES)) != samples
    assert len(set(texts(sampler.translate([LINES[0]] * 20)))) > 10


def test_without_a_seed_each_call_draws_anew(sampler):
    unseeded = sampler.with_options(seed=0)
    assert texts(unseeded.translate(LINES)) != texts(unseeded.translate(LINES))


def test_only_a_list_has_more_samples_than_one(sampler):
    lists = sampler.with_options(beam_size=4, n_best=True).translate(LINES)
    for one, several in zip(sampler.with_options(beam_size=4).translate(LINES), lists, strict=True):
        scores = [hypothesis.score for hypothesis in several.n_best]
        assert len(scores) == 4 and scores == sorted(scores, reverse=True)
        assert one.text in [hypothesis.text for hypothesis in several.n_best]
    assert texts(sampler.with_options(beam_size=4).translate(LINES)) == texts(
        sampler.with_options(beam_size=1).translate(LINES)
    )


def test_scores_are_the_models(sampler):
    results = sampler.with_options(output_sampling=["full", 1.5]).translate(LINES)
    ended = [(line, x) for line, x in zip(LINES, results, strict=True) if x.best.finished]
    scored = sampler.score([line for line, _ in ended], [x.text for _, x in ended])
    assert len(ended) > 3
    assert [x.score for _, x in ended] == pytest.approx([x.score for x in scored], abs=1e-3)


def test_whole_samples_are_independent_and_as_frequent_as_they_are_likely(sampler):
    """So no noise is shared between two positions, lines, or samples of a line."""
    two_words = sampler.with_options(beam_size=4, n_best=True, max_length_factor=1)
    results = two_words.translate([LINES[0].split()[0]] * 1500)
    samples = [hypothesis for result in results for hypothesis in result.n_best]
    chances = {sample.tokens: math.exp(sample.score) for sample in samples}
    counts = collections.Counter(sample.tokens for sample in samples)
    common = {tokens: len(samples) * p for tokens, p in chances.items() if len(samples) * p > 10}
    chi_square = sum((counts[tokens] - mean) ** 2 / mean for tokens, mean in common.items())
    assert len(common) > 10 and chi_square < len(common) + 5 * (2 * len(common)) ** 0.5

    pairs = (
        sum(a.tokens == b.tokens for x in results for a in x.n_best for b in x.n_best) / 2 - 3000
    )
    mean = 6 * len(results) * sum(p**2 for p in chances.values())
    assert abs(pairs - mean) < 6 * mean**0.5


@pytest.mark.sweep
def test_back_ends_agree_on_an_ensemble_with_prefixes_and_guards():
    folder = ZOO / "ensemble"
    lines, prefixes = ((folder / x).read_text().splitlines() for x in ("input.txt", "target.txt"))
    prefixes = [prefix.split()[0] for prefix in prefixes]
    options = {"output_sampling": "nucleus 0.8 1.5", "seed": 1, "no_repeat_ngram_size": 1}
    ours, plain = (
        Translator.load(folder, backend=backend, **options).translate(lines, prefixes)
        for backend in ("auto", "xla")
    )
    assert texts(ours) == texts(plain)
    for a, b, prefix in zip(ours, plain, prefixes, strict=True):
        assert a.best.model_scores == pytest.approx(b.best.model_scores, abs=1e-3)
        assert a.best.tokens[0] in (prefix, "<unk>")
        assert len(set(a.best.tokens)) == len(a.best.tokens)


def test_the_command_takes_marians_flags():
    def decode(*flags):
        return run("decode", "-c", MODEL / "decoder.yml", *flags, stdin=text(SOURCE)).lines

    assert decode("--output-sampling", "topk", 1) == EXPECTED
    samples = decode("--output-sampling", "topk", 3, 0.9, "--seed", 3)
    assert samples == decode("--output-sampling=topk 3 0.9", "--seed=3") != EXPECTED


def test_a_seed_alone_changes_nothing():
    assert run("decode", *GREEDY, "--seed", 1234, stdin=text(SOURCE)).lines == EXPECTED
    assert run("info", MODEL / "model.npz", "--seed", 1234).status == 0
