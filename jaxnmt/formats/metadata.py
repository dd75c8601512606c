"""Checked access to the options that describe a model, whichever tool wrote them."""

import reprlib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxnmt import files, limits
from jaxnmt.errors import JaxnmtError


@dataclass(frozen=True)
class Metadata:
    """An option that is absent or null takes its default."""

    values: Mapping[str, object]

    def get(self, key: str, default: object = None) -> Any:
        value = self.values.get(key)
        return default if value is None else value

    def over(self, defaults: Mapping[str, object]) -> "Metadata":
        given = {key: value for key, value in self.values.items() if value is not None}
        return Metadata({**defaults, **given})

    def flag(self, key: str) -> bool:
        value = self.get(key, False)
        self.require(key, value in (False, True), "true or false")
        return bool(value)

    def choice(self, key: str, choices: Collection[str], default: str) -> str:
        value = self.get(key, default)
        self.require(key, value in choices, f"one of {', '.join(choices)}")
        return value

    def supported(self, key: str, ours: Sequence[str], default: str | None = None) -> str:
        """A choice, where the tool has more than we do. The default is otherwise our first."""
        value = self.get(key, default or ours[0])
        if value not in ours:
            raise JaxnmtError(
                f"{self._setting(key, value)} is not supported, only {', '.join(ours)}"
            )
        return value

    def only(self, key: str, ours: object) -> None:
        """Refuses an option that would change the network."""
        if (value := self.get(key, ours)) != ours:
            raise JaxnmtError(f"{self._setting(key, value)} is not supported")

    def size(self, key: str, default: int | None = None) -> int:
        value = self.get(key, default)
        self.require(key, _is_size(value), "a positive integer")
        return value

    def depth(self, key: str, default: int) -> int:
        value = self.size(key, default)
        self.require(key, value <= limits.MAX_MODEL_DEPTH, f"at most {limits.MAX_MODEL_DEPTH}")
        return value

    def sizes(self, key: str, count: int) -> tuple[int, ...]:
        value = self.get(key)
        valid = isinstance(value, list | tuple) and len(value) == count
        self.require(key, valid and all(map(_is_size, value)), f"{count} positive integers")
        return tuple(value)

    def number(self, key: str, below: float) -> float:
        value = self.get(key, 0)
        valid = isinstance(value, int | float) and 0 <= value < below
        self.require(key, valid, f"a number from 0 to under {below}")
        return value

    def require(self, key: str, valid: bool, expected: str) -> None:
        if not valid:
            raise JaxnmtError(f"option {key} must be {expected}, not {reprlib.repr(self.get(key))}")

    @staticmethod
    def _setting(key: str, value: object) -> str:
        shown = str(value).lower() if isinstance(value, bool) else reprlib.repr(value)
        return f"option {key}: {shown}"


def marian_options_path(model: Path) -> Path:
    """Marian's trainer leaves its options beside the model."""
    return Path(f"{model}.yml")


def read_options(path: Path) -> Metadata:
    values = files.read_yaml(path, limits.MAX_CONFIG_BYTES)
    if not isinstance(values, dict):
        raise JaxnmtError(f"{path} should map options to their values")
    return Metadata(values)


def _is_size(value: object) -> bool:
    return type(value) is int and 0 < value < 2**31


def count_from(first: int, exists: Callable[[int], bool]) -> int:
    """The last number of the unbroken run from `first` that `exists`, or `first` - 1."""
    number = first
    while exists(number):
        number += 1
    return number - 1
