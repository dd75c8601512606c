"""Dataclass fields as options: each is a flag and a config key, of the kind that its type says."""

import dataclasses
import typing
from collections.abc import Mapping
from typing import Any, Literal

from jaxnmt.cli import parsing
from jaxnmt.config import kinds
from jaxnmt.errors import JaxnmtError

Role = Literal["free", "fixed", "network"]
"""A resumed run may change only the free options."""


def option(
    default: Any,
    text: str,
    *aliases: str,
    least: int = 0,
    below: int = 2**31,
    role: Role = "fixed",
) -> Any:
    metadata = {"help": text, "aliases": aliases, "least": least, "below": below, "role": role}
    return dataclasses.field(default=default, metadata=metadata)


def declared(options: Any, *roles: Role) -> dict[str, dataclasses.Field]:
    """The options of a dataclass by their flags' names: those with these roles, or all."""
    return {
        field.name.replace("_", "-"): field
        for field in dataclasses.fields(options)
        if field.metadata and (not roles or field.metadata["role"] in roles)
    }


def flag(name: str, field: dataclasses.Field) -> parsing.Flag:
    kind, text, default = _kind(field), field.metadata["help"], typing.cast(Any, field.default)
    if default:
        text += f" Default: {' '.join(map(str, kinds.listed(default)))}."
    return parsing.Flag(name, text, kind.atom, kind.many, aliases=field.metadata["aliases"])


def checked(
    values: Mapping[str, Any], fields: Mapping[str, dataclasses.Field], origin: str
) -> dict[str, Any]:
    """The values in their fields' types. In an error, `origin` precedes the option's name."""
    if unknown := [name for name in values if name not in fields]:
        raise JaxnmtError(f"{origin}{unknown[0]!r} is not an option of jaxnmt-train; see --help")
    return {name: _kind(fields[name]).check(origin + name, x) for name, x in values.items()}


def _kind(field: dataclasses.Field) -> kinds.Kind:
    least, below = field.metadata["least"], field.metadata["below"]
    by_type: dict[Any, kinds.Kind] = {
        str: kinds.TEXT,
        bool: kinds.TRUTH,
        int: kinds.integer(least, below - 1),
        float: _number(least, below),
    }
    items = typing.get_args(field.type)
    return kinds.several(by_type[items[0]]) if items else by_type[field.type]


def _number(least: int, below: int) -> kinds.Kind:
    """Unlike `kinds.real`, it stops short of its bound: a dropout of 1 would leave nothing."""

    def parse(value: Any) -> float:
        if type(value) not in (int, float) or not least <= value < below:
            raise ValueError(f"a number from {least} to under {below:,}")
        return float(value)

    return kinds.Kind(parse, float)
