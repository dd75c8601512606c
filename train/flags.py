"""Dataclass fields as options: each is a flag and a config key, checked against its bounds."""

import dataclasses
import typing
from collections.abc import Mapping
from typing import Any, Literal

from jaxnmt.cli import parsing
from jaxnmt.errors import JaxnmtError

Role = Literal["free", "fixed", "network"]
"""A resumed run may change only the free options."""


def option(
    default: Any,
    text: str,
    *aliases: str,
    least: float = 0,
    below: float = 2**31,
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
    item = typing.get_args(field.type)[:1]
    text, default = field.metadata["help"], typing.cast(Any, field.default)
    if default:
        text += f" Default: {' '.join(map(str, default)) if item else default}."
    kind: Any = item[0] if item else field.type
    return parsing.Flag(name, text, kind, bool(item), aliases=field.metadata["aliases"])


def checked(
    values: Mapping[str, Any], fields: Mapping[str, dataclasses.Field], origin: str
) -> dict[str, Any]:
    """The values in their fields' types. In an error, `origin` precedes the option's name."""
    if unknown := [name for name in values if name not in fields]:
        raise JaxnmtError(f"{origin}{unknown[0]!r} is not an option of jaxnmt-train; see --help")
    return {name: _checked(name, value, fields[name], origin) for name, value in values.items()}


def _checked(name: str, value: Any, field: dataclasses.Field, origin: str) -> Any:
    least, below = field.metadata["least"], field.metadata["below"]
    wanted = flag(name, field)

    def one(item: Any) -> Any:
        if wanted.kind in (str, bool):
            valid = isinstance(item, wanted.kind)
            expected = "text" if wanted.kind is str else "true or false"
        else:
            valid = type(item) in (int, wanted.kind) and least <= item < below
            number = "a whole number" if wanted.kind is int else "a number"
            expected = f"{number} from {least} to under {below:,}"
        if not valid:
            raise JaxnmtError(f"{origin}{name} must be {expected}, not {item!r:.80}")
        return wanted.kind(item)

    if wanted.many:
        return tuple(map(one, value if isinstance(value, list) else [value]))
    return one(value)
