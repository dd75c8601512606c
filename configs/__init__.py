"""The training recipes. This is a package so that they are installed with the trainer."""

from pathlib import Path


def recipes() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.yml"))}
