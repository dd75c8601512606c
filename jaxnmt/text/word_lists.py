"""The entries of a vocabulary file that lists its words: YAML, JSON, a pickle or plain lines."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import yaml

from jaxnmt import files, limits
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.pickles import is_pickle, parse_pickle
from jaxnmt.files.yaml_data import where, yaml_events

Entry = tuple[str, int]

# A plain list must name the end of sentence, and no mapping has that name alone on a line.
_END_OF_SENTENCE_LINE = re.compile(r"^(</s>|eos|<EOS>)$", re.MULTILINE)
_SIMPLE_ENTRY = re.compile(
    r"""^(?: ( [^][{},#&*!|>'"%@`\ \t\r\n] [^\ \t\r\n]* )       # a plain key
           | ( "(?:[^"\\\r\n]|\\[^\r\n])*" | '(?:[^'\r\n]|'')*' )  # a quoted key
        ):\ (0|[1-9][0-9]{0,8})$""",
    re.MULTILINE | re.VERBOSE,
)
_NOT_A_VOCABULARY = (
    "not a vocabulary: expected a SentencePiece model, a YAML, JSON or pickled mapping "
    "from tokens to ids, or one token per line with </s> among them"
)


def parse_word_list(data: bytes, name: str) -> list[Entry]:
    """Tokens and their ids in the file's order, repeats included."""
    if is_pickle(data):
        return _checked(parse_pickle(data, name).items(), name)
    text = files.decode_text(data, name)
    if _END_OF_SENTENCE_LINE.search(text):
        return _from_lines(text, name)
    try:
        pairs = json.loads(text, object_pairs_hook=tuple)
    except (ValueError, RecursionError):
        return _from_simple_yaml(text, name) or list(_from_yaml(text, name))
    if not isinstance(pairs, tuple):
        raise JaxnmtError(f"{name}: {_NOT_A_VOCABULARY}")
    return _checked(pairs, name)


def _from_lines(text: str, name: str) -> list[Entry]:
    ids: dict[str, int] = {}
    for index, token in enumerate(text.rstrip("\n").split("\n")):
        if not token:
            raise JaxnmtError(f"{name}, line {index + 1}: an empty line, where a token should be")
        if ids.setdefault(token, index) != index:
            raise JaxnmtError(
                f"{name}, line {index + 1}: {token[:80]!r} is already on line {ids[token] + 1}"
            )
    return list(ids.items())


def _from_simple_yaml(text: str, name: str) -> list[Entry] | None:
    """The same as `_from_yaml`, several times sooner, if every line is as the tools write it."""
    rows = _SIMPLE_ENTRY.findall(text)
    if len(rows) != text.rstrip("\n").count("\n") + 1:
        return None
    # Only quoted keys need the parser. Each stays on its own line, for the sake of messages.
    sequence = "\n".join(quoted and f"- {quoted}" for _, quoted, _ in rows)
    keys = (e.value for e in yaml_events(sequence, name) if isinstance(e, yaml.ScalarEvent))
    return [(plain or next(keys), int(number)) for plain, _, number in rows]


def _from_yaml(text: str, name: str) -> Iterator[Entry]:
    events = yaml_events(text, name)
    if not isinstance(next(events, None), yaml.MappingStartEvent):
        raise JaxnmtError(f"{name}: {_NOT_A_VOCABULARY}")
    while not isinstance(key := next(events), yaml.MappingEndEvent):
        value = next(events)
        if not (isinstance(key, yaml.ScalarEvent) and isinstance(value, yaml.ScalarEvent)):
            raise JaxnmtError(f"{where(name, key)}: expected a token and its id")
        if (number := _as_id(value.value)) is None:
            raise _bad_id(where(name, key), key.value)
        yield key.value, number
    if extra := next(events, None):
        raise JaxnmtError(f"{where(name, extra)}: a second YAML document")


def _checked(pairs: Iterable[tuple[Any, Any]], name: str) -> list[Entry]:
    entries = []
    for token, value in pairs:
        if isinstance(token, bytes):
            token = token.decode("utf-8", "surrogateescape")
        if not isinstance(token, str):
            raise JaxnmtError(f"{name}: tokens must be text, not {type(token).__name__}")
        if (number := _as_id(value)) is None:
            raise _bad_id(name, token)
        entries.append((token, number))
    return entries


def _as_id(value: object) -> int | None:
    if isinstance(value, str) and value.isdecimal() and len(value) <= 10:
        # Marian and Amun take a leading zero as octal, which its writer may not have meant.
        value = None if value[0] == "0" and len(value) > 1 else int(value)
    return value if type(value) is int and 0 <= value <= limits.MAX_TOKEN_ID else None


def _bad_id(place: str, token: str) -> JaxnmtError:
    return JaxnmtError(
        f"{place}: the id of {token[:80]!r} is not a plain whole number "
        f"from 0 to {limits.MAX_TOKEN_ID:,}"
    )
