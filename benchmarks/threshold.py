"""What `--beam-threshold` gains and changes, on three real models: whole processes in turn.

python -m benchmarks.threshold [MODEL ...]
"""

import argparse
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import (
    INTO_GERMAN,
    Data,
    bleu,
    choosing_parser,
    equal_share,
    machine,
    only,
    read_lines,
    t5_small,
    table,
    table_row,
)
from benchmarks.processes import add_race_arguments, decoding, race

_THRESHOLDS = (3, 2, 1.5)


class Job(NamedTuple):
    title: str
    options: dict[str, object]
    lines: list[str]
    references: list[str]


def gru(args: argparse.Namespace) -> Job:
    data = Data(args.model, args.corpus)
    options = {"config": data.model / "decoder.yml", "beam_size": 5}
    return Job(
        "The paper's GRU, beam 5", options, data.timed_lines(6000), data.lines("test2016.de")
    )


def firefox(args: argparse.Namespace) -> Job:
    options = {
        "config": only(args.firefox, "config*.yml"),
        "beam_size": 4,
        "ssplit_mode": "sentence",
    }
    texts = (read_lines(args.firefox / name) for name in ("ntrex.en", "ntrex.pt"))
    return Job("Firefox, beam 4", options, *texts)


def t5(args: argparse.Namespace) -> Job:
    options = {"models": [t5_small()], "beam_size": 4, **INTO_GERMAN}
    lines = read_lines(args.firefox / "ntrex.en")[:300]
    return Job("t5-small, beam 4", options, lines, read_lines(args.t5 / "ntrex.de"))


JOBS = {"gru": gru, "firefox": firefox, "t5": t5}


def main() -> None:
    parser = choosing_parser(__doc__, "model", JOBS)
    parser.add_argument("--firefox", type=Path, default=Path("../shared/firefox-enpt"))
    parser.add_argument("--t5", type=Path, default=Path("../shared/t5-small"))
    add_race_arguments(parser)
    args = parser.parse_args()

    print(f"{machine()}; medians of {args.repeats}.\n")
    print(table(["Model", "Threshold", "Seconds", "Speed-up", "Equal lines", "BLEU"]))
    for job in [JOBS[name](args) for name in args.names]:
        options = [job.options, *(job.options | {"beam_threshold": x} for x in _THRESHOLDS)]
        entrants = [decoding(each, job.lines[: args.lines]) for each in options]
        runs = race(entrants, args.repeats, args.work)
        for threshold, run in zip(["none", *_THRESHOLDS], runs, strict=True):
            speed = f"{run.seconds:.2f}", f"{runs[0].seconds / run.seconds:.2f}x"
            equal, score = equal_share(runs[0].lines, run.lines), bleu(run.lines, job.references)
            title = job.title if run is runs[0] else ""
            print(table_row([title, threshold, *speed, f"{equal:.1%}", f"{score:.2f}"]), flush=True)


if __name__ == "__main__":
    main()
