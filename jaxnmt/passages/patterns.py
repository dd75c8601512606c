"""What is not language, by its look: addresses, paths, identifiers and placeholders.

Every repetition here is bounded, or can start only where a run does, so searching is linear.
"""

import re
from collections.abc import Iterator

from jaxnmt.passages.events import HELD, Stretch
from jaxnmt.text.spacing import UNSPACED

_W = rf"[^\W{UNSPACED}]"  # where words have no spaces between them, they would never end
_NOT_IN_URL = rf"\s<>\"`“”‘’«»()\[\]{HELD}\u3000-\u303f\uff01-\uff20"
_BRACES = r"\{[^{}\n]{0,200}+\}"
for _ in range(3):  # as in a plural of ICU's
    _BRACES = rf"\{{(?:[^{{}}\n]|{_BRACES}){{0,200}}+\}}"
_CONVERSION = r"[-#0+']{0,5}(?:\d{1,4}|\*)?(?:\.(?:\d{1,4}|\*)?)?(?:hh|ll|[hlLqzjt])?[A-Za-z@]"

_KINDS = {
    "url": rf"""(?<![A-Za-z0-9])(?:[A-Za-z][A-Za-z0-9+.-]{{1,15}}://|www\.|mailto:|urn:|doi:)
        (?:[^{_NOT_IN_URL}{UNSPACED}] | (?<=[/=\#_])[{UNSPACED}]++
          | \([^\s(){HELD}]{{0,200}}\) | \[[^\s\[\]{HELD}]{{0,200}}\])+
        (?<![.,;:!?'*…])""",
    "address": rf"(?<!{_W})(?<![.+%-]){_W}(?:{_W}|[.+%'-]){{0,63}}+@{_W}++(?:[.-]{_W}++)*+",
    "mention": rf"(?<!{_W})[@\#]{_W}++(?:[.@/-]{_W}++)*+|(?<!\S)\#[{UNSPACED}]++",
    "named": rf"""%[A-Z_]{{2,40}}% | %(?:\d{{1,2}}\$|\([\w.]{{1,80}}\)){_CONVERSION}
        | [$%\#]?{_BRACES} | %<\w{{1,80}}>[a-z]? | %%
        | \$[A-Za-z_]\w*+ | \$\([^()\n]{{1,200}}\)
        | `[^`'\n]{{1,200}}` | `[^`'\s]{{1,80}}'(?!\w)""",
    "unnumbered": rf"%{_CONVERSION}(?!(?<=\d%.)[a-z])(?!(?<=\d%-.)[a-z])",  # but not 20%off
    "numbered": r"%L?\d{1,2}",
    "tag": r"</?[A-Za-z!][^<>\n]{0,200}>",
    "ornament": r"""\x1b\[[0-9;?]{0,40}[A-Za-z] | &\#?\w{1,32};
        | \\[nrt] | (?<!\S)(?::[a-z_+-]{2,40}:|[:;]-?[()DP]|<3)(?![^\s.,!?])""",
    "chunk": rf"""(?<!{_W})(?:(?<![.-])(?:--?|(?:\.\.?|~)?/\.?|\*?\.|\\\\|[A-Z]:\\))?
        {_W}(?:{_W}|(?!\.?\\n(?![a-z]))(?:[./\\=+*~-]{{1,4}}|::|->)(?={_W}))*+
        (?:\(\d?\)|[/\\](?![^\s).,]))?""",
}
_ANY = re.compile(  # it passes over plain words at once
    "(?![A-Z]?[a-z]{0,30}+[ ,])(?:"
    + "|".join(f"(?P<{k}>{pattern})" for k, pattern in _KINDS.items())
    + ")",
    re.VERBOSE,
)

# What tells code from words in a chunk.
_SIGNS = re.compile(
    r"""^(?:--[A-Za-z]|-[A-Za-z][a-z]{0,2}$|\.{0,2}/|~/|\*?\.[a-z]|0x|__) | /$
    | [\\=] | :: | -> | [a-z]\(\d?\)
    | [^\W_]_++[^\W_] | (?<![\w-])--[a-z]
    | [A-Za-z](?<!\dh)\d                                 # but not 14h30
    | [A-Za-z]/[^/]{1,80}/                               # two slashes, where and/or has one
    | \w\w\.[a-z][a-z0-9]{0,7}(?!\w) | \w\.[a-z]{2,8}$   # a file or a domain, but not e.g.
    | [A-Za-z]{2}\.\w{2,40}\.[A-Za-z]{2}
    | ^[a-z]{2,40}[A-Z] | [A-Za-z][a-z]{2}(?<!Mac)[A-Z][a-z]  # camel case, but not McCoy
    | ^\d{1,4}(?:\.\d{1,4}){2,3}$(?<!\.\d{3}\.\d{3})     # a version, but not 3.300.114
    """,
    re.VERBOSE,
)
# Nothing above matches without one of these, and most sentences have none. It starts with a class,
# which the engine scans for quickly.
_TRIGGER = re.compile(
    r"""[@\#%{$`<&\\/_=\x1b:;(.A-Z0-9-]
    (?: (?<![:;(.A-Z0-9-]) | (?<=[a-z][A-Z0-9]) | (?<=[A-Z]\d) | (?<=0)x | (?<=\()\d?\)
      | (?<=[:;])\S | (?<=\.)\w | (?<=-)(?:[->]|(?<!\w-)\S) )""",
    re.VERBOSE,
)
_DIALOGUE = re.compile(r"-[A-Z][a-z]+|(?<![^\s.?!] )-[IAOE](?= [a-z])")  # as subtitles have it
_REST_OF_NAME = re.compile(rf"(?:[_/]{_W}++|\.[a-z]{_W}*+)*+")  # as in %s.tmp


def kept_by_look(text: str) -> Iterator[Stretch]:
    if not _TRIGGER.search(text):
        return
    for match in _ANY.finditer(text):
        kind, found, (start, end) = match.lastgroup, match[0], match.span()
        if kind == "chunk" and (not _SIGNS.search(found) or _is_dialogue(match)):
            continue
        if kind in ("named", "unnumbered") and (rest := _REST_OF_NAME.match(text, end)):
            end = rest.end()
        ordered = kind in ("unnumbered", "tag") or found == "{}" or found.startswith("{:")
        yield Stretch(start, end, ordered, ornament=kind in ("tag", "ornament"))


def _is_dialogue(chunk: re.Match[str]) -> bool:
    dialogue = _DIALOGUE.match(chunk.string, chunk.start())
    return bool(dialogue and dialogue.end() == chunk.end())
