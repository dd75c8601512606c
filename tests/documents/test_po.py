import pytest

from jaxnmt.documents import parse, translate_string
from jaxnmt.errors import JaxnmtError
from jaxnmt.passages.passage import Span
from tests.documents.translators import saying, sentences, shouted

RUSSIAN = "nplurals=3; plural=n%10==1 && n%100!=11 ? 0 : n%10>=2 && n%10<=4 ? 1 : 2;"
FILES = '#, c-format\nmsgid "one file"\nmsgid_plural "%d files"\nmsgstr[0] ""\nmsgstr[1] ""\n'


def header(forms="nplurals=2; plural=n != 1;", charset="UTF-8", language="xx"):
    return (
        f'msgid ""\nmsgstr ""\n"Language: {language}\\n"\n'
        f'"Content-Type: text/plain; charset={charset}\\n"\n"Plural-Forms: {forms}\\n"\n\n'
    )


def entry(text, flag="no-wrap"):
    return f'#, {flag}\nmsgid "{text}"\nmsgstr ""\n'


def filled(text, flag, written):
    result = translate_string(entry(text, flag), "po", saying(written))
    return result.partition("msgstr ")[2].strip()[1:-1]


def test_only_empty_entries_are_filled_and_marked():
    done = 'msgid "a"\nmsgstr "b"\n\n#, c-format\n#~ msgid "c"\n#~ msgstr ""\n\n#: x.c:1\n'
    text = done + '#| msgid "d"\nmsgctxt "e"\nmsgid ""\n"f \\"g\\"\\n"\nmsgstr ""\n\n' + entry("h")
    assert shouted(header() + text, "po") == header() + done + (
        '#, fuzzy\n#| msgid "d"\nmsgctxt "e"\nmsgid ""\n"f \\"g\\"\\n"\nmsgstr "F \\"G\\"\\n"\n\n'
        '#, fuzzy, no-wrap\nmsgid "h"\nmsgstr "H"\n'
    )


@pytest.mark.parametrize(
    ("forms", "expected"),
    [
        ("nplurals=1; plural=0;", ["%d FILES"]),
        ("nplurals=2; plural=n > 1;", ["ONE FILE", "%d FILES"]),
        ("nplurals=3; plural=n==0 ? 0 : n==1 ? 1 : 2;", ["%d FILES", "ONE FILE", "%d FILES"]),
        (RUSSIAN, ["%d FILES"] * 3),
    ],
)
def test_plurals_follow_the_header(forms, expected):
    lines = "".join(f'msgstr[{index}] "{text}"\n' for index, text in enumerate(expected))
    assert shouted(header(forms) + FILES, "po").endswith(f'"%d files"\n{lines}')


def test_a_template_gets_a_true_header():
    template = header("nplurals=INTEGER; plural=EXPRESSION;", "CHARSET", "") + FILES
    result = shouted(template, "po", target_language="pt-BR")
    assert result.startswith(header("nplurals=2; plural=(n > 1);", "UTF-8", "pt_BR"))


@pytest.mark.parametrize(
    ("text", "flag", "expected"),
    [
        ("\\n%s is 5%% <b>of %d</b>\\n", "c-format", ["[%s] is 5% <of [%d]>"]),
        ("{{a}} is {b:>3}", "python-brace-format", ["{a} is [{b:>3}]"]),
        ("  -a, --all    show all\\n", "no-wrap", ["-a, --all", "show all"]),
        ("A line that is long enough to have been wrapped\\nby hand.\\nNext", "no-wrap",
         ["A line that is long enough to have been wrapped by hand.", "Next"]),
        ("Save _As", "no-wrap", ["Save As"]),
        ("E&xit", "no-wrap", ["Exit"]),
        ("Bad user_name", "no-wrap", ["Bad user_name"]),
        ("R&D", "no-wrap", ["R&D"]),
        ("translator-credits", "no-wrap", []),
        ("a %s", "new-format", []),
    ],
)  # fmt: skip
def test_passages(text, flag, expected):
    assert sentences(entry(text, flag), "po") == expected


@pytest.mark.parametrize(("text", "is_ordered"), [("%s in %d", True), ("%1$s in %2$d", False)])
def test_unnumbered_directives_keep_their_order(text, is_ordered):
    (passage,) = parse(entry(text, "c-format"), "po").passages
    assert [x.ordered for x in passage if isinstance(x, Span)] == [is_ordered] * 2


@pytest.mark.parametrize(
    ("text", "flag", "written", "expected"),
    [
        ("a", "c-format", '5% "b"\n\\', '5%% \\"b\\" \\\\'),
        ("a", "python-brace-format", "{b}", "{{b}}"),
        ("a", "java-format", "l'{b}", "l''｛b｝"),
        ("%1 a", "qt-format", "0 %2", "%1 0 ％2"),
        ("<b>a</b>", "no-wrap", "<i>&", "<b>&lt;i>&amp;</b>"),
        ("Save _As", "no-wrap", "Salvar agora", "Salvar _agora"),
        ("&Open", "no-wrap", "Abrir & ler", "&Abrir && ler"),
        ("_File…", "no-wrap", "ファイル…", "ファイル(_F)…"),
    ],
)
def test_what_the_model_writes_stays_text(text, flag, written, expected):
    assert filled(text, flag, written) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('msgid "a"\nmsgstr "b\n', "line 2: not valid"),
        ('msgid "a"\nmsgid "b"\nmsgstr ""', "line 2: msgid is out of place"),
        ('msgid "a"\n', "has no msgstr"),
        (header("nplurals=999; plural=n;") + FILES, "Plural-Forms is not valid"),
    ],
)
def test_a_damaged_catalogue_is_refused(text, message):
    with pytest.raises(JaxnmtError, match=message):
        shouted(text, "po")
