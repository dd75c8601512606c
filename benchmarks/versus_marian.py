"""jaxnmt beside Marian: whole processes in turn on the same cores, start-up included.

    python -m benchmarks.versus_marian [CASE ...]

Our compile cache is warmed on other text than is timed. Linux only.
"""

import multiprocessing
import os
import shutil
import statistics
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks import synthetic
from benchmarks.common import Data, Run, machine, parse_choices, run_process, table, tool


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


def compare(case: Case, data: Data, repeats: int, scratch: Path) -> list[object]:
    config, corpus = data.model / "decoder.yml", data.lines("train.en")
    timed, other = corpus[: case.lines], corpus[-min(case.lines, 3000) :]
    if case.model:
        # In another process, because a child's peak memory starts from its parent's.
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            config = pool.apply(synthetic.write_model, (case.model, scratch))
        timed, other = synthetic.sentences(case.lines, 0), synthetic.sentences(40, 1)

    def command(program: str, flags: str) -> list[object]:
        names = {"lexicon": data.model / "lex.s2t.gz", "model": data.model / "model.npz"}
        words = [word.format(**names) for word in f"{case.both} {flags}".split()]
        threads = len(os.sched_getaffinity(0))
        return [tool(program), "decode", "-c", config, "--quiet", "--cpu-threads", threads, *words]

    def run(program: str, flags: str, lines: list[str]) -> Run:
        if case.cold:
            shutil.rmtree(scratch / "cache", ignore_errors=True)
        return run_process(command(program, flags), lines, scratch, scratch / "cache")

    engines = [("pymarian", case.marian), ("jaxnmt", case.ours)]
    run(*engines[1], other)
    rounds = [[run(*engine, timed) for engine in engines] for _ in range(repeats)]
    marian, ours = (
        (statistics.median(r.seconds for r in runs), max(r.megabytes for r in runs), runs[0].lines)
        for runs in zip(*rounds, strict=True)
    )
    print(case.title, [[f"{r.seconds:.2f}" for r in pair] for pair in rounds], file=sys.stderr)

    bleu = ""
    if "shortlist" in case.both:  # where lines are not meant to be equal
        test = data.lines("test2016.en")
        bleu = " / ".join(f"{data.bleu(run(*engine, test).lines):.1f}" for engine in engines)
    equal = statistics.mean(a == b for a, b in zip(marian[2], ours[2], strict=True))
    times = [f"{marian[0]:.1f}", f"{ours[0]:.1f}", f"{marian[0] / ours[0]:.2f}x"]
    memory = f"{marian[1]:.0f} / {ours[1]:.0f}"
    return [case.title, f"{case.lines:,}", *times, f"{equal:.2%}", memory, bleu]


def main() -> None:
    names, data, repeats = parse_choices(__doc__, "case", CASES)
    rows = []
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            rows.append(compare(CASES[name], data, repeats, Path(scratch)))
    print(f"{machine()}; medians of {repeats}. Pairs are Marian / jaxnmt.\n")
    header = ["Work", "Lines", "Marian, s", "jaxnmt, s", "Speed-up", "Equal lines"]
    print(table([*header, "Peak MB", "BLEU"], rows))


if __name__ == "__main__":
    main()
