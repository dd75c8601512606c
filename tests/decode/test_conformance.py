"""The command's output against that of Marian, Amun and Nematus, for every model in the zoo."""

import json
import re

import pytest

from tests.support.command import ZOO, run

pytestmark = pytest.mark.usefixtures("quick_compiler")

BATCH_FLAGS = ("--mini-batch", "--maxi-batch")
ALSO_UNBATCHED = ("amun-gru", "s2s-mlstm", "ensemble")
NEMATUS_NAMES = {"-k": "--beam-size", "--max-ratio": "--max-length-factor"}
# While it forces a prefix, Marian fills the beam's other slots with the next ids. In this case one
# of them replaces sentence 13's unknown word, and sorting ties pick the rest, at -3.4e37.
FILLERS = "s2s-bi-unidirectional/force-decode"
DECIMAL = re.compile(r"(?<![^ ,])-?\d+(?:\.\d+)?(?:e[-+]\d+)?(?![^ ,])")


def is_comparable(case):
    """Nematus' fixed length limit, and its translating of empty lines, are not ours."""
    if case["tool"] != "nematus-translate":
        return True
    return "--max-ratio" in case["args"] and "empty" not in case["name"]


CASES = {
    f"{listing.parent.name}/{case['name']}": case | {"folder": listing.parent}
    for listing in sorted(ZOO.glob("*/cases.json"))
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


def check(case, arguments, monkeypatch, keep=lambda line: True):
    monkeypatch.chdir(case["folder"])
    lines = run(*arguments, stdin=(case["folder"] / case["input"]).read_bytes()).lines
    expected = (case["folder"] / case["expected"]).read_text("utf-8").split("\n")[:-1]
    exact_fields = 0 if arguments[0] == "score" else 1 + ("--n-best" in arguments)
    tolerance = 0.01 if case["tool"] == "amun" else 0.002
    for pair in zip(filter(keep, lines), filter(keep, expected), strict=True):
        ours, theirs = (parsed(line, exact_fields) for line in in_common(case, *pair))
        assert ours[0] == theirs[0]
        assert ours[1] == pytest.approx(theirs[1], abs=tolerance, rel=0)
    return lines


def test_no_case_is_left_out():
    assert len(CASES) == 103


@pytest.mark.parametrize("name", CASES)
def test_with_default_batches(name, monkeypatch, request):
    if name == FILLERS:
        reason = "Marian's filler hypotheses are not reproduced"
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))
    check(CASES[name], batched(CASES[name]), monkeypatch)


def test_forced_prefixes_are_marians_but_for_its_fillers(monkeypatch):
    case = CASES[FILLERS]
    lines = check(case, batched(case), monkeypatch, lambda line: not line.startswith("13 |||"))
    assert sum(line.startswith("13 ||| rivepo <unk> ") for line in lines) == 4


@pytest.mark.parametrize("name", [f"{m}/{c}" for m in ALSO_UNBATCHED for c in ("greedy", "nbest")])
def test_line_by_line(name, monkeypatch):
    arguments = command_line(CASES[name])
    assert set(BATCH_FLAGS) <= set(arguments)
    check(CASES[name], arguments, monkeypatch)
