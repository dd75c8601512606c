"""Random documents in each format, tidy and untidy."""

import random

_WORDS = ["the cat", "Open", "a file.", "now,", "it's", "x_y", "3 < 4", "R&D", "é", '"so"', "1."]


def document(format, seed):
    rng = random.Random(seed)
    text = {"html": _html, "markdown": _markdown, "srt": _srt, "vtt": _vtt, "po": _po}[format](rng)
    return text.replace("\n", rng.choice(["\n", "\n", "\r\n"]))


def _text(rng, wrappers, atoms, spaces=(" ",)):
    """Words and atoms, in wrappers that do not repeat within themselves."""
    parts = []
    for _ in range(rng.randint(1, 5)):
        if (chance := rng.random()) < 0.25 and wrappers:
            wrapper = rng.choice(wrappers)
            others = [x for x in wrappers if x[0] != wrapper[0] or (x[0] == "<" and x != wrapper)]
            parts.append(
                wrapper.replace("@", f"{rng.choice(_WORDS[:2])} {_text(rng, others, atoms)}")
            )
        else:
            parts.append(rng.choice(atoms if chance < 0.45 else _WORDS))
        parts.append(rng.choice(spaces))
    return "".join(parts[:-1])


def _html(rng):
    wrappers = ["<b>@</b>", "<EM title='A tip'>@</EM>", '<a href="?a&copy=1">@</a>', "<x-y>@</x-y>"]
    atoms = [
        *[
            "<code>a &lt; b</code>",
            "<img src=a alt=Cat>",
            "<br>",
            "<!-- <p> -->",
            "&hellip;",
            "<wbr>",
        ],
        *[
            "H<sub>2</sub>O",
            "note<sup>1</sup>",
            "<span translate=no>Acme <b>Ltd</b></span>",
            "</u>",
        ],
        *["<script>'<p>' < 1</script>", '<input type=button value="Go on">', "<q>", "{{ a > b }}"],
        *["<svg><path/></svg>", "<svg><text>A <tspan>map</tspan></text></svg>", "<span></span>"],
        *["<math><mi>x</mi></math>", "<textarea placeholder=Name><b></textarea>"],
        "<select><option>One<option>Two</select>",
    ]
    blocks = [
        *[
            "<p>@",
            "<p>@</p>",
            "<h1>@</h1>",
            "<ul><li>@<li>@</ul>",
            "<div>@<div>@</div>@</div>",
            "@",
        ],
        *["<table><tr><td translate=no>@<td>@</table>", "<pre>@</pre>", "<p translate=no>@<p>@"],
    ]
    head = rng.choice(["", "<!DOCTYPE html>\n<html><title>A <b> title</title>\n<body>"])
    return head + _filled(rng, blocks, "\n", lambda: _text(rng, wrappers, atoms, [" ", "\n  ", ""]))


def _markdown(rng):
    wrappers = ["*@*", "__@__", "~~@~~", "[@](/a_b)", '[@](<u> "A title")', "[@][ref]", "<b>@</b>"]
    atoms = [
        *["`a*b`", "`` ` ``", "![A cat](c.png 'Tip')", "![ref]", "<kbd>K</kbd>", "\\*", "&copy;"],
        *["http://x.org/a_b", "2 * 3", "[1]", "a<br>b", "a <!-- c -->"],
    ]
    links = ["", "", " [ref]", "[^1]", " [Ref][]", " <http://x.org>"]
    blocks = [
        *["@", "@\n@", "@  \n@\\\n@", "# @", "## @ ##", "@\n===", "> @\n> @\n@", "- @\n  @\n- @"],
        *["1. @\n\n   > - @\n   >   @", "- [ ] @\n- [x] @", "> [!NOTE]\n> @", "```\n@\n```"],
        *["| @ | @ |\n|---|:-:|\n| @ | a \\| b |", "@ | @\n-|-\n@ | @", "***\n\n    code"],
        *['<div align="center">\n  Some <b>bold</b>\n  text\n</div>', "> <b>\n> One</b> two"],
    ]
    text = _filled(
        rng, blocks, "\n\n", lambda: f"So {_text(rng, wrappers, atoms)}{rng.choice(links)}"
    )
    return f'{text}\n\n[ref]: /ref "The title"\n\n[^1]: A note\n    goes on.\n'


