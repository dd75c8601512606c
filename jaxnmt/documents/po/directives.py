"""The format strings that an entry's flags name: their directives, and how to write plain text."""

import re
from collections.abc import Iterable
from typing import NamedTuple


class Syntax(NamedTuple):
    directive: str
    escapes: dict[str, str]
    """How to write each special character. One that has no escape becomes its wide twin."""
    numbered: str
    """Matches the start of a directive that may change places."""


_PRINTF = Syntax(
    r"%(?:\d{1,9}\$|\([^()%]*\)|\[\d{1,9}\])?[-+#0'I ]{0,9}(?:\d{1,9}|\*(?:\d{1,9}\$)?)?"
    r"(?:\.(?:\d{1,9}|\*(?:\d{1,9}\$)?)?)?(?:<PRI\w+>|(?:hh|ll|[hlLqjzZt])?[a-zA-Z@])|%.?",
    {"%": "%%"},
    r"%\d+\$|%\(\w+\)[-+#0-9. ]*[a-zA-Z]|%\[",
)
_GCC = _PRINTF._replace(
    directive=r"%[<>'{}]|%(?:\d{1,9}\$)?[q+#lw]{0,4}(?:\.\*|\.\d{1,9})?[a-zA-Z]"
)
_RUBY = Syntax(
    r"%\{\w+\}|%<\w+>[-+#0-9. ]{0,20}[a-zA-Z]|" + _PRINTF.directive, {"%": "%%"}, r"%[{<]|%\d+\$"
)
_JAVA_PRINTF = _PRINTF._replace(
    directive=r"%(?:\d{1,9}\$|<)?[-+#0, (]{0,9}\d{0,9}(?:\.\d{1,9})?[tT]?[a-zA-Z]"
)
_FIELD = r"\{(?!\{)(?:[^{}]|\{[^{}]*\})*\}"
_BRACES = Syntax(_FIELD, {"{": "{{", "}": "}}"}, r"\{\w")
_NUMBERS = Syntax(r"%L?(?:\d{1,9}|n)", {"%": "％"}, r"%L?[\dn]")
_TILDES = Syntax(r"~[-+0-9,#vV:@]{0,20}[^~]", {"~": "~~"}, "(?!)")

_SYNTAXES = {
    **dict.fromkeys(
        ["c", "objc", "python", "javascript", "perl", "php", "awk", "tcl", "lua", "elisp"], _PRINTF
    ),
    **dict.fromkeys(["go", "d", "librep", "modula2", "ocaml"], _PRINTF),
    **dict.fromkeys(["gcc-internal", "gfc-internal"], _GCC),
    **dict.fromkeys(["python-brace", "csharp", "c++", "rust"], _BRACES),
    **dict.fromkeys(["qt", "qt-plural", "kde", "kde-kuit"], _NUMBERS),
    **dict.fromkeys(["smalltalk", "ycp"], Syntax(r"%[1-9]", {"%": "%%"}, "%")),
    **dict.fromkeys(["lisp", "scheme"], _TILDES),
    "boost": Syntax(r"%\d{1,9}%|%\|[^|%]*\||" + _PRINTF.directive, {"%": "%%"}, r"%\d+[%$]"),
    "java": Syntax(_FIELD + r"|'(?!')[^']*'?", {"'": "''", "{": "｛", "}": "｝"}, r"\{"),
    "java-printf": _JAVA_PRINTF,
    "object-pascal": Syntax(r"%[-0-9:.*]{0,20}[a-zA-Z]", {"%": "%%"}, r"%\d+:"),
    "perl-brace": Syntax(r"\{[a-zA-Z_]\w*\}", {"{": "｛"}, r"\{"),
    "ruby": _RUBY,
    "sh": Syntax(r"\$(?:[a-zA-Z_]\w*|\{\w+\})", {"$": "＄"}, r"\$"),
}
_FLAG = re.compile(r"(?!no-)(?:possible-)?(.+)-format")


def formats_in(flags: Iterable[str]) -> list[str]:
    return sorted(match[1] for flag in flags if (match := _FLAG.fullmatch(flag)))


def syntax_of(formats: Iterable[str]) -> Syntax | None:
    """One for all of these formats at once, or None if any is unknown."""
    syntaxes = [_SYNTAXES[name] for name in formats if name in _SYNTAXES]
    if any(name not in _SYNTAXES for name in formats):
        return None
    return Syntax(
        "|".join(x.directive for x in syntaxes) or "(?!)",
        {key: value for x in syntaxes for key, value in x.escapes.items()},
        "|".join(x.numbered for x in syntaxes),
    )
