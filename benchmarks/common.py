"""What the benchmarks share: data, arguments and tables."""

import argparse
import gzip
import os
import platform
import sys
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import sacrebleu

CHECKOUT = Path(__file__).parents[1]
INTO_GERMAN: dict[str, object] = {"source_language": "en", "target_language": "de"}


class Data(NamedTuple):
    model: Path  # holds decoder.yml and lex.s2t.gz
    corpus: Path  # Multi30k, gzipped

    @staticmethod
    def add_arguments(parser: argparse.ArgumentParser) -> None:
        parser.add_argument("--model", type=Path, default=Path("../shared/paper-gru"))
        parser.add_argument("--corpus", type=Path, default=Path("../shared/multi30k"))

    def lines(self, name: str) -> list[str]:
        return read_lines(self.corpus / f"{name}.gz")

    def timed_lines(self, count: int) -> list[str]:
        """The test set comes first, so that a timed run gives BLEU too."""
        return (self.lines("test2016.en") + self.lines("train.en"))[:count]

    def bleu(self, translations: Sequence[str]) -> float:
        return bleu(translations, self.lines("test2016.de"))


def only(folder: Path, pattern: str) -> Path:
    if len(found := list(folder.absolute().glob(pattern))) != 1:
        sys.exit(f"{folder} must hold one {pattern}")
    return found[0]


def t5_small() -> Path:
    """Fetched once, so that no race waits for the hub."""
    from huggingface_hub import snapshot_download

    wanted = ["*.json", "spiece.model", "model.safetensors"]
    return Path(snapshot_download("google-t5/t5-small", allow_patterns=wanted))


def read_lines(path: Path) -> list[str]:
    content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    return content.decode().split("\n")[:-1]


def bleu(translations: Sequence[str], references: Sequence[str]) -> float:
    """Over the lines that both have."""
    count = min(len(translations), len(references))
    return sacrebleu.corpus_bleu(translations[:count], [references[:count]]).score


def equal_share(lines: Sequence[str], others: Sequence[str]) -> float:
    """Over the lines that both have."""
    equal = [a == b for a, b in zip(lines, others, strict=False)]
    return sum(equal) / len(equal)


def choosing_parser(
    description: str | None, noun: str, known: Collection[str]
) -> argparse.ArgumentParser:
    """For a command that runs some of `known`, by default all."""

    def known_name(name: str) -> str:
        if name not in known:
            raise argparse.ArgumentTypeError(f"no such {noun}: {name}")
        return name

    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "names",
        nargs="*",
        type=known_name,
        default=list(known),
        metavar=noun.upper(),
        help=f"of {', '.join(known)}",
    )
    parser.add_argument("--repeats", type=int, default=3)
    Data.add_arguments(parser)
    return parser


def table(header: Sequence[str], rows: Iterable[Sequence[object]] = ()) -> str:
    rule = ["---", *["--:"] * (len(header) - 1)]
    return "\n".join(map(table_row, (header, rule, *rows)))


def table_row(cells: Sequence[object]) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def cores() -> int:
    return len(os.sched_getaffinity(0))


def machine() -> str:
    info = Path("/proc/cpuinfo").read_text().splitlines()
    name = next((x.split(": ")[1] for x in info if x.startswith("model name")), platform.machine())
    return f"{cores()} cores of an {name}, Python {platform.python_version()}"
