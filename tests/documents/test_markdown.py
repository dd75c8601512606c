import dataclasses

import pytest

from jaxnmt.documents import parse, translate_string
from jaxnmt.errors import JaxnmtError
from tests.documents.translators import each_string, saying, sentences, shouted


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("> - Use *the\n>   big* `ls` [here](u)\nnow", ["Use <the big> [ls] <here> now"]),
        ("One  \ntwo\\\nthree<br>four", ["One", "two", "three", "four"]),
        ("Press <kbd>Tab</kbd> <b>twice</b> \\* &copy;", ["Press [Tab] <twice> * ©"]),
        (
            "See <http://a.b>, $x_1$ or $5 and $6.[^a] So",
            ["See [http://a.b], [$x_1$] or $5 and $6.| So"],
        ),
        ("[![Build](b.svg)](u) [Docs](d)", ["Build", "Docs"]),
        ("## Usage {#usage}", ["Usage"]),
        ("---\ntitle: No\n---\nYes\n\n    no\n\n```\nno\n```", ["Yes"]),
        ("---\rtitle: No\r---\rYes", ["Yes"]),
        ('+++\ntitle = "No"\n+++\nYes', ["Yes"]),
        ('<div translate="no">\n\nNo\n\n</div>\n\nYes', ["Yes"]),
    ],
)
def test_passages(text, expected):
    assert sentences(text, "markdown") == expected


@pytest.mark.parametrize(
    "text",
    [
        "# yes #\n\nyes\n===\n",
        "\ufeff- [x] yes\r\n- [ ] yes\r\n",
        "> [!note]\n> yes yes\n> yes yes\n",
        "1.\tyes **yes**\n\tyes _yes_\n",
        "| yes | yes \\| yes |\n|:--|---|\nyes | `no \\| no`\n",
        "yes[^no]\n\n[^no]: yes\n    yes\n",
        "[yes](no 'yes') ![yes](<no> (yes)) [yes][no]\n\n[no]: /no\n  \"yes\"\n",
        '> <p title="yes" class="no">\n> yes <b>yes</b>\n> </p>\n',
        "yes `no\nno` <code>![no](no)</code> <!-- no --> yes",
    ],
)
def test_only_the_text_changes(text):
    assert shouted(text, "markdown") == text.replace("yes", "YES")


def test_a_link_that_was_its_own_label_still_resolves():
    text = "See [docs], [Docs][], ![docs] and [API].\n\n[docs]: /d\n[api]: /a\n"
    change = each_string(lambda x: x.replace("ocs", "ocumentos"))
    expected = "See [documentos][docs], [Documentos][Docs], ![documentos][docs] and [API]."
    assert translate_string(text, "markdown", change).startswith(expected)


def test_what_needs_no_escape_gets_none():
    text = "so http://a.b/_c_d~e?f&g snake_case {{ x }} ~/path C:\\dir a[0] 2 * 3 < 7, $5!"
    change = each_string(lambda x: x.replace("so", "então"))
    assert translate_string(text, "markdown", change) == text.replace("so", "então")


@pytest.mark.parametrize(
    ("source", "written", "expected"),
    [
        ("a", "*b* [c](d) <e>", "\\*b\\* \\[c\\](d) \\<e>"),
        ("a * b", "*c*", "\\*c\\*"),
        ("a", "1. b\n\n# c", "1\\. b # c"),
        ("a", "- b", "\\- b"),
        ("# a", "1. b #", "# 1. b \\#"),
        ("a", "www.b.org", "www\\.b.org"),
        ("| a |\n|---|", "b|c", "| b\\|c |\n|---|"),
        ("- a", "[x] b", "- \\[x\\] b"),
        ("[a]: b\nc", '"d"', '[a]: b\n\\"d\\"'),
        ("a _b_ c", "語", "語*語*語"),
        ("a **b** c", "x.", "x.<strong>x.</strong>x."),
    ],
)
def test_what_the_model_writes_stays_text(source, written, expected):
    assert translate_string(source, "markdown", saying(written)) == expected


def test_a_stray_backtick_does_not_catch_code_that_moves_after_it():
    document = parse("`a` b [`c](d)", "markdown")
    code, _, link = document.passages[0]
    emptied = dataclasses.replace(link, content=())
    assert document.rebuilt([(emptied, " e ", code)]) == "[&#96;c](d) e `a`"


def test_too_deep_is_refused():
    with pytest.raises(JaxnmtError, match=r"a\.md, line 3: nested over"):
        parse("a\n\n" + ">" * 100 + " b", "markdown", name="a.md")
