"""Training speed and memory: Marian's trainer and ours in turn, on one model, corpus and CPU.

    python -m benchmarks.training train.en.gz train.de.gz --config gru
    python -m benchmarks.training my.en my.pt --config finetune --pretrained-model MODEL --batches 0

Speeds are real target words a second, end-of-sentence included, after a warm-up. Both get the
recipe's batch size, label smoothing and averaging. Only ours pays for dropout, as Marian's is of
another kind. Marian's MKL may use all of the CPU's instructions. Marian runs in both of its
parallel modes, and the faster one counts.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

import yaml

from benchmarks import marian
from benchmarks.common import machine, table
from jaxnmt.config.merging import settle
from jaxnmt.formats import load_model, marian_options
from train.options import Options, parse_options
from train.outputs import Outputs, decoder_config

WARM_UP = 4  # batches, and the length of each window that is timed
OURS = "`jaxnmt-train`"
MARIAN_MODES = {"Marian": False, "Marian `--sync-sgd`": True}
MARIAN_WINDOW = re.compile(r"Cost \S+ \* ([\d,]+) .* Time ([\d.]+)s")


class Process(NamedTuple):
    log: str
    seconds: float
    megabytes: float  # peak resident memory


class Result(NamedTuple):
    rate: float
    process: Process
    compile_seconds: float = 0.0


def time_ours(flags: list[str], batches: int) -> Result:
    limit = ["--after-batches", WARM_UP + batches] if batches else []
    process = _run([sys.executable, "-m", "train.main", *flags, *limit, "--disp-freq", WARM_UP], {})
    log = Outputs(parse_options(flags)).metrics
    start, *records = map(json.loads, log.read_text().splitlines())
    _, *windows = (record for record in records if record["event"] == "train")
    words, seconds = (sum(window[key] for window in windows) for key in ("words", "seconds"))
    return Result(words / seconds, process, start["compile-seconds"])


def time_marian(options: Options, args: argparse.Namespace) -> dict[str, Result]:
    """In each mode, goes on from the model that ours has just written."""
    ours = Path(options.model)
    vocabs = list(map(str, settle([decoder_config(ours)], [], {}).options.model.vocabs))
    environment = marian.unrestricted(ours.parent)
    trial = [args.marian, "decode", "--quiet", "--cpu-threads", 1, "-m", ours, "-v", *vocabs]
    print(f"Marian's MKL uses {marian.mkl_instructions(trial, environment)}", file=sys.stderr)
    config = marian_options(load_model(ours).architecture) | {
        "pretrained-model": str(ours),
        "train-sets": list(options.train_sets),
        "vocabs": vocabs,
        "max-length": options.max_length,
        "mini-batch-words": options.mini_batch_words,
        "maxi-batch": 1000,  # sorts the whole corpus by length, for the least padding
        "shuffle-in-ram": True,
        "label-smoothing": options.label_smoothing,
        "exponential-smoothing": options.exponential_smoothing,
        "clip-norm": options.clip_norm,
        "cpu-threads": args.cores,
        "after-batches": WARM_UP + args.marian_batches,
        "disp-freq": WARM_UP,
        "overwrite": True,
        "seed": options.seed,
    }

    def time_mode(synchronous: bool) -> Result:
        path = ours.with_name(f"marian-{synchronous}.yml")
        own = {"model": str(path.with_suffix(".npz")), "sync-sgd": synchronous}
        path.write_text(yaml.safe_dump(config | own))
        process = _run([args.marian, "train", "--config", path], environment)
        _, *windows = MARIAN_WINDOW.findall(process.log)
        words = sum(int(count.replace(",", "")) for count, _ in windows)
        return Result(words / sum(float(seconds) for _, seconds in windows), process)

    return {name: time_mode(synchronous) for name, synchronous in MARIAN_MODES.items()}


def time_all(flags: list[str], args: argparse.Namespace) -> dict[str, Result]:
    """One round: each trainer once."""
    with tempfile.TemporaryDirectory() as directory:
        flags = [*flags, "--model", str(Path(directory, "ours.npz"))]
        ours = time_ours(flags, args.batches)
        return time_marian(parse_options(flags), args) | {OURS: ours}


def _run(command: Sequence[object], environment: Mapping[str, str]) -> Process:
    start = time.perf_counter()
    words, environment = [*map(str, command)], {**os.environ, **environment}
    with subprocess.Popen(words, env=environment, stderr=subprocess.PIPE, text=True) as child:
        log = "".join(child.stderr or ())
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(words)} failed:\n{log}")
    return Process(log, time.perf_counter() - start, usage.ru_maxrss / 1024)


def report(rounds: list[dict[str, Result]]) -> str:
    # The machine's speed drifts, so a ratio is only taken within a round.
    bests = [max(results[name].rate for name in MARIAN_MODES) for results in rounds]
    rows = []
    for name in rounds[0]:
        runs = [results[name] for results in rounds]
        ratios = [run.rate / best for run, best in zip(runs, bests, strict=True)]
        against = f"{median(ratios):.2f}x ({min(ratios):.2f} to {max(ratios):.2f})"
        memory = median(run.process.megabytes for run in runs)
        rows.append([name, f"{median(x.rate for x in runs):,.0f}", against, f"{memory:,.0f} MB"])
    whole = median(results[OURS].process.seconds for results in rounds)
    compiling = median(results[OURS].compile_seconds for results in rounds)
    return (
        f"{table(['Trainer', 'Words/s', 'Against the faster Marian', 'Peak memory'], rows)}\n\n"
        f"Our whole run took {whole:.0f} s, of which {compiling:.0f} s compiled the updates."
    )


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
    parser.add_argument("--batches", type=int, default=48, help="timed ones of ours; 0: the recipe")
    parser.add_argument("--marian-batches", type=int, default=16, help="of each of Marian's runs")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--marian", default=Path(sys.executable).with_name("pymarian"), help="the pymarian command"
    )
    args, others = parser.parse_known_args()
    if hasattr(os, "sched_setaffinity"):  # which the trainers inherit
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: args.cores])

    flags = ["--config", args.config, "--train-sets", args.source, args.target, *others]
    rounds = [time_all(flags, args) for _ in range(args.repeats)]
    print(f"{args.config} on {machine()}; medians of {args.repeats}.\n\n{report(rounds)}")


if __name__ == "__main__":
    main()