def _filled(rng, blocks, separator, text):
    first, *others = separator.join(rng.choices(blocks, k=rng.randint(1, 4))).split("@")
    return first + "".join(text() + other for other in others)


def _cues(rng, timing, leads, atoms):
    for index in range(1, rng.randint(2, 7)):
        texts = [_text(rng, ["<i>@</i>", "<b>@</b>"], atoms) for _ in range(rng.randint(1, 2))]
        lines = "\n".join(rng.choice(["", "", "", *leads]) + text for text in texts)
        yield f"{index}\n{timing.format(index, index + 1)}\n{lines}\n\n"


def _srt(rng):
    timing = "00:00:0{},000 --> 00:00:0{},000"
    return "".join(_cues(rng, timing, ["- ", "{\\an8}", "ANN: "], ["♪", "[door]", "and", "so..."]))


def _vtt(rng):
    timing = "00:0{}.000 --> 00:0{}.000 align:left"
    cues = _cues(rng, timing, ["- ", "<v Ann>"], ["&amp;", "<00:01.500>so", "<c.red>and</c>"])
    return "WEBVTT\n\nNOTE a note\n\n" + "".join(cues).replace("3 < 4", "3 &lt; 4")


_DIRECTIVES = {
    "c-format": ["%s", "%5.2f", "%%", "%lu", "%*d", "%<PRIu64>", "<a href='%s'>so</a>"],
    "python-format": ["%(name)s", "%(count)d", "%%"],
    "python-format, no-wrap": ["%s", "%d", "%r"],
    "python-brace-format": ["{0}", "{name}", "{{", "{size:>5}"],
    "javascript-format": ["%s", "%d"],
    "php-format": ["%1$s", "%2$d"],
    "perl-brace-format": ["{name}"],
    "sh-format": ["$name", "${file}"],
    "qt-format": ["%1", "%2", "5 %"],
    "kde-format": ["%1", "%2"],
    "csharp-format": ["{0}", "{1:d}", "}}"],
    "java-format": ["{0}", "{1,number,integer}", "''"],
    "gcc-internal-format": ["%qs", "%<so%>", "%d"],
    "scheme-format": ["~a", "~s"],
    "ruby-format": ["%{name}", "%<size>d"],
    "no-c-format": ["5%", "_Open"],
}


def _po(rng):
    forms = ["2; plural=n != 1", "1; plural=0", "3; plural=n%10==1 ? 0 : n%10==2 ? 1 : 2"]
    forms = rng.choice([*forms, "INTEGER; plural=EXPRESSION"])
    charset = rng.choice(["UTF-8", "CHARSET"])
    text = (
        f'msgid ""\nmsgstr ""\n"Content-Type: text/plain; charset={charset}\\n"\n'
        f'"Plural-Forms: nplurals={forms};\\n"\n'
    )
    for index in range(rng.randint(1, 8)):
        flag, directives = rng.choice(list(_DIRECTIVES.items()))
        message = _text(rng, ["<b>@</b>"], directives, [" ", " ", "\\n", "\\t"])
        message = rng.choice(["@", "@\\n", "\\n@: "]).replace("@", message.replace('"', '\\"'))
        text += f'\n#: a.c:{index + 1}\n#, {flag}\nmsgctxt "{index}"\nmsgid "{message}"\n'
        if rng.random() < 0.3:
            text += f'msgid_plural "{message.replace("cat", "cats")}"\nmsgstr[0] ""\nmsgstr[1] ""\n'
        else:
            text += 'msgstr ""\n'
    return text.replace("it's", "its").replace("é", "e")
