"""YAML and JSON as plain data, built from parser events so that nothing is coerced or run."""

import json
import re
from collections.abc import Iterator
from typing import Any

import yaml

from jaxnmt import limits
from jaxnmt.errors import JaxnmtError

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)

# Marian and Amun take these as ordinary characters. PyYAML refuses them or breaks lines at them,
# so they pass through it as a private-use character and four hexadecimal digits.
_AWKWARD = re.compile(
    "[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufeff\ufffe\uffff\uf8f0]"
)
_DISGUISED = re.compile("\uf8f0([0-9a-f]{4})")

_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_FLOAT = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {
    **dict.fromkeys(["", "~", "null"]),
    **dict.fromkeys(["true", "yes", "on"], True),
    **dict.fromkeys(["false", "no", "off"], False),
}
_TYPE_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("int", "float", "bool", "null")}


class Unquoted(str):
    """A scalar as it was written, which may stand for a number, a boolean or nothing."""


def parse_yaml(text: str, name: str) -> Any:
    """The value of a YAML or JSON document. Keys are always strings."""
    return typed(parse_untyped(text, name))


def parse_untyped(text: str, name: str) -> Any:
    """Like `parse_yaml`, but scalars stay `Unquoted` for the caller to interpret."""

    def mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        result: dict[str, Any] = {}
        for key, value in pairs:
            if key in result:
                raise JaxnmtError(f"{name}: the key {key!r} appears twice")
            result[key] = value
        return result

    try:  # YAML 1.1 is not quite a superset of JSON: it lacks tabs and surrogate pairs
        value = json.loads(
            text, object_pairs_hook=mapping, parse_int=Unquoted, parse_float=Unquoted
        )
    except (ValueError, RecursionError):
        events = yaml_events(text, name)
        first = next(events, None)
        value = None if first is None else _build(first, events, {}, name, depth=0)
        if extra := next(events, None):
            raise JaxnmtError(f"{where(name, extra)}: a second YAML document") from None
    _check_size(value, name)
    return value


def typed(value: Any) -> Any:
    """`value` with each `Unquoted` scalar replaced by what it stands for."""
    if isinstance(value, dict):
        return {key: typed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [typed(item) for item in value]
    if not isinstance(value, Unquoted):
        return value
    if _INTEGER.fullmatch(value):
        return int(value)
    if _FLOAT.fullmatch(value):
        return float(value)
    return _WORDS.get(value.lower(), str(value))


def yaml_events(text: str, name: str) -> Iterator[yaml.Event]:
    """The events of scalars, aliases and collections, without those of streams and documents."""
    text, disguised = _AWKWARD.subn(lambda match: f"\uf8f0{ord(match[0]):04x}", text)
    loader = _LOADER(text)
    try:
        for event in iter(loader.get_event, None):
            if isinstance(event, yaml.ScalarEvent):
                if disguised:
                    event.value = _DISGUISED.sub(lambda match: chr(int(match[1], 16)), event.value)
                yield event
            elif isinstance(event, yaml.NodeEvent | yaml.CollectionEndEvent):
                yield event
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f"{name}, line {mark.line + 1}, column {mark.column + 1}" if mark else name
        raise JaxnmtError(f"{place}: not valid YAML or JSON: {error.problem}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise JaxnmtError(f"{name}: not valid YAML or JSON: {str(error)!r}") from None


def where(name: str, event: yaml.Event) -> str:
    """The file and line of an event, for a message."""
    return f"{name}, line {event.start_mark.line + 1}" if event.start_mark else name


def _build(
    event: Any, events: Iterator[yaml.Event], anchors: dict[str, Any], name: str, depth: int
) -> Any:
    if depth > limits.MAX_YAML_DEPTH:
        raise JaxnmtError(f"{where(name, event)}: nested over {limits.MAX_YAML_DEPTH} deep")
    if isinstance(event, yaml.AliasEvent):
        if event.anchor not in anchors:
            raise JaxnmtError(f"{where(name, event)}: the alias *{event.anchor} is not defined")
        return anchors[event.anchor]

    value: Any
    if isinstance(event, yaml.ScalarEvent):
        is_unquoted = event.implicit[0] or event.tag in _TYPE_TAGS
        value = Unquoted(event.value) if is_unquoted else event.value
    else:
        value = {} if isinstance(event, yaml.MappingStartEvent) else []
        while not isinstance(child := next(events), yaml.CollectionEndEvent):
            item = _build(child, events, anchors, name, depth + 1)
            if isinstance(value, list):
                value.append(item)
            elif not isinstance(item, str):
                raise JaxnmtError(f"{where(name, child)}: a key must be text")
            elif item in value:
                raise JaxnmtError(f"{where(name, child)}: the key {item!r} appears twice")
            else:
                value[str(item)] = _build(next(events), events, anchors, name, depth + 1)
            if len(value) > limits.MAX_YAML_VALUES:
                raise _too_many(name)
    if event.anchor:
        anchors[event.anchor] = value
    return value


def _check_size(value: Any, name: str) -> None:
    """Aliases share their values, so a short text can stand for a vast or very deep one."""
    level, count = [value], 0
    for _ in range(limits.MAX_YAML_DEPTH + 1):
        groups = [item.values() for item in level if isinstance(item, dict)]
        groups += [item for item in level if isinstance(item, list)]  # type: ignore[misc]
        count += sum(map(len, groups))
        if count > limits.MAX_YAML_VALUES:
            raise _too_many(name)
        level = [item for group in groups for item in group]
    if level:
        raise JaxnmtError(f"{name}: nested over {limits.MAX_YAML_DEPTH} deep")


def _too_many(name: str) -> JaxnmtError:
    return JaxnmtError(f"{name}: more than the limit of {limits.MAX_YAML_VALUES:,} values")
