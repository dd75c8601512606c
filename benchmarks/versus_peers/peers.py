"""Each peer with its fastest settings. What one needs is made once, in the work folder."""

import argparse
import dataclasses
import json
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, Self, TypeAlias

from benchmarks.common import CHECKOUT, cores, only
from benchmarks.processes import Entrant

Mode: TypeAlias = Literal["lines", "one-by-one", "html"]


def driver(python: object, name: str, arguments: Sequence[object], lines: Sequence[str]) -> Entrant:
    command = [python, "-m", f"benchmarks.drivers.run_{name}", *arguments]
    return Entrant(command, lines, {"PYTHONPATH": CHECKOUT})


@dataclasses.dataclass(frozen=True)
class Peers:
    bergamot_python: str
    ctranslate2_python: str
    work: Path

    @staticmethod
    def add_arguments(parser: argparse.ArgumentParser) -> None:
        for name in "bergamot", "ctranslate2":
            text = f"an interpreter that has {name}"
            parser.add_argument(f"--{name}-python", default=sys.executable, help=text)

    @classmethod
    def named_in(cls, args: argparse.Namespace) -> Self:
        args.work.mkdir(parents=True, exist_ok=True)
        return cls(args.bergamot_python, args.ctranslate2_python, args.work.absolute())

    def bergamot(self, folder: Path, lines: Sequence[str], mode: Mode = "lines") -> Entrant:
        config = self.work / f"bergamot-{mode}.yml"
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
        if mode == "html":
            settings |= {"ssplit-mode": "paragraph", "alignment": "soft"}
        config.write_text(json.dumps(settings, default=str))
        arguments = [config, 1 if mode == "one-by-one" else cores(), mode]
        entrant = driver(self.bergamot_python, "bergamot", arguments, lines)
        return dataclasses.replace(entrant, times_itself=mode == "one-by-one")

    def ctranslate2(
        self, kind: str, folder: Path, precision: str, beam: int, lines: Sequence[str]
    ) -> Entrant:
        """`kind` is as its driver takes it. Any precision but int8 is float32."""
        precision = "int8" if precision == "int8" else "float32"
        converted = self.work / f"ctranslate2-{folder.name}-{precision}"
        if not converted.exists():
            partial = self.work / "converting"
            arguments = ["convert", folder.absolute(), partial, precision]
            command = driver(self.ctranslate2_python, "ctranslate2", arguments, ()).command
            subprocess.run([*map(str, command)], cwd=CHECKOUT, check=True)
            partial.rename(converted)
        arguments = [kind, converted, beam, cores()]
        entrant = driver(self.ctranslate2_python, "ctranslate2", arguments, lines)
        return dataclasses.replace(entrant, times_itself=kind.endswith("one-by-one"))
