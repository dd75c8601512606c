"""What the benchmarks share: data, whole-process timing and tables."""

import argparse
import gzip
import os
import platform
import subprocess
import sys
import time
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import sacrebleu


class Data(NamedTuple):
    model: Path  # holds decoder.yml and lex.s2t.gz
    corpus: Path  # Multi30k, gzipped

    @staticmethod
    def add_arguments(parser: argparse.ArgumentParser) -> None:
        parser.add_argument("--model", type=Path, default=Path("../shared/paper-gru"))
        parser.add_argument("--corpus", type=Path, default=Path("../shared/multi30k"))

    def lines(self, name: str) -> list[str]:
        text = gzip.decompress((self.corpus / f"{name}.gz").read_bytes()).decode()
        return text.removesuffix("\n").split("\n")

    def bleu(self, translations: Sequence[str]) -> float:
        return sacrebleu.corpus_bleu(translations, [self.lines("test2016.de")]).score


def parse_choices(
    description: str | None, noun: str, known: Collection[str]
) -> tuple[list[str], Data, int]:
    """From the command line: which of `known` to run (by default all), on what, and how often."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", metavar=noun.upper(), help=f"of {', '.join(known)}")
    parser.add_argument("--repeats", type=int, default=3)
    Data.add_arguments(parser)
    args = parser.parse_args()
    if unknown := set(args.names) - set(known):
        parser.error(f"no such {noun}: {', '.join(unknown)}")
    return args.names or list(known), Data(args.model, args.corpus), args.repeats


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float  # peak resident memory
    lines: list[str]


def tool(name: str) -> str:
    """A command of the environment that we run in."""
    path = Path(sys.executable).with_name(name)
    if not path.exists():
        sys.exit(f'{path} is missing: pip install ".[benchmark]"')
    return str(path)


def run_process(command: Sequence[object], lines: Sequence[str], scratch: Path, cache: Path) -> Run:
    """Times a whole process that reads `lines`, start-up included."""
    source, target = scratch / "input", scratch / "output"
    source.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    environment = os.environ | {"XDG_CACHE_HOME": str(cache)}
    with source.open("rb") as stdin, target.open("wb") as stdout:
        start = time.perf_counter()
        child = subprocess.Popen([*map(str, command)], stdin=stdin, stdout=stdout, env=environment)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
    output = target.read_text(encoding="utf-8").split("\n")[:-1]
    if status or len(output) != len(lines):
        sys.exit(f"{command} failed, after {len(output)} of {len(lines)} lines")
    return Run(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    rule = ["---", *["--:"] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, rule, *rows))


def machine() -> str:
    info = Path("/proc/cpuinfo").read_text().splitlines()
    name = next(line.split(": ")[1] for line in info if line.startswith("model name"))
    return f"{len(os.sched_getaffinity(0))} cores of an {name}, Python {platform.python_version()}"
