"""Each peer at its best. What one needs is made once, in the work folder."""

import argparse
import dataclasses
import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from benchmarks.common import CHECKOUT, cores
from benchmarks.processes import Entrant


def only(folder: Path, pattern: str) -> Path:
    if len(found := list(folder.absolute().glob(pattern))) != 1:
        sys.exit(f"{folder} must hold one {pattern}")
    return found[0]


def driver(python: object, name: str, arguments: Sequence[object], lines: Sequence[str]) -> Entrant:
    command = [python, "-m", f"benchmarks.drivers.run_{name}", *arguments]
    return Entrant(command, lines, {"PYTHONPATH": CHECKOUT})


@dataclasses.dataclass(frozen=True)
class Peers:
    bergamot_python: str
    ctranslate2_python: str
    release: str
    work: Path

    @staticmethod
    def add_arguments(parser: argparse.ArgumentParser) -> None:
        for name in "bergamot", "ctranslate2":
            text = f"an interpreter that has {name}"
            parser.add_argument(f"--{name}-python", default=sys.executable, help=text)
        text = "a revision of this repository, or a folder with a built jaxnmt"
        parser.add_argument("--release", default="ef06be5", help=text)

    @classmethod
    def named_in(cls, args: argparse.Namespace) -> Self:
        args.work.mkdir(parents=True, exist_ok=True)
        return cls(
            args.bergamot_python, args.ctranslate2_python, args.release, args.work.absolute()
        )

    def bergamot(self, folder: Path, lines: Sequence[str], *, one_by_one: bool = False) -> Entrant:
        config = self.work / "bergamot.yml"
        settings = {
            "models": [only(folder, "model.*.bin")],
            "vocabs": [only(folder, "vocab.*.spm")] * 2,
            "shortlist": [only(folder, "lex.*.bin"), False],
            "beam-size": 1,
            "normalize": 1.0,
            "word-penalty": 0,
            "max-length-factor": 2.5,
            "max-length-break": 128,
            "gemm-precision": "int8shiftAlphaAll",
            "skip-cost": True,
            "ssplit-mode": "sentence",
            "mini-batch-words": 1024,
            "workspace": 128,
        }
        config.write_text(json.dumps(settings, default=str))
        arguments = [config, 1, "--one-by-one"] if one_by_one else [config, cores()]
        entrant = driver(self.bergamot_python, "bergamot", arguments, lines)
        return dataclasses.replace(entrant, times_itself=one_by_one)

    def ctranslate2(self, folder: Path, precision: str, beam: int, lines: Sequence[str]) -> Entrant:
        converted = self.work / f"ctranslate2-{folder.name}-{precision}"
        if not converted.exists():
            partial = self.work / "converting"
            arguments = ["convert", folder.absolute(), partial, precision]
            command = driver(self.ctranslate2_python, "ctranslate2", arguments, ()).command
            subprocess.run([*map(str, command)], cwd=CHECKOUT, check=True)
            partial.rename(converted)
        return driver(
            self.ctranslate2_python, "ctranslate2", ["translate", converted, beam, cores()], lines
        )

    def released_code(self) -> Path:
        if Path(self.release).is_dir():
            return Path(self.release)
        installed = self.work / f"jaxnmt-{self.release}"
        if not installed.exists():
            with tempfile.TemporaryDirectory() as directory:
                archive = f"{directory}/jaxnmt.tar.gz"
                subprocess.run(
                    [
                        "git",
                        "-C",
                        CHECKOUT,
                        "archive",
                        "--prefix=jaxnmt/",
                        "-o",
                        archive,
                        self.release,
                    ],
                    check=True,
                )
                install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
                subprocess.run([*install, "--target", installed, archive], check=True)
        return installed
