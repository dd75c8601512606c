"""jaxnmt beside Marian: whole processes in turn on the same cores, start-up included.

python -m benchmarks.versus_marian [CASE ...]
"""

import argparse
import dataclasses
import sys
from pathlib import Path
from typing import NamedTuple

from benchmarks import marian, synthetic
from benchmarks.common import (
    Data,
    choosing_parser,
    cores,
    equal_share,
    machine,
    table,
    table_row,
)
from benchmarks.processes import Entrant, add_race_arguments, decoding, race


class Case(NamedTuple):
    title: str
    lines: int
    both: str
    marian: str  # its best settings
    ours: str = ""
    model: str | None = None  # a synthetic one, instead of the paper's
    cold: bool = False


_SORTED = "--maxi-batch 100 --maxi-batch-sort src"
_GREEDY = f"{_SORTED} --skip-cost"
CASES = {
    "beam1": Case("Beam 1", 10_000, "-b 1", f"{_GREEDY} --mini-batch 256"),
    "beam5": Case("Beam 5", 3000, "-b 5", f"{_SORTED} --mini-batch 32"),
    "int8": Case(
        "Beam 1, int8 and shortlist",
        10_000,
        "-b 1 --shortlist {lexicon} 100 50",
        f"{_GREEDY} --mini-batch 32 --optimize --gemm-type packed8",
        "--precision int8",
    ),
    "single": Case(
        "Beam 1, no batching", 1000, "-b 1 --mini-batch 1 --maxi-batch 1", "--skip-cost"
    ),
    "warm": Case("One line, beam 5", 1, "-b 5", ""),
    "cold": Case("One line, beam 5, empty cache", 1, "-b 5", "", cold=True),
    "mlstm": Case("mLSTM, beam 1", 3000, "-b 1", f"{_GREEDY} --mini-batch 256", model="mlstm"),
    "wmt16": Case("WMT16 size, beam 1", 500, "-b 1", f"{_GREEDY} --mini-batch 128", model="wmt16"),
    "ensemble": Case(
        "Ensemble of two, beam 5", 300, "-b 5 -m {model} {model}", f"{_SORTED} --mini-batch 32"
    ),
}


def compare(case: Case, args: argparse.Namespace, for_marian: dict[str, str]) -> list[object]:
    data = Data(args.model, args.corpus)
    config, lines = data.model / "decoder.yml", data.timed_lines(case.lines)
    if case.model:
        config, lines = synthetic.made(case.model, args.work), synthetic.sentences(case.lines, 0)
    lines = lines[: args.lines]

    def flags(own: str) -> list[object]:
        names = {"lexicon": data.model / "lex.s2t.gz", "model": data.model / "model.npz"}
        words = [word.format(**names) for word in f"{case.both} {own}".split()]
        return ["-c", config, "--cpu-threads", cores(), *words]

    plain = decoding({}, lines)
    entrants = [
        Entrant([args.marian, "decode", "--quiet", *flags(case.marian)], lines, for_marian),
        dataclasses.replace(plain, command=[*plain.command, *flags(case.ours)], cold=case.cold),
    ]
    theirs, ours = race(entrants, args.repeats, args.work)
    whole_test_set = not case.model and len(lines) >= len(data.lines("test2016.en"))
    return [
        case.title,
        f"{len(lines):,}",
        f"{theirs.seconds:.1f} / {ours.seconds:.1f}",
        f"{theirs.seconds / ours.seconds:.2f}x",
        f"{theirs.megabytes:,.0f} / {ours.megabytes:,.0f}",
        f"{equal_share(theirs.lines, ours.lines):.2%}",
        f"{data.bleu(theirs.lines):.1f} / {data.bleu(ours.lines):.1f}" if whole_test_set else "",
    ]


def main() -> None:
    parser = choosing_parser(__doc__, "case", CASES)
    parser.add_argument(
        "--marian", default=Path(sys.executable).with_name("pymarian"), help="the pymarian command"
    )
    add_race_arguments(parser)
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    for_marian = marian.unrestricted(args.work)
    trial = [args.marian, "decode", "--quiet", "-c", args.model / "decoder.yml", "--cpu-threads", 1]
    instructions = marian.mkl_instructions(trial, for_marian)

    print(f"{machine()}; medians of {args.repeats}. Marian's MKL uses {instructions}.")
    print("Pairs are Marian / jaxnmt.\n")
    print(table(["Work", "Lines", "Seconds", "Speed-up", "Peak MB", "Equal lines", "BLEU"]))
    for name in args.names:
        print(table_row(compare(CASES[name], args, for_marian)), flush=True)


if __name__ == "__main__":
    main()
