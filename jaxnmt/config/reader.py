"""The configs of Marian, Amun and Bergamot, as values under the names of Marian's flags."""

import dataclasses
import math
import os
from pathlib import Path
from typing import Any, Literal, Self

from jaxnmt import files, limits
from jaxnmt.config import bergamot
from jaxnmt.config.kinds import unquoted
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.yaml_data import Unquoted, parse_untyped, typed

_AMUN_KEYS = {"scorers", "source-vocab", "target-vocab", "softmax-filter", "max-length-multiple"}
_AMUN_NAMES = {
    "softmax-filter": "shortlist",
    "max-length-multiple": "max-length-factor",
    "input-file": "input",
}
_AMUN_SCORER_TYPES = ("nematus", "nematus2")
_AMUN_CELL_KEYS = ("enc-cell", "enc-cell-r", "dec-cell", "dec-cell-2")

_PATHS = {"model", "bpe", "output", "log", "target-vocab", "plot-alignment", "ssplit-prefix-file"}
_PATH_LISTS = {
    "models",
    "vocabs",
    "segmenters",
    "input",
    "train-sets",
    "valid-sets",
    "source-vocab",
}
_NOT_FILES = ("", "-", "stdin", "stdout")


@dataclasses.dataclass(frozen=True)
class Config:
    """What a file says and no more: unknown keys are kept, and no default is applied."""

    tool: Literal["marian", "amun", "bergamot"]
    path: Path
    values: dict[str, object]
    folder: Path | None = None  # if that is what the user named

    def standing_for(self, folder: Path) -> Self:
        return dataclasses.replace(self, folder=folder)


def read_config(path: files.PathLike, *, relative_paths: bool = False) -> Config:
    """Read any tool's file. `relative_paths` acts like the key, which is applied and removed."""
    path = Path(path)
    document = parse_untyped(files.read_text(path, limits.MAX_CONFIG_BYTES), str(path))
    try:
        raw = _mapping(document, "the file")
        is_amun = not _AMUN_KEYS.isdisjoint(raw)
        is_bergamot = not bergamot.MARKS.isdisjoint(raw)
        unstated = is_bergamot and _is_beside(raw.get("models"), path)  # as Bergamot takes them
        is_relative = _boolean(raw.pop("relative-paths", unstated), "relative-paths")
        base = path.absolute().parent if is_relative or relative_paths else None
        raw = _from_amun(raw) if is_amun else raw
        values = {key: _value(key, value, base) for key, value in raw.items()}
    except JaxnmtError as error:
        raise JaxnmtError(f"{path}: {error}") from None
    if is_bergamot and not is_amun:
        return Config("bergamot", path, bergamot.for_us(values))
    return Config("amun" if is_amun else "marian", path, values)


def _is_beside(models: Any, config: Path) -> bool:
    names = [name for name in _listed(models) if isinstance(name, str)]
    return any(os.path.lexists(config.parent / str(name)) for name in names)


def _value(key: str, value: Any, base: Path | None) -> object:
    if key in _PATHS:
        return _path(value, key, base)
    if key in _PATH_LISTS:
        return [_path(item, key, base) for item in _listed(value)]
    if key == "shortlist":
        items = _listed(value)
        return [_path(item, key, base) for item in items[:1]] + [
            truth if isinstance(truth := unquoted(item), bool) else _number(item, key)
            for item in items[1:]
        ]
    if key == "weights":
        return [float(_number(item, key)) for item in _listed(value)]
    if key == "normalize":
        return int(typed(value)) if isinstance(typed(value), bool) else _number(value, key)
    return typed(value)


