"""Split lines through a model, beside the same sentences one to a line."""

import numpy as np
import pytest

from jaxnmt import JaxnmtError, Translator, limits
from jaxnmt.config.options import Options
from jaxnmt.files.lines import TruncatedLine
from jaxnmt.pipeline import paragraphs
from jaxnmt.pipeline.lines import numbered, running_text
from jaxnmt.text.vocabulary import load_vocabulary
from tests.support.command import MODEL, SOURCE

A, B, C = (f"The {' '.join(line.split()[:2])}!" for line in SOURCE[:3])


@pytest.fixture(scope="module")
def plain():
    return Translator.load(MODEL, beam_size=1)


def texts(results):
    return [result.text for result in results]


@pytest.mark.parametrize("method", ["translate", "stream"])
@pytest.mark.parametrize("batch", [{}, {"mini_batch": 1, "maxi_batch": 1}], ids=["one", "many"])
def test_sentences_keep_their_places_whatever_the_windows(plain, method, batch):
    a, b, c = texts(plain.translate([A, B, C]))
    assert len({a, b, c}) == 3
    splitting = plain.with_options(ssplit_mode="paragraph", **batch)
    results = getattr(splitting, method)([f" {A}  {B}\t{C}", "", " ", B, f"{C}\n\n{A}"])
    assert texts(results) == [f" {a}  {b}\t{c}", "", " ", b, f"{c}\n\n{a}"]


@pytest.mark.parametrize("tag", ["", ">>a<< "])
def test_scores_add_up_and_alignments_count_the_whole_lines_tokens(plain, tag):
    detailed = plain.with_options(alignment=True, word_scores=True, max_length_factor=6)
    first, second = detailed.translate([tag + A, tag + B])
    (whole,) = detailed.with_options(ssplit_mode="paragraph").translate([f"{tag}{A} {B}"])
    vocabulary = load_vocabulary(MODEL / "vocab.src.spm")
    assert list(whole.source_tokens) == vocabulary.split(f"{tag}{A} {B}")
    assert whole.score == pytest.approx(first.score + second.score)
    assert whole.best.model_scores == (first.best.model_scores[0] + second.best.model_scores[0],)
    assert whole.best.finished == (first.best.finished and second.best.finished) == bool(tag)
    if whole.best.finished:
        assert sum(whole.best.word_scores) == pytest.approx(whole.best.model_scores[0], abs=1e-3)
    assert whole.best.tokens == first.best.tokens + second.best.tokens

    matrix, rows, columns = whole.best.alignment, len(first.best.tokens), first.source_length
    repeated = first.source_length + second.source_length - whole.source_length
    assert matrix.shape == (len(whole.best.word_scores), whole.source_length + 1)
    np.testing.assert_allclose(matrix.sum(axis=1), 1, atol=1e-5)
    np.testing.assert_array_equal(matrix[:rows, :columns], first.best.alignment[:rows, :-1])
    rest = second.best.alignment[: len(matrix) - rows, repeated:]
    np.testing.assert_array_equal(matrix[rows:, columns:], rest)


def test_a_line_too_long_to_align_fails_alone(plain, monkeypatch):
    monkeypatch.setattr(paragraphs, "_MOST_ALIGNMENT_VALUES", 1)
    aligning = plain.with_options(
        ssplit_mode="paragraph", alignment=True, word_scores=True, max_length_factor=6
    )
    failed, empty = aligning.translate([f"{A} {B}", ""])
    assert "too long to align" in failed.error
    assert empty.error is None


def test_a_sentence_over_max_length_is_cut_and_not_lost(plain):
    line = " ".join(SOURCE)
    (whole,) = plain.with_options(max_length=20).translate([line])
    (cut,) = plain.with_options(max_length=20, ssplit_mode="sentence").translate([line])
    assert f"{cut.source_length + 1} tokens" in whole.error
    assert cut.error is None


def test_a_line_whose_end_was_never_read_fails_even_with_cropping(plain, caplog):
    splitting = plain.with_options(ssplit_mode="paragraph", max_length_crop=True)
    results = splitting.translate([A, TruncatedLine(f"{A} {B}")])
    assert [bool(result.error) for result in results] == [False, True]
    assert "Line 2 is left empty: longer than the limit" in caplog.text


def test_what_needs_one_sentence_is_refused_by_name(plain):
    with pytest.raises(JaxnmtError, match="n-best cannot be used with ssplit-mode paragraph"):
        plain.with_options(ssplit_mode="paragraph", n_best=True).translate([A])
    with pytest.raises(JaxnmtError, match="force-decode cannot be used with ssplit-mode wrapped"):
        plain.with_options(ssplit_mode="wrapped_text").translate([A], [B])


def test_a_line_with_an_n_best_list_is_not_cut_and_says_so(plain, caplog):
    listing = plain.with_options(n_best=True)
    assert listing.with_options(max_length_break=3).translate([A]) == listing.translate([A])
    assert "Line 1 is not split or cut, because of n-best" in caplog.text


def test_scoring_takes_lines_whole(plain):
    (result,) = plain.with_options(ssplit_mode="paragraph", max_length=5).score([f"{A} {B}"], [""])
    assert "where max-length is 5" in result.error


def test_an_unsplit_line_break_gets_a_warning(plain, caplog):
    plain.translate([A + "\n", f"{A}\n{B}"])
    (message,) = caplog.messages
    assert message.startswith("Line 2 holds a line break")
    assert "ssplit-mode" in message


def wrapped(lines):
    options = Options().updated({"ssplit_mode": "wrapped_text"})
    return [line[:2] for line in running_text(options, numbered(options, lines))]


def test_wrapped_lines_become_paragraphs_with_their_first_lines_numbers():
    lines = ["a", "b", "", " ", "c", TruncatedLine("d"), "e", "f"]
    assert wrapped(lines) == [(1, "a\nb"), (3, ""), (4, " "), (5, "c"), (6, "d"), (7, "e\nf")]


@pytest.mark.parametrize(("last", "size"), [("ends.", 4), ("goes on", 6)])
def test_an_endless_paragraph_is_released_at_a_stop_if_there_is_one(monkeypatch, last, size):
    monkeypatch.setattr(limits, "MAX_LINE_CHARS", 15)
    lines = ["which", last] * 6
    assert wrapped(lines) == [(at + 1, "\n".join(lines[:size])) for at in range(0, 12, size)]


def test_equal_sentences_of_a_line_are_sampled_independently(plain):
    sampling = plain.with_options(ssplit_mode="paragraph", output_sampling="full", seed=1)
    (result,) = sampling.translate(["\n".join([A] * 4)])
    assert len(set(result.text.split("\n"))) == 4
