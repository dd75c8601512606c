"""The files that settings name. They are found by type, so there is no list to go stale."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

Value = TypeVar("Value")


def absolute(value: Value) -> Value:
    """For another process, which may start in any directory."""
    return map_paths(Path.absolute, value)


def map_paths(change: Callable[[Path], Any], value: Any) -> Any:
    """`value` with every path in it changed, however deep in dataclasses and tuples."""
    if isinstance(value, Path):
        return change(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}
        return dataclasses.replace(value, **{k: map_paths(change, v) for k, v in fields.items()})
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map_paths(change, item) for item in value)
    return value
