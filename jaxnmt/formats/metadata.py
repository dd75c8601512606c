"""Checked access to the options that describe a model, whichever tool wrote them."""

import reprlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from jaxnmt import limits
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
        self._require(key, value in (False, True), "true or false")
        return bool(value)

    def choice(self, key: str, choices: Collection[str], default: str) -> str:
        value = self.get(key, default)
        self._require(key, value in choices, f"one of {', '.join(choices)}")
        return value

    def size(self, key: str, default: int | None = None) -> int:
        value = self.get(key, default)
        self._require(key, _is_size(value), "a positive integer")
        return value

    def depth(self, key: str, default: int) -> int:
        value = self.size(key, default)
        self._require(key, value <= limits.MAX_MODEL_DEPTH, f"at most {limits.MAX_MODEL_DEPTH}")
        return value

    def sizes(self, key: str, count: int) -> tuple[int, ...]:
        value = self.get(key)
        valid = isinstance(value, list | tuple) and len(value) == count
        self._require(key, valid and all(map(_is_size, value)), f"{count} positive integers")
        return tuple(value)

    def number(self, key: str, below: float) -> float:
        value = self.get(key, 0)
        valid = isinstance(value, int | float) and 0 <= value < below
        self._require(key, valid, f"a number from 0 to under {below}")
        return value

    def _require(self, key: str, valid: bool, expected: str) -> None:
        if not valid:
            raise JaxnmtError(f"option {key} must be {expected}, not {reprlib.repr(self.get(key))}")


def _is_size(value: object) -> bool:
    return type(value) is int and 0 < value < 2**31


def count_from(first: int, exists: Callable[[int], bool]) -> int:
    """The last number of the unbroken run from `first` that `exists`, or `first` - 1."""
    number = first
    while exists(number):
        number += 1
    return number - 1
