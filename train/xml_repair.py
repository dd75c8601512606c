"""Characters that XML forbids, raw or as references, and that translation tools write anyway."""

import logging
import re
from collections.abc import Iterator

logger = logging.getLogger(__name__)

_FORBIDDEN = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_REFERENCE = re.compile(r"&#(?:x0*([0-9a-fA-F]{1,4})|0*([0-9]{1,5}));")
_SUSPECT = re.compile(rf"(?:{_REFERENCE.pattern})+|{_FORBIDDEN.pattern}|<!\[CDATA\[|\]\]>")
_WORDS_HYPHENS = {"\x1e": "-", "\x1f": ""}  # Word's that does not break, and its optional one


def repaired(texts: Iterator[str], name: str) -> Iterator[str]:
    """The document with each such character replaced, on the same lines. Warns at its end."""
    is_literal = False  # within CDATA, where a reference is only text
    line, first_line, count = 1, 0, 0

    def replacement(match: re.Match[str]) -> str:
        nonlocal is_literal, first_line, count
        if match[0] in ("<![CDATA[", "]]>"):
            is_literal = match[0] != "]]>"
        characters = match[0] if is_literal else _REFERENCE.sub(_referred_to, match[0])
        if not _FORBIDDEN.search(characters):
            return match[0]
        # Java and .NET write a reference for each half of a surrogate pair.
        paired = characters.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
        mended = _FORBIDDEN.sub(lambda found: _WORDS_HYPHENS.get(found[0], " "), paired)
        first_line = first_line or line + match.string.count("\n", 0, match.start())
        count += 1
        return mended if is_literal else "".join(f"&#{ord(c)};" for c in mended)

    for text in _cut_after_tags(texts):
        yield _SUSPECT.sub(replacement, text)
        line += text.count("\n")
    if count:
        logger.warning(
            "%s, line %d: replaced a character that XML forbids, in %d places in all",
            *(name, first_line, count),
        )


def _referred_to(reference: re.Match[str]) -> str:
    return chr(int(reference[1], 16) if reference[1] else int(reference[2]))


def _cut_after_tags(texts: Iterator[str]) -> Iterator[str]:
    """The same text, in stretches that do not end within anything suspect."""
    rest = ""
    for text in texts:
        end = text.rfind(">") + 1 or text.rfind(" ") + 1 or len(text)
        yield rest + text[:end]
        rest = text[end:]
    yield rest
