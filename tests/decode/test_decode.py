"""`jaxnmt decode` and `jaxnmt info`, called in this process."""

import gzip
import json
import random
import shutil
import sys
from pathlib import Path

import pytest

import jaxnmt
from decode import commands
from jaxnmt.config import merging
from jaxnmt.config.options import DECLARATIONS
from tests.support.command import EXPECTED, GREEDY, MODEL, ROOT, SOURCE, ZOO, run, text

AMUN = ZOO / "amun-config"
AMUN_LINES = (AMUN / "input.txt").read_bytes()
HUGE = " ".join([SOURCE[0]] * 400)


def decode(*arguments, lines=SOURCE):
    return run("decode", *GREEDY, *arguments, stdin=text(lines))


def amun(*arguments):
    return run("decode", "-c", AMUN / "amun.yml", "-b", 1, *arguments, stdin=AMUN_LINES)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A copy of the model, as the working directory."""
    monkeypatch.chdir(shutil.copytree(MODEL, tmp_path / "model"))
    return Path.cwd()


def test_every_option_is_a_flag_and_every_other_flag_a_config_key():
    options = {name.replace("_", "-") for name in DECLARATIONS} - {"scores"}
    for name in ("decode", "serve", "bulk"):
        assert options <= commands.COMMANDS[name].flags.keys()
    every = {flag for command in commands.COMMANDS.values() for flag in command.flags}
    only_flags = {"config", "relative-paths", "source-vocab", "target-vocab"}
    assert every - options - only_flags == merging.COMMAND_KEYS


def test_every_flag_has_help_and_is_documented():
    docs = "".join(
        (ROOT / "docs" / f"{page}.md").read_text("utf-8")
        for page in ("command", "pairs", "serving", "bulk")
    )
    for name, command in commands.COMMANDS.items():
        shown = "\n".join(run(name, "--help").lines)
        for flag in command.flags:
            assert f"--{flag}" in shown
            assert f"--{flag}" in docs
    assert "decode" in run().stdout.decode()
    assert run("--version").lines == [f"jaxnmt {jaxnmt.__version__}"]


def test_translations_alone_go_to_standard_output():
    outcome = decode()
    assert outcome.lines == EXPECTED
    assert "precision auto" in outcome.stderr
    assert outcome.log[-1].endswith("words per second")


def test_the_bundled_model_is_announced(monkeypatch):
    monkeypatch.setattr(merging, "DEMO_CONFIG", MODEL / "decoder.yml")
    outcome = run("decode", "-b", 1, stdin=text(SOURCE))
    assert outcome.lines == EXPECTED
    assert "bundled" in outcome.stderr


def test_flags_that_tune_marian_are_accepted():
    tuning = "-w 512 --skip-cost --maxi_batch_sort src --quiet-translation -g float32 --tsv false"
    assert decode(*tuning.split(), "--dim-vocabs", 5, 5, "--transformer-heads=8").lines == EXPECTED


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--beam-sise 2", "did you mean --beam-size"),
        ("-b 0", "beam-size must be"),
        ("-b two", "'two'"),
        ("-n much", "normalize must be"),
        ("--output-sampling epsilon", "output-sampling must be full"),
        ("-g packed8", "use precision int8"),
        ("--right-left", "right-left"),
        ("--alignment 2", "alignment must be"),
        ("--log-level loud", "'loud'"),
        ("--log missing/log", "missing/log: cannot be written"),
        ("-c missing.yml", "missing.yml: cannot be read"),
        ("-m missing.npz", "missing.npz: cannot be read"),
        ("-i missing.txt", "missing.txt: cannot be read"),
        ("-o missing/out", "missing/out: cannot be written"),
        ("-i input.txt target.txt", "multi-source"),
        ("--force-decode", "two files"),
        ("--force-decode -i - -", "only one"),
        ("--input-encoding klingon", "'klingon'"),
        ("--shortlist lex many", "shortlist must be"),
        ("-v a b -s a", "either --vocabs"),
        ("--plot-alignment input.txt", "input.txt: cannot be a directory"),
    ],
)
def test_a_mistake_gets_one_line(arguments, message, folder):
    assert message in decode(*arguments.split()).refusal


def test_a_wrong_command_or_a_missing_extra_gets_one_line(monkeypatch):
    assert "'convert'" in run("convert").refusal
    for module in ("aiohttp", "distributed", "matplotlib"):
        monkeypatch.setitem(sys.modules, module, None)
    assert "pip install 'aiohttp" in run("serve").refusal
    assert "pip install 'dask" in run("bulk").refusal
    assert "pip install 'matplotlib" in decode("--plot-alignment", "plots").refusal


def test_config_keys_work_like_flags_and_flags_win(folder):
    Path("more.yml").write_text("input: input.txt\noutput: a\nbeam-size: 7\nlog-level: off\n")
    assert decode("-c", "more.yml", lines=[]) == (0, b"", "")
    assert Path("a").read_bytes() == text(EXPECTED)
    assert decode("-c", "more.yml", "-o", "-", "-i", "-", lines=SOURCE[1:]).lines == EXPECTED[1:]


def test_numbers_and_truth_values_may_be_quoted(folder):
    Path("more.yml").write_text('{"beam-size": "1", "quiet": "true", "devices": ["0"]}')
    outcome = run("decode", "-c", "decoder.yml", "more.yml", stdin=text(SOURCE))
    assert (outcome.lines, outcome.log) == (EXPECTED, [])


@pytest.mark.parametrize("line", ["quiet: very", "log: [a]", "summary: ce-sum", "beem-size: 2"])
def test_a_bad_config_key_is_named_with_its_file(line, folder):
    Path("more.yml").write_text(line)
    message = decode("-c", "more.yml").refusal
    assert "more.yml" in message and line.split(":")[0] in message


def test_relative_paths_as_a_flag(tmp_path):
    shutil.copytree(MODEL, tmp_path / "m")
    config = tmp_path / "m" / "plain.yml"
    config.write_text("models: [model.npz]\nvocabs: [vocab.src.spm, vocab.trg.spm]\n")
    assert "model.npz" in run("decode", "-c", config).refusal
    outcome = run("decode", "-c", config, "--relative-paths", "-b1", stdin=text(SOURCE))
    assert outcome.lines == EXPECTED


def test_quiet_keeps_warnings_and_the_log_file_keeps_all(folder):
    outcome = run("decode", *GREEDY, "--quiet", "--log", "log", stdin=text(SOURCE) + b"caf\xe9\n")
    (warning,) = outcome.log
    assert f"line {len(SOURCE) + 1}" in warning and "--input-encoding" in warning
    assert warning in Path("log").read_text() and "words per second" in Path("log").read_text()
    assert "missing" in decode("--log", "log", "-m", "missing").refusal
    assert "error: missing" in Path("log").read_text().splitlines()[-1]


@pytest.mark.parametrize("flag", ["-o", "--log"])
@pytest.mark.parametrize("name", ["input.txt", "model.npz", "vocab.trg.spm", "decoder.yml", "link"])
def test_nothing_that_is_read_is_overwritten(flag, name, folder):
    Path("link").hardlink_to("input.txt")
    before = Path(name).read_bytes()
    outcome = run("decode", "-c", "decoder.yml", "-i", "input.txt", flag, name)
    assert "same file" in outcome.refusal
    assert Path(name).read_bytes() == before


def test_a_vocabulary_that_only_the_model_names_is_not_overwritten(tmp_path):
    copy = shutil.copytree(ZOO / "nematus-gru", tmp_path / "m")
    name = Path(json.loads((copy / "model.npz.json").read_text())["dictionaries"][0]).name
    for flag, message in (("-o", "same file"), ("--log", "other than a log")):
        assert message in run("decode", "-m", copy / "model.npz", flag, copy / name).refusal
        assert (copy / name).read_bytes() == (ZOO / "nematus-gru" / name).read_bytes()


def test_an_old_output_outlives_a_model_that_does_not_load(folder):
    Path("out").write_text("yesterday's")
    assert "input.txt" in decode("-m", "input.txt", "-o", "out").refusal
    assert Path("out").read_text() == "yesterday's"


def test_gzip_in_and_out(folder):
    Path("in.gz").write_bytes(gzip.compress("\r\n".join(SOURCE).encode("utf-16")))
    assert decode("-i", "in.gz", "-o", "out.gz").lines == []
    assert gzip.decompress(Path("out.gz").read_bytes()) == text(EXPECTED)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="no such device")
def test_a_full_disk():
    assert "/dev/full: cannot be written: No space" in decode("-o", "/dev/full").refusal
    outcome = decode("--log", "/dev/full")
    assert outcome.lines == EXPECTED
    assert outcome.stderr.count("No space") == 1


def test_one_line_out_for_each_line_in():
    lines = [SOURCE[0], "", "  ", SOURCE[1]]
    outcome = run("decode", *GREEDY, stdin="\n".join(lines).encode())
    assert outcome.lines == [EXPECTED[0], "", "", EXPECTED[1]]
    assert decode(lines=[]).lines == []


@pytest.mark.parametrize("seed", range(4))
def test_any_bytes_give_as_many_lines(seed):
    generator = random.Random(seed)
    lines = [generator.randbytes(generator.randrange(8)).replace(b"\n", b"") for _ in range(12)]
    outcome = run("decode", *GREEDY, stdin=b"\n".join(lines) + b"\n")
    assert len(outcome.lines) == len(lines)


def test_a_line_that_is_too_long_is_left_empty():
    outcome = decode(lines=[SOURCE[0], HUGE, SOURCE[1]])
    assert (outcome.status, outcome.stdout) == (3, text([EXPECTED[0], "", EXPECTED[1]]))
    assert "Line 2" in outcome.stderr


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("--alignment --word-scores", ""),
        ("--n-best", "0 |||  ||| F0= -inf ||| -inf"),
        ("--n-best --alignment --word-scores", "0 |||  |||  ||| WordScores= ||| F0= -inf ||| -inf"),
    ],
)
def test_such_a_line_keeps_its_format(arguments, expected):
    assert decode(*arguments.split(), lines=[HUGE])[:2] == (3, text([expected]))


def test_raw_bytes_in_a_vocabulary_go_out_as_they_are(tmp_path):
    vocabulary = tmp_path / "vocab.yml"
    vocabulary.write_bytes(
        (AMUN / "vocab.trg.yml").read_bytes().replace(b"za@@", b"\xe9\xc3\xa4@@")
    )
    outcome = amun("-t", vocabulary)
    assert outcome.stdout.startswith(b"\xe9\xc3\xa4sveso so\n")


def test_amuns_flags_need_no_config(monkeypatch):
    monkeypatch.chdir(AMUN)
    arguments = "-m model.npz -s vocab.src.yml -t vocab.trg.yml --bpe bpe.codes --input-file -"
    outcome = run("decode", *arguments.split(), stdin=AMUN_LINES)
    assert outcome.stdout == (AMUN / "amun-greedy.expected").read_bytes()
    assert "both needed" in run("decode", "-m", "model.npz", "-s", "vocab.src.yml").refusal


def test_models_given_as_flags_replace_amuns_scorers():
    first = amun("-m", AMUN / "model.npz", AMUN / "model.npz", "--n-best").lines[0]
    _, _, features, total = first.split(" ||| ")
    name, score, other_name, other_score = features.split()
    assert (name, other_name, score) == ("F0=", "F1=", other_score)
    assert float(total) == pytest.approx(2 * float(score), abs=0.002)


def test_amuns_alignment_formats_agree():
    both = amun("--no-debpe", "--return-alignment", "--return-soft-alignment").lines
    blocks = amun("--no-debpe", "--return-nematus-alignment").stdout.decode().split("\n\n")
    scored = amun("--no-debpe", "--n-best").lines
    assert blocks.pop() == ""
    for number, (line, block, entry) in enumerate(zip(both, blocks, scored, strict=True)):
        words, hard, soft = (field.split() for field in (line + " ").split(" ||| "))
        head, *rows = block.split("\n")
        matrix = [[float(weight) for weight in row.split()] for row in rows]
        assert soft == [row.replace(" ", ",") for row in rows[:-1]]
        assert hard == [f"{t}-{row.index(max(row))}" for t, row in enumerate(matrix[:-1])]

        identifier, target, cost, source, sizes = head.split(" ||| ")
        assert (int(identifier), target.split()) == (number, words)
        assert sizes == f"{len(source.split()) + 1} {len(matrix)}"
        assert {len(row) for row in matrix} == {len(source.split()) + 1}
        assert float(cost) == pytest.approx(-float(entry.split()[-1]) / len(matrix), abs=0.001)


def test_amun_leaves_an_empty_line_empty_in_any_format():
    outcome = run("decode", "-c", AMUN / "amun.yml", "--return-alignment", stdin=b"\n")
    assert outcome.lines == [""]


def test_info():
    lines = run("info", ZOO / "s2s-right-left").lines
    rows = {name: value.strip() for name, value in (line.split(":", 1) for line in lines)}
    assert (rows["direction"], rows["format"]) == ("right-left", "Marian s2s (.npz)")
    assert "mlstm" in run("info", "-m", ZOO / "s2s-mlstm" / "model.npz").stdout.decode()
    assert run("info", "-c", ZOO / "ensemble" / "decoder.yml").stdout.count(b"parameters:") == 2
    assert "input.txt" in run("info", MODEL / "input.txt").refusal
