"""Marian's style of command line, on absl's flags, for both of our commands.

absl wants one `--name=value` for each value. Marian also takes `--vocabs a b`, `-b 5` and flags
whose value may be left out, so the arguments are rewritten before absl parses them.
"""

import dataclasses
import difflib
import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

from absl import flags as absl_flags

from jaxnmt.config.options import DECLARATIONS, Section
from jaxnmt.errors import JaxnmtError

_FLAG = re.compile(r"--?([A-Za-z][^=]*)(?:=(.*))?", re.DOTALL)  # so not "-" or "-0.5"
_TRUTHS = {"true": True, "yes": True, "on": True, "1": True}
_TRUTHS |= {"false": False, "no": False, "off": False, "0": False}
_PARSERS = {
    str: absl_flags.ArgumentParser,
    int: absl_flags.IntegerParser,
    float: absl_flags.FloatParser,
    bool: absl_flags.BooleanParser,
}


@dataclasses.dataclass(frozen=True)
class Flag:
    """One option. It has no default, so that a config file can fill in what was not given."""

    name: str  # with hyphens; underscores are accepted for them
    help: str
    kind: type = str  # str, int, float or bool
    many: bool = False  # takes a list of values
    bare: tuple[str, ...] | None = None  # the values that the flag stands for when given none
    aliases: tuple[str, ...] = ()  # other names, such as "b" for -b
    one_each: bool = False  # its list is given by repeating it, so that an operand may follow
    operands: bool = False  # it takes the words that belong to no other flag


def option_flags(section: Section) -> tuple[Flag, ...]:
    """The flags of the library's options in one section."""
    return tuple(
        Flag(name.replace("_", "-"), x.help, x.kind.atom, x.kind.many, x.bare, x.aliases)
        for name, x in DECLARATIONS.items()
        if x.section == section
    )


def parse(arguments: Sequence[str], flags: Sequence[Flag], usage: str) -> dict[str, Any]:
    """The flags that were given, by name: merge them as `defaults | config | given`.

    A repeated flag extends its list, or else replaces its value. `--help` prints and exits.
    """
    if {"-h", "--help"} & set(arguments):
        print(help_text(flags, usage))
        raise SystemExit(0)
    registry = absl_flags.FlagValues()
    for flag in flags:
        define = absl_flags.DEFINE_multi if flag.many else absl_flags.DEFINE
        define(
            parser=_PARSERS[flag.kind](),
            serializer=absl_flags.ArgumentSerializer(),
            name=flag.name,
            default=None,
            help=flag.help,
            flag_values=registry,
        )
    given: dict[str, Any] = {}
    for flag, values in _grouped(arguments, flags):
        for value in values:
            try:
                registry[flag.name].parse(value)
            except absl_flags.Error:
                expected = "a whole number" if flag.kind is int else "a number"
                raise JaxnmtError(f"--{flag.name} takes {expected}, not {value!r}") from None
        given[flag.name] = registry[flag.name].value if values else []
    return given


def help_text(flags: Sequence[Flag], usage: str) -> str:
    lines = [usage.strip(), ""]
    for flag in flags:
        names = ", ".join(("-" if len(n) == 1 else "--") + n for n in (flag.name, *flag.aliases))
        value = {str: "TEXT", int: "N", float: "X", bool: ""}[flag.kind] + "..." * flag.many
        lines.append(f"  {names} {value if flag.bare is None else f'[{value}]'}".rstrip())
        lines += textwrap.wrap(flag.help, 96, initial_indent=" " * 6, subsequent_indent=" " * 6)
    return "\n".join(lines)


def _grouped(arguments: Sequence[str], flags: Sequence[Flag]) -> Iterator[tuple[Flag, list[str]]]:
    """Each flag, with the values that follow it."""
    operands = next((flag for flag in flags if flag.operands), None)
    groups: list[tuple[str, list[str]]] = []
    for argument in arguments:
        if match := _FLAG.fullmatch(argument):
            groups.append((match[1].replace("_", "-"), [] if match[2] is None else [match[2]]))
        elif groups:
            groups[-1][1].append(argument)
        elif operands:
            groups.append((operands.name, [argument]))
        else:
            raise JaxnmtError(f"expected a flag, not {argument!r}; see --help")

    known = {name: flag for flag in flags for name in (flag.name, *flag.aliases)}
    for name, values in groups:
        if name not in known:
            name, values = _unabbreviated(name, values, known)
        flag = known[name]
        own = _own_values(flag, values) if operands else len(values)
        yield flag, _checked(flag, values[:own])
        if operands and values[own:]:
            yield operands, values[own:]


def _own_values(flag: Flag, values: list[str]) -> int:
    """How many of the words after a flag are its own, where the rest may be operands."""
    if flag.kind is bool:
        return int(bool(values) and values[0].lower() in _TRUTHS)
    return len(values) if flag.many and not flag.one_each else 1


def _unabbreviated(name: str, values: list[str], known: dict[str, Flag]) -> tuple[str, list[str]]:
    """Reads -b5, and absl's --noflag."""
    if name[0] in known and re.fullmatch(r"[\d.]+", name[1:]):
        return name[0], [name[1:], *values]
    positive = known.get(name.removeprefix("no").removeprefix("-"))
    if positive and positive.kind is bool and not values:
        return positive.name, ["false"]
    close = difflib.get_close_matches(name, known, n=1, cutoff=0.75)
    hint = f"did you mean --{close[0]}?" if close else "see --help"
    raise JaxnmtError(f"unknown flag {('-' if len(name) == 1 else '--') + name!r}; {hint}")


def _checked(flag: Flag, values: list[str]) -> list[str]:
    if len(values) > 1 and not flag.many:
        raise JaxnmtError(f"--{flag.name} takes one value, but got {values[0]!r} and {values[1]!r}")
    if flag.kind is bool:
        if values and values[0].lower() not in _TRUTHS:
            raise JaxnmtError(f"--{flag.name} takes true or false, not {values[0]!r}")
        return [str(not values or _TRUTHS[values[0].lower()])]
    if values:
        return values
    if flag.bare is None:
        raise JaxnmtError(f"--{flag.name} needs a value")
    return list(flag.bare)
