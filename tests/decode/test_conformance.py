"""The command's output against that of the tools that wrote them, for the models of the zoos."""

import collections
import json
import re

import pytest

from tests.support.command import ZOO, run
from tests.support.folders import HUB_ZOO
from tests.support.model_files import TRANSFORMER_ZOO
from tests.support.sweeps import swept

BATCH_FLAGS = ("--mini-batch", "--maxi-batch")
ALSO_UNBATCHED = (
    *(f"zoo/{m}/{c}" for m in ("amun-gru", "s2s-mlstm", "ensemble") for c in ("greedy", "nbest")),
    "zoo-transformer/student-ssru/greedy",
    "zoo-transformer/old-config/nbest",
)
# Between them, these have each kind of network and each flag.
QUICK = """
    zoo/amun-config/amun-nbest zoo/amun-config/amun-alignment zoo/amun-gru/empty-lines-nbest
    zoo/amun-gru/allow-unk zoo/nematus-factors/nbest zoo/nematus-deep-ln/max-length
    zoo/nematus-lstm/score zoo/s2s-deep-alternating/shortlist zoo/s2s-gru/no-spm-decode
    zoo/s2s-gru/align-hard zoo/s2s-lstm/max-length-crop zoo/s2s-mlstm/normalize-negative-penalty
    zoo/s2s-right-left/align-soft zoo/s2s-ssru/greedy
    zoo-transformer/big-untied/shortlist zoo-transformer/ensemble/word-scores
    zoo-transformer/gelu/beam12-normalize zoo-transformer/guided-alignment/nbest-align-word-scores
    zoo-transformer/hf-big-float16/greedy zoo-transformer/hf-legacy-bin/greedy
    zoo-transformer/opus-mt/raw-text zoo-transformer/prenorm/score
    zoo-transformer/student-ssru/nbest-bin zoo-transformer/tied-layers/force-decode
    zoo-hub/t5/score zoo-hub/t5-gated/other-language zoo-hub/m2m100/other-language
    zoo-hub/mbart50/score zoo-hub/marian-stale-head/greedy zoo-hub/marian-drifted-ties/greedy
""".split()  # noqa: SIM905
NEMATUS_NAMES = {"-k": "--beam-size", "--max-ratio": "--max-length-factor"}
DECIMAL = re.compile(r"(?<![^ ,])-?\d+(?:\.\d+)?(?:e[-+]\d+)?(?![^ ,])")


def is_comparable(case):
    """Nematus' fixed length limit, and its translating of empty lines, are not ours."""
    if case["tool"] != "nematus-translate":
        return True
    return "--max-ratio" in case["args"] and "empty" not in case["name"]


CASES = {
    f"{zoo.name}/{listing.parent.name}/{case['name']}": case | {"folder": listing.parent}
    for zoo in (ZOO, TRANSFORMER_ZOO, HUB_ZOO)
    for listing in sorted(zoo.glob("*/cases.json"))
    for case in json.loads(listing.read_text())
    if is_comparable(case)
}


def command_line(case):
    arguments = case["args"]
    if case["tool"] == "nematus-score":
        given = dict(zip(arguments[::2], arguments[1::2], strict=True))
        return ["score", "-m", given["--models"], "-t", given["--source"], given["--target"]]
    if case["tool"] == "nematus-translate":
        kept = [NEMATUS_NAMES.get(a, a) for a in arguments if a != "--suppress-unk"]
        return ["decode", *kept, f"--allow-unk={'--suppress-unk' not in arguments}"]
    return ["score" if case["tool"] == "marian-scorer" else "decode", *arguments]


def batched(case):
    arguments = command_line(case)
    for flag in BATCH_FLAGS:
        if flag in arguments:
            del arguments[arguments.index(flag) : arguments.index(flag) + 2]
    return arguments


def parsed(line, exact_fields):
    """What must be equal, which is the text and the layout, and the numbers that must be close."""
    fields = line.split(" ||| ")
    rest = " ||| ".join(fields[exact_fields:])
    numbers = [float(number) for number in DECIMAL.findall(rest)]
    return (fields[:exact_fields], DECIMAL.sub("#", rest)), numbers


def in_common(case, ours, theirs):
    """Nematus prints costs, with no features. Its scorer repeats the translation first."""
    if case["tool"] == "nematus-score":
        return ours, str(-float(theirs.split()[-1]))
    if case["tool"] == "nematus-translate" and "--n-best" in case["args"]:
        number, text, cost = theirs.split(" ||| ")
        return re.sub(r" \|\|\| F0= \S+", "", ours), f"{number} ||| {text} ||| {-float(cost)}"
    return ours, theirs


def expected_lines(case):
    return (case["folder"] / case["expected"]).read_text("utf-8").split("\n")[:-1]


def harmed_by_fillers(case):
    """The sentences whose n-best lists record a defect of Marian's.

    While it forces a prefix, it holds the beam's other slots open with filler words. One that is
    EOS costs a slot, and one that stands in for a banned word scores about -3e37.
    """
    arguments = case["args"]
    if "--force-decode" not in arguments or "--n-best" not in arguments:
        return set()
    beam = int(arguments[arguments.index("--beam-size") + 1])
    entries = [line.split(" ||| ") for line in expected_lines(case)]
    sound = collections.Counter(number for number, *_, score in entries if float(score) > -1e30)
    return {number for number, *_ in entries if sound[number] < beam}


def check(case, arguments, monkeypatch):
    monkeypatch.chdir(case["folder"])
    lines = run(*arguments, stdin=(case["folder"] / case["input"]).read_bytes()).lines
    harmed = tuple(f"{number} |||" for number in harmed_by_fillers(case))
    compared = (
        [x for x in side if not x.startswith(harmed)] for side in (lines, expected_lines(case))
    )
    exact_fields = 0 if arguments[0] == "score" else 1 + ("--n-best" in arguments)
    tolerance = 0.01 if case["tool"] == "amun" else 0.002
    for pair in zip(*compared, strict=True):
        ours, theirs = (parsed(line, exact_fields) for line in in_common(case, *pair))
        assert ours[0] == theirs[0]
        assert ours[1] == pytest.approx(theirs[1], abs=tolerance, rel=0)
    return lines


def test_no_case_is_left_out():
    zoos = collections.Counter(case["folder"].parent for case in CASES.values())
    assert zoos == {ZOO: 103, TRANSFORMER_ZOO: 79, HUB_ZOO: 23}


@pytest.mark.parametrize("name", swept(CASES, but=QUICK))
def test_with_default_batches(name, monkeypatch):
    check(CASES[name], batched(CASES[name]), monkeypatch)


def test_an_unknown_word_is_forced_where_marian_replaces_it(monkeypatch):
    case = CASES["zoo/s2s-bi-unidirectional/force-decode"]
    assert harmed_by_fillers(case) == {"8", "13"}
    lines = check(case, batched(case), monkeypatch)
    assert sum(line.startswith("13 ||| rivepo <unk> ") for line in lines) == 4


@pytest.mark.parametrize("name", swept(ALSO_UNBATCHED, but=["zoo/amun-gru/nbest"]))
def test_line_by_line(name, monkeypatch):
    arguments = command_line(CASES[name])
    assert set(BATCH_FLAGS) <= set(arguments)
    check(CASES[name], arguments, monkeypatch)
