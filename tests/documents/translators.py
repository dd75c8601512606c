"""Stand-ins for translation that do all that `Passage` allows, and nothing more."""

import dataclasses
import random

from jaxnmt.documents import parse, translate_string
from jaxnmt.passages.passage import Span, plain

HOSTILE = [
    *"<>&\"'\\*_`~[](){}|#!$%-+=:.;/@^",
    *["<b>", "</p>", "<script>", "</title>", "<!--", "-->", "&amp;", "&#60", "]]>", "<a href=x>"],
    *[
        "**",
        "__",
        "~~",
        "```",
        "[x](y)",
        "![",
        "[ref]",
        "[^1]",
        "<http://x.y>",
        "[ ] ",
        "www.x.org",
    ],
    *["# ", "- ", "1. ", "> ", "---", "===", "    ", "| - |", "]: x", "[!NOTE]"],
    *[
        "\n",
        "\n\n",
        "\r",
        "\t",
        "\0",
        "\x1b",
        "\x85",
        "\u2028",
        "\ufeff",
        "\ud800",
        "\xa0",
        "\u3000",
    ],
    *["00:00:01,000 --> 00:00:02,000", "{\\an8}", "<v A>", "\n\n7\n", "NOTE "],
    *["%s", "%d", "%1", "%(x)s", "%%", "{0}", "{x}", "{{", "${x}", "$x", "~a", "\\n", '"\nmsgid "'],
    *["word", "é", "Ж", "語", "😀", "1", " ", " ", " ", " ", "two words", "x"],
]


def copying(passages):
    return list(passages)


def each_string(change):
    def translated(passage):
        return tuple(
            change(x) if isinstance(x, str) else x if x.kept else _with(x, translated(x.content))
            for x in passage
        )

    return lambda passages: [translated(passage) for passage in passages]


shouting = each_string(str.upper)


def saying(text):
    return each_string(lambda _: text)


def hostile(seed):
    """Writes anything, or nothing, in every place, and shuffles the spans that may move."""
    rng = random.Random(seed)

    def noise():
        return "".join(rng.choices(HOSTILE, k=rng.choice([0, 1, 1, 2, 3, 6])))

    def translated(passage):
        spans = [x for x in passage if isinstance(x, Span)]
        fixed = iter([x for x in spans if _is_fixed(x)])
        rng.shuffle(spans)
        parts = [noise()]
        for span in (next(fixed) if _is_fixed(x) else x for x in spans):
            is_same = span.kept or not span.content
            parts += span if is_same else _with(span, translated(span.content)), noise()
        return tuple(filter(None, parts))

    return lambda passages: [translated(passage) for passage in passages]


def shouted(text, format, **languages):
    return translate_string(text, format, shouting, **languages)


def sentences(text, format, **languages):
    """What is sent for translation, with <spans>, [kept spans] and points as |."""

    def drawn(x):
        if isinstance(x, str):
            return x
        if x.kept:
            return f"[{plain(x.content)}]"
        return f"<{''.join(map(drawn, x.content))}>" if x.content else "|"

    return ["".join(map(drawn, x)) for x in parse(text, format, **languages).passages]


def _with(span, content):
    return dataclasses.replace(span, content=content)


def _is_fixed(span):
    return span.ordered or not (span.kept or span.content)
