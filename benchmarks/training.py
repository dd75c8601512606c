"""Training speed: Marian's trainer and ours in turn, on one model, corpus and set of cores.

    python -m benchmarks.training train.en.gz train.de.gz --config gru

Speeds are real target words a second, end-of-sentence included, after a warm-up. Both get the
recipe's batch size, label smoothing and averaging. Only ours pays for dropout, as Marian's is of
another kind. Marian runs in both of its parallel modes, and the faster one counts.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import NamedTuple

import yaml

from benchmarks.common import machine, table
from jaxnmt.formats import load_model
from jaxnmt.formats.recurrent.marian_options import marian_options
from train.options import Options, parse_options
from train.outputs import Outputs

WARM_UP = 4  # batches, and the length of each window that is timed
MARIAN_MODES = {"Marian": False, "Marian `--sync-sgd`": True}
MARIAN_WINDOW = re.compile(r"Cost \S+ \* ([\d,]+) .* Time ([\d.]+)s")


class Speed(NamedTuple):
    words: int
    seconds: float
    compile_seconds: float = 0.0

    @property
    def rate(self) -> float:
        return self.words / self.seconds


def time_ours(flags: list[str], batches: int) -> Speed:
    limits = ["--after-batches", str(WARM_UP + batches), "--disp-freq", str(WARM_UP)]
    _run([sys.executable, "-m", "train.main", *flags, *limits])
    log = Outputs(parse_options(flags)).metrics
    start, _, *windows = map(json.loads, log.read_text().splitlines())
    words, seconds = (sum(window[key] for window in windows) for key in ("words", "seconds"))
    return Speed(words, seconds, start["compile-seconds"])


def time_marian(options: Options, threads: int, batches: int, *, synchronous: bool) -> Speed:
    """Trains the architecture of the model that ours has just written, with its vocabulary."""
    ours = Outputs(options)
    architecture = load_model(ours.model).architecture
    if architecture.start_memory == "zero":
        raise SystemExit("Marian cannot train a model in Amun's layout")
    config = marian_options(architecture) | {
        "model": str(ours.model.with_name(f"marian-{synchronous}.npz")),
        "train-sets": list(options.train_sets),
        "vocabs": list(map(str, ours.vocabs)),
        "max-length": options.max_length,
        "mini-batch-words": options.mini_batch_words,
        "maxi-batch": 1000,  # sorts the whole corpus by length, for the least padding
        "shuffle-in-ram": True,
        "label-smoothing": options.label_smoothing,
        "exponential-smoothing": options.exponential_smoothing,
        "clip-norm": options.clip_norm,
        "cpu-threads": threads,
        "sync-sgd": synchronous,
        "after-batches": WARM_UP + batches,
        "disp-freq": WARM_UP,
        "overwrite": True,
        "seed": options.seed,
    }
    path = ours.model.with_name("marian.yml")
    path.write_text(yaml.safe_dump(config))
    log = _run([sys.executable, "-m", "pymarian", "train", "--config", str(path)])
    _, *windows = MARIAN_WINDOW.findall(log)
    words = sum(int(count.replace(",", "")) for count, _ in windows)
    return Speed(words, sum(float(seconds) for _, seconds in windows))


def time_all(flags: list[str], args: argparse.Namespace) -> dict[str, Speed]:
    """One round: each trainer once, from scratch."""
    with tempfile.TemporaryDirectory() as directory:
        flags = [*flags, "--model", str(Path(directory, "ours.npz"))]
        ours = time_ours(flags, args.batches)
        options = parse_options(flags)
        marian = {
            name: time_marian(options, args.cores, args.marian_batches, synchronous=synchronous)
            for name, synchronous in MARIAN_MODES.items()
        }
    return marian | {"`jaxnmt-train`": ours}


def _run(command: list[str]) -> str:
    done = subprocess.run(command, stderr=subprocess.PIPE, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stderr}")
    return done.stderr


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="Other flags go to jaxnmt-train, and so shape Marian's run too.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("source")
    parser.add_argument("target")
    parser.add_argument("--config", default="gru")
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--batches", type=int, default=48, help="timed batches of ours")
    parser.add_argument("--marian-batches", type=int, default=16, help="of each of Marian's runs")
    parser.add_argument("--repeats", type=int, default=3)
    args, others = parser.parse_known_args()
    if hasattr(os, "sched_setaffinity"):  # which the trainers inherit
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: args.cores])

    flags = ["--config", args.config, "--train-sets", args.source, args.target, *others]
    rounds = [time_all(flags, args) for _ in range(args.repeats)]
    # The machine's speed drifts, so a ratio is only taken within a round.
    bests = [max(speeds[name].rate for name in MARIAN_MODES) for speeds in rounds]
    rows = []
    for name in rounds[0]:
        runs = [speeds[name] for speeds in rounds]
        ratios = [run.rate / best for run, best in zip(runs, bests, strict=True)]
        against = f"{median(ratios):.2f}x ({min(ratios):.2f} to {max(ratios):.2f})"
        compiling = median(run.compile_seconds for run in runs)
        rate = median(run.rate for run in runs)
        rows.append([name, f"{rate:,.0f}", against, f"{compiling:.0f} s" if compiling else ""])
    print(f"{args.config} on {machine()}; medians of {args.repeats}.\n")
    print(table(["Trainer", "Words/s", "Against Marian's best", "Compiling"], rows))


if __name__ == "__main__":
    main()