def _from_amun(raw: dict[str, Any]) -> dict[str, Any]:
    raw = dict(raw)
    translated = {new: raw.pop(old) for old, new in _AMUN_NAMES.items() if old in raw}
    if "scorers" in raw:
        translated |= _from_scorers(raw.pop("scorers"), raw.pop("weights", None))
    if "normalize" in raw:
        translated["normalize"] = _boolean(raw.pop("normalize"), "normalize")
    if codes := _only_input(raw.pop("bpe", ""), "bpe"):
        translated["bpe"] = codes
    if "source-vocab" in raw:
        raw["source-vocab"] = _listed(_only_input(raw["source-vocab"], "source-vocab"))
    # One without the other keeps its name: the other may yet come from a flag.
    if "source-vocab" in raw and "target-vocab" in raw:
        if not raw["source-vocab"]:
            raise JaxnmtError("source-vocab names no file")
        translated["vocabs"] = [*raw.pop("source-vocab"), raw.pop("target-vocab")]
    if clashes := sorted(translated.keys() & raw.keys()):
        raise JaxnmtError(f"{clashes[0]} is given both in Marian's way and in Amun's")
    return raw | translated


def _from_scorers(scorers: Any, weights: Any) -> dict[str, Any]:
    if not isinstance(scorers, dict) or not scorers:
        raise JaxnmtError("scorers must map each scorer's name to its type and path")
    names = sorted(scorers)  # Amun's order, whatever the file's
    values: dict[str, Any] = {"feature-names": names, "models": [], "cells": []}
    for name in names:
        scorer = _mapping(scorers[name], f"scorer {name!r}")
        for key in ("type", "path"):
            if not isinstance(scorer.get(key), str) or not scorer[key]:
                raise JaxnmtError(f"scorer {name!r} needs a {key}")
        if (kind := scorer.pop("type")).lower() not in _AMUN_SCORER_TYPES:
            raise JaxnmtError(
                f"scorer {name!r} has type {kind!r}; only Nematus and nematus2 are supported"
            )
        if typed(scorer.pop("tab", 0)) != 0:
            raise JaxnmtError(f"scorer {name!r} reads another tab: multi-source is not supported")
        cells = {key: scorer.pop(key) for key in _AMUN_CELL_KEYS if key in scorer}
        for key, cell in cells.items():
            if not isinstance(typed(cell), str):
                raise JaxnmtError(f"{key} of scorer {name!r} must be the name of a cell")
        values["cells"].append(cells)
        values["models"].append(scorer.pop("path"))
        values |= {f"scorers.{name}.{key}": value for key, value in scorer.items()}
    if weights is not None:
        if not isinstance(weights, dict) or sorted(weights) != names:
            raise JaxnmtError(f"weights must have one entry for each of the scorers {names}")
        values["weights"] = [weights[name] for name in names]
    return values


def _only_input(value: Any, key: str) -> Any:
    """Amun takes a list with one item for each tab-separated input."""
    items = _listed(value)
    if len(items) > 1:
        raise JaxnmtError(
            f"{key} has entries for {len(items)} inputs: multi-source models are not supported"
        )
    return items[0] if items else ""


def _mapping(value: Any, what: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise JaxnmtError(f"{what} must be a mapping of options, such as 'beam-size: 5'")
    result: dict[str, Any] = {}
    for key, item in value.items():
        if (name := key.replace("_", "-")) in result:
            raise JaxnmtError(f"the key {name!r} appears twice")
        result[name] = item
    return result


def _listed(value: Any) -> list[Any]:
    if isinstance(value, list):
        return value
    return [] if typed(value) in (None, "") else [value]


def _path(value: Any, key: str, base: Path | None) -> str:
    if typed(value) is None:
        return ""
    if not isinstance(value, str):
        raise JaxnmtError(f"{key}: expected a file name, not {_shown(value)}")
    return str(value if base is None or value in _NOT_FILES else base / str(value))


def _number(value: Any, key: str) -> int | float:
    number = typed(Unquoted(value)) if isinstance(value, str) else value  # quoted or not
    if type(number) not in (int, float) or not math.isfinite(number):
        raise JaxnmtError(f"{key}: expected a number, not {_shown(value)}")
    return number


def _boolean(value: Any, key: str) -> bool:
    truth = typed(Unquoted(value)) if isinstance(value, str) else value
    if truth not in (True, False):
        raise JaxnmtError(f"{key}: expected true or false, not {_shown(value)}")
    return bool(truth)


def _shown(value: Any) -> str:
    return repr(value)[:80]
