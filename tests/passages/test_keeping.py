"""What is kept from the model, and what it is shown."""

import re

import pytest

from jaxnmt import JaxnmtError
from jaxnmt.passages import keeping
from jaxnmt.passages.events import Held, flattened
from jaxnmt.passages.passage import plain
from tests.passages.models import by_dictionary, copying, keeper, parsed, translated, translating
from tests.support.growth import is_linear


def held(text, keep=()):
    events = keeper().held(list(flattened(parsed(text))), keeping.Wishes.of(None, keep))
    return [plain(event.content) for event in events if isinstance(event, Held)]


def shown(text, **wishes):
    seen = []
    assert translated(copying, text, seen, **wishes) == text
    return seen


KEPT = """
https://example.org/a_(b)?c=d&e=f#g www.example.org/x mailto:a@b.c first.last+tag@mail.example.org
@name @name@host.example #tag /etc/passwd ~/.bashrc ../x C:\\Users\\x src/main/java docs/ a.out
README.md example.com --all --no-color --sort=size -r -rf snake_case MAX_SIZE getName GtkWidget
std::vector foo.bar() nice(1) utf8 X1 0x1F 1.2.3 192.168.0.1 %s %-5.2f %lld %1$s %(name)s %1 %%
%APPDATA% {} {x} {0:>10} {{x}} ${X} $HOME $(pwd) %{x} `x` %s:%d %s.tmp $HOME/notes <b> &nbsp;
\x1b[31m £40 ₹1,500.50 ±5 10⁶ m² ½ µg Łódź 図書館 🎂 👨\u200d👩\u200d👧 🇧🇷 1️⃣ ❤️ → ™
"""
WITH_SPACES = ["{{ user.name }}", "{n, plural, one {# file} other {# files}}", "Привет, мир"]


@pytest.mark.parametrize("kept", [*KEPT.split(), *WITH_SPACES])
def test_it_is_kept_whole_and_without_the_punctuation_around_it(kept):
    assert held(f"Look at {kept} now.") == [kept]
    assert held(f"Is it so (see {kept}), or {kept}.") == [kept, kept]


@pytest.mark.parametrize(
    "text",
    [
        "The U.S. team, e.g. Dr. McCoy and MacLeod, came at 5 p.m. on 3.300.114 well-known days.",
        "Well--no, and - so - on.",
        "-No. -I said no.",
        "It's 3.5 or 1,000,000, the 1980s and the 3rd, at 14h30...and on.",
        "Ein Mädchen läuft über die Straße.",
        "Ma\u0308dchen",
    ],
)
def test_ordinary_words_are_not_kept(text):
    assert held(text) == []


def test_a_url_ends_where_a_script_without_spaces_goes_on():
    (url, *_) = keeping.kept_by_look(
        "请看https://example.org/wiki/图书馆，或https://example.org了解"
    )
    assert url[:2] == (2, 30)
    found = keeping.kept_by_look("请打开config.yml或写给a@b.org了")
    assert [stretch[:2] for stretch in found] == [(3, 13), (16, 23)]


def test_typography_is_shown_as_the_model_knows_it():
    assert shown("It wasn’t the gov\xadern\xadment—no… ‘Ö’") == [
        "It wasn't the government - no... 'Ö'"
    ]


def test_a_capital_that_the_model_lacks_is_lowered_and_comes_back():
    seen, model = [], by_dictionary(élodie="élodie")
    assert translated(model, "Élan helps Élodie", seen) == "Élano helpso Élodie"
    assert seen == ["élan helps élodie"]


@pytest.mark.parametrize(
    ("text", "sentences"),
    [
        ("  • A dog runs. A cat sits!\r\n", ["A dog runs.", "A cat sits!"]),
        ("1. A dog\t12\ta cat     a man", ["A dog", "a cat", "a man"]),
        ("- [x] ♪ A dog ♪", ["A dog"]),
        ("==> A dog <==", ["A dog"]),
        ("Go to a.b/c.Then/d now. %s is here.", ["Go to X1 now.", "X1 is here."]),
        *(
            (x, [])
            for x in ("17", "=====", "✓", "00:01:12,400", "https://a.b/c", "%s: %d", "b)", "")
        ),
    ],
)
def test_only_sentences_are_shown(text, sentences):
    assert shown(text) == sentences


def test_capitals_are_shown_as_ordinary_text_and_raised_again():
    seen, model = [], by_dictionary()
    assert translated(model, "A DOG RUNS TO %s", seen) == "AO DOGO RUNSO TOO %s"
    assert (
        translated(model, "He said THE DOG RUNS again", seen) == "Heo saido THEO DOGO RUNSO againo"
    )
    assert seen == ["A dog runs to X1", "He said the dog runs again"]


def test_a_word_that_markup_divides_stays_one():
    assert held("H‹2›O and ‹F›ile at ht|tp://‹a.b›/c") == ["H2O", "http://a.b/c"]
    seen = []
    translating(copying, seen)([parsed("Open the ‹F›ile me|nu")])
    assert seen == ["Open the File menu"]


def test_a_users_patterns_are_kept():
    assert held("Ask Big Co. or big co.", keep=[r"Big Co\.", "x*"]) == ["Big Co."]
    assert held("Ask Big\n", keep=r"\sBig\s") == ["Big"]
    assert held("Ask Big or big", keep=re.compile("big", re.I)) == ["Big", "big"]
    with pytest.raises(JaxnmtError, match=r"keep: '\(' is not a regular expression"):
        held("", keep="(")


def test_a_pattern_that_would_never_end_is_stopped(monkeypatch):
    monkeypatch.setattr(keeping, "_PATTERN_SECONDS", (0.05, 0))
    with pytest.raises(JaxnmtError, match="takes too long"):
        held("a" * 60 + "!", keep="(a|a)+$")


UNITS = "a.;a-;a@;1,;1.;{a;${;http://;(a;A ;a. ;a_;é ;%s ;1 ;a=;- ;‹a› b c ;a|;⟦a⟧;www.;aA;'a"


@pytest.mark.sweep
@pytest.mark.parametrize("unit", [*"aA1{%<`@#-./\\_ é£🎂語\t\u0301", *UNITS.split(";")])
def test_the_work_is_linear(unit):
    translate = translating(by_dictionary(), glossary={"a a b": "c"})
    assert is_linear(lambda count: translate([parsed(f"a b {unit * count} c")]), 500)
