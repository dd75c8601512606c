"""Every option, grouped by what it governs. Names and defaults are Marian's."""

import dataclasses
import difflib
import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from jaxnmt import limits
from jaxnmt.errors import JaxnmtError

BACKENDS = ("auto", "xla", "cpu", "mosaic", "triton", "triton-projection")
PRECISIONS = ("auto", "float32", "float16", "bfloat16", "int8")

Parser = Callable[[Any], Any]  # raises ValueError with what was expected


def _flag(value: Any) -> bool:
    if value not in (True, False):
        raise ValueError("true or false")
    return bool(value)


def _integer(low: int, high: int) -> Parser:
    def parse(value: Any) -> int:
        whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        if not whole or not low <= value <= high:
            raise ValueError(f"a whole number from {low} to {high:,}")
        return int(value)

    return parse


def _real(low: float = -1e6, high: float = 1e6) -> Parser:
    def parse(value: Any) -> float:
        if not isinstance(value, numbers.Real) or not low <= float(value) <= high:
            raise ValueError(f"a number from {low:g} to {high:g}")
        return float(value)

    return parse


def _one_of(*choices: str) -> Parser:
    def parse(value: Any) -> str:
        if value not in choices:
            raise ValueError(f"one of {', '.join(choices)}")
        return value

    return parse


def _several(parse: Parser) -> Parser:
    return lambda value: tuple(map(parse, value if isinstance(value, list | tuple) else [value]))


def _path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise ValueError("a file name")
    return Path(value)


class ShortlistSpec(NamedTuple):
    path: Path
    first: int | None = None
    best: int | None = None
    threshold: float = 0.0


def _shortlist(value: Any) -> ShortlistSpec | None:
    items = value if isinstance(value, list | tuple) else [value]
    count = _integer(0, limits.MAX_TOKEN_ID)
    parsers: tuple[Parser, ...] = (_path, count, count, _real(0, 1))
    try:
        parsed = [parse(item) for parse, item in zip(parsers[: len(items)], items, strict=True)]
    except ValueError:
        raise ValueError("a file name, then optionally two counts and a probability") from None
    return ShortlistSpec(*parsed) if parsed else None


def _option(default: Any, parse: Parser) -> Any:
    return dataclasses.field(default=default, metadata={"parse": parse})


@dataclass(frozen=True)
class ModelOptions:
    """What is loaded, and how it runs. Unlike the other groups, fixed once it is loaded."""

    models: tuple[Path, ...] = _option((), _several(_path))
    vocabs: tuple[Path, ...] = _option((), _several(_path))
    weights: tuple[float, ...] = _option((), _several(_real()))
    shortlist: ShortlistSpec | None = _option(None, _shortlist)
    bpe: Path | None = _option(None, _path)
    dialect: Literal["marian", "amun"] = _option("marian", _one_of("marian", "amun"))
    precision: str = _option("auto", _one_of(*PRECISIONS))
    backend: str = _option("auto", _one_of(*BACKENDS))
    devices: tuple[int, ...] = _option((), _several(_integer(0, 4096)))
    cpu_threads: int = _option(0, _integer(0, 4096))


@dataclass(frozen=True)
class SearchOptions:
    beam_size: int = _option(12, _integer(1, limits.MAX_BEAM_SIZE))
    normalize: float = _option(0.0, _real(-8, 8))
    word_penalty: float = _option(0.0, _real())
    max_length_factor: float = _option(3.0, _real(0.001, limits.MAX_LENGTH_FACTOR))
    allow_unk: bool = _option(False, _flag)
    allow_special: bool = _option(False, _flag)


@dataclass(frozen=True)
class TextOptions:
    max_length: int = _option(1000, _integer(0, limits.MAX_SOURCE_TOKENS))
    max_length_crop: bool = _option(False, _flag)
    no_spm_encode: bool = _option(False, _flag)
    no_spm_decode: bool = _option(False, _flag)
    no_debpe: bool = _option(False, _flag)
    replace_unk: bool = _option(False, _flag)


@dataclass(frozen=True)
class ResultOptions:
    scores: bool = _option(True, _flag)
    n_best: bool = _option(False, _flag)
    word_scores: bool = _option(False, _flag)
    alignment: bool = _option(False, _flag)


@dataclass(frozen=True)
class BatchOptions:
    """Zero leaves the choice to us. None of these changes a result."""

    mini_batch: int = _option(0, _integer(0, limits.MAX_BATCH_SENTENCES))
    maxi_batch: int = _option(0, _integer(0, limits.MAX_TOKEN_ID))
    mini_batch_words: int = _option(0, _integer(0, 1 << 24))


AMUN_DEFAULTS = {"beam_size": 1, "max_length_factor": 2.0, "max_length": 200}


@dataclass(frozen=True)
class Options:
    model: ModelOptions = dataclasses.field(default_factory=ModelOptions)
    search: SearchOptions = dataclasses.field(default_factory=SearchOptions)
    text: TextOptions = dataclasses.field(default_factory=TextOptions)
    results: ResultOptions = dataclasses.field(default_factory=ResultOptions)
    batch: BatchOptions = dataclasses.field(default_factory=BatchOptions)

    def updated(self, values: Mapping[str, Any]) -> Self:
        """With these options, named without their groups, checked and set. None is not a value."""
        groups = {group.name: getattr(self, group.name) for group in dataclasses.fields(self)}
        for name, value in values.items():
            if name not in FIELDS:
                close = difflib.get_close_matches(name, FIELDS, n=1)
                hint = f"; did you mean {close[0].replace('_', '-')}?" if close else ""
                raise JaxnmtError(f"there is no option {name.replace('_', '-')!r}{hint}")
            if value is not None:
                group, field = FIELDS[name]
                groups[group] = dataclasses.replace(groups[group], **{name: _parse(field, value)})
        return type(self)(**groups)


def _parse(field: dataclasses.Field, value: Any) -> Any:
    try:
        return field.metadata["parse"](value)
    except (ValueError, OverflowError) as expected:
        shown = repr(value)[:80]
        name = field.name.replace("_", "-")
        raise JaxnmtError(f"{name} must be {expected}, not {shown}") from None


FIELDS: dict[str, tuple[str, dataclasses.Field]] = {
    field.name: (group, field)
    for group, options in vars(Options()).items()
    for field in dataclasses.fields(options)
}
"""Each option's group and field."""
