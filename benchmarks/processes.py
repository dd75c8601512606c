"""Timing whole processes, side by side. Linux only.

A child's peak memory starts from its parent's, so whatever uses this must not import JAX first.
"""

import argparse
import dataclasses
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import CHECKOUT, read_lines

# The `jaxnmt` command, from whichever copy is on the path.
JAXNMT = (sys.executable, "-P", "-c", "from decode.main import main; main()")


@dataclasses.dataclass(frozen=True)
class Entrant:
    """A command that translates standard input, and the lines that it is given."""

    command: Sequence[object]
    lines: Sequence[str]
    environment: Mapping[str, object] = dataclasses.field(default_factory=dict)
    cold: bool = False  # starts with an empty cache
    times_itself: bool = False  # prints its seconds after the last translation


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float  # peak resident memory
    lines: list[str]


def as_flags(options: Mapping[str, object]) -> list[object]:
    """The flags for the keywords of `Translator.load`."""
    flags: list[object] = []
    for name, value in options.items():
        values = value if isinstance(value, list) else [] if value is True else [value]
        flags += [f"--{name.replace('_', '-')}", *values]
    return flags


def decoding(
    options: Mapping[str, object], lines: Sequence[str], command: str = "decode"
) -> Entrant:
    """A command of this checkout's."""
    arguments = [*JAXNMT, command, "--quiet", *as_flags(options)]
    return Entrant(arguments, lines, {"PYTHONPATH": CHECKOUT.absolute()})


def add_race_arguments(parser: argparse.ArgumentParser) -> None:
    default = CHECKOUT / "build" / "benchmarks"
    parser.add_argument("--work", type=Path, default=default, help="keeps models and caches")
    parser.add_argument("--lines", type=int, help="at most so many lines, to try the benchmark")


def race(entrants: Sequence[Entrant], repeats: int, work: Path) -> list[Run]:
    """Runs them in turn, round after round. Gives each one's median times and highest memory."""
    rounds = [[_timed(entrant, work) for entrant in entrants] for _ in range(repeats)]
    seconds = " | ".join(" ".join(f"{run.seconds:.2f}" for run in runs) for runs in rounds)
    print(f"seconds in each round: {seconds}", file=sys.stderr)
    return [
        Run(
            statistics.median(run.seconds for run in runs),
            statistics.median(run.cpu_seconds for run in runs),
            max(run.megabytes for run in runs),
            runs[-1].lines,
        )
        for runs in zip(*rounds, strict=True)
    ]


def _timed(entrant: Entrant, work: Path) -> Run:
    """Unless the entrant is cold, a run that adds to the compile cache does not count."""
    cache = work.absolute() / ("cold-cache" if entrant.cold else "cache")
    if entrant.cold:
        shutil.rmtree(cache, ignore_errors=True)
        return _run(entrant, work, cache)
    for _ in range(4):
        before = set(cache.rglob("*"))
        run = _run(entrant, work, cache)
        if set(cache.rglob("*")) <= before:
            return run
    sys.exit(f"{entrant.command} compiles at every run")


def _run(entrant: Entrant, work: Path, cache: Path) -> Run:
    work.mkdir(parents=True, exist_ok=True)
    source, target = work / "input", work / "output"
    source.write_text("".join(f"{line}\n" for line in entrant.lines), encoding="utf-8")
    added = {**entrant.environment, "XDG_CACHE_HOME": cache}
    environment = os.environ | {name: str(value) for name, value in added.items()}
    command = [*map(str, entrant.command)]
    with source.open("rb") as stdin, target.open("wb") as stdout:
        start = time.perf_counter()
        child = subprocess.Popen(command, stdin=stdin, stdout=stdout, env=environment)
        _, child.returncode, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
    output = read_lines(target)
    if child.returncode or len(output) != len(entrant.lines) + entrant.times_itself:
        sys.exit(f"{command} failed, after {len(output)} of {len(entrant.lines)} lines")
    if entrant.times_itself:
        seconds = float(output.pop())
    return Run(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output)
