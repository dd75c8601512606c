"""Translating with the folders that people download."""

import gzip

import pytest

import cpu_kernels
from jaxnmt import Translator
from tests.support.command import run, text
from tests.support.folders import HUGGING_FACE, OPUS, ZOO, copied, edit_json, lines

RAW, PIECES = lines(OPUS / "input.raw.txt"), lines(OPUS / "input.txt")
EXPECTED, EXPECTED_PIECES = lines(OPUS / "raw-text.expected"), lines(OPUS / "greedy.expected")


def decode(*arguments, source=RAW):
    return run("decode", "-b", 1, "--quiet", *arguments, stdin=text(source))


def test_either_side_of_a_folder_may_be_pieces():
    to_pieces = decode("-m", OPUS, "--no-spm-decode")
    assert (to_pieces.lines, to_pieces.log) == (EXPECTED_PIECES, [])
    from_pieces = decode("-m", OPUS, "--no-spm-encode", source=PIECES)
    assert (from_pieces.lines, from_pieces.log) == (EXPECTED, [])


def test_raw_text_for_a_config_gets_one_warning():
    config = OPUS / "decoder.yml"
    (warning,) = decode("-c", config, source=[PIECES[0], "", *RAW[2:]]).log
    assert warning.startswith("Line 3 looks like raw text") and "folder" in warning


@pytest.mark.parametrize(
    ("line", "cause"), [("luka", "names no language"), (">>fra<< luka", "unknown >>fra<<")]
)
def test_a_missing_language_gets_one_warning_that_lists_them(line, cause):
    (warning,) = decode("-m", OPUS, source=["", line, line, *RAW[3:]]).log
    assert warning.startswith("Line 2") and cause in warning
    assert warning.endswith(": >>deu<< >>nld<<")


@pytest.mark.sweep
def test_scores_prefixes_and_alignments_of_raw_text_are_those_of_its_pieces():
    folder = Translator.load(OPUS, beam_size=1, alignment=True)
    config = Translator.load(OPUS / "decoder.yml", beam_size=1, alignment=True)
    targets = [line.split()[0] for line in lines(OPUS / "raw-text.expected")]
    scored = folder.score(RAW, targets)
    cut = [" ".join(result.best.tokens) for result in scored]
    assert [result.text for result in scored] == targets
    assert [r.score for r in scored] == [r.score for r in config.score(PIECES, cut)]
    assert [list(result.source_tokens) for result in scored] == list(map(str.split, PIECES))

    forced, theirs = folder.translate(RAW, targets[::-1]), config.translate(PIECES, cut[::-1])
    assert [r.best.tokens for r in forced] == [r.best.tokens for r in theirs]


def test_max_length_of_a_generation_config_counts_the_start_and_the_end(tmp_path):
    folder = copied(HUGGING_FACE, tmp_path)
    source, flags = lines(folder / "input.txt"), ("-m", folder, "--no-spm-decode")
    whole = decode(*flags, source=source).lines
    edit_json(folder / "generation_config.json", max_length=5)
    cut = decode(*flags, source=source).lines
    assert cut == [" ".join(line.split()[:3]) for line in whole] != whole


def test_no_file_of_a_folder_is_overwritten(tmp_path):
    for original, name in ((OPUS, "source.spm"), (HUGGING_FACE, "generation_config.json")):
        folder = copied(original, tmp_path)
        for flag in ("-o", "--log"):
            assert "same file" in decode("-m", folder, flag, folder / name).refusal
        assert (folder / name).read_bytes() == (original / name).read_bytes()


@pytest.fixture
def firefox(tmp_path):
    student = ZOO / "student-ssru"
    for name, original in (("model.xxyy.bin", "model.bin"), ("vocab.xxyy.spm", "vocab.spm")):
        (tmp_path / f"{name}.gz").write_bytes(gzip.compress((student / original).read_bytes()))
    return tmp_path


def test_a_gzipped_firefox_folder(firefox):
    student = ZOO / "student-ssru"
    flags = ("-m", firefox, "--precision", "auto", "--max-length-factor", 3)
    outcome = decode(*flags, source=lines(student / "input.txt"))
    assert outcome.lines == lines(student / "greedy.expected")


@pytest.mark.usefixtures("native")
def test_int8_is_used_only_where_the_kernels_run(firefox, monkeypatch):
    def unavailable():
        raise cpu_kernels.Unavailable("they were not built")

    assert "precision int8" in run("decode", firefox).stderr
    assert "precision auto" in run("decode", firefox, "--backend", "xla").stderr
    monkeypatch.setattr(cpu_kernels, "load", unavailable)
    assert "backend xla, precision auto" in run("decode", firefox).stderr


@pytest.mark.parametrize(("beam", "warnings"), [(1, 0), (2, 1)])
def test_skip_cost_warns_above_beam_one(beam, warnings):
    outcome = run("decode", OPUS, "--skip-cost", "-b", beam)
    assert (outcome.lines, outcome.stderr.count("skip-cost is ignored")) == ([], warnings)
