"""Moses' lists of non-breaking prefixes: words whose full stop ends no sentence."""

import re
from pathlib import Path
from typing import NamedTuple, Self

from jaxnmt import files, limits
from jaxnmt.errors import JaxnmtError

_NUMERIC_ONLY = re.compile(r"\s*NUMERIC_ONLY\s*#")
_LINE_END = re.compile(r"\r\n?|\n")


class Abbreviations(NamedTuple):
    """Each without its last full stop."""

    always: frozenset[str] = frozenset()
    before_numbers: frozenset[str] = frozenset()

    @classmethod
    def load(cls, path: Path) -> Self:
        """Reads one word a line. `#` starts a comment, unless it is `#NUMERIC_ONLY#`."""
        always: set[str] = set()
        before_numbers: set[str] = set()
        text = files.read_text(path, limits.MAX_CONFIG_BYTES)
        for number, line in enumerate(_LINE_END.split(text), 1):
            entry, _, comment = line.partition("#")
            if words := entry.split():
                if not words[0].isprintable():
                    raise JaxnmtError(f"{path}, line {number}: expected an abbreviation, in UTF-8")
                listed = before_numbers if _NUMERIC_ONLY.match(comment) else always
                listed.add(words[0].removesuffix("."))
        return cls(frozenset(always), frozenset(before_numbers))
