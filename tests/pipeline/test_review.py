"""Warnings about text that is lost, or may be."""

import pytest

from jaxnmt import Hypothesis, Translation, Translator
from jaxnmt.config.options import Options
from jaxnmt.errors import Notices
from jaxnmt.pipeline.lines import Line
from jaxnmt.pipeline.review import Review
from tests.support.command import GREEDY, MODEL, SOURCE, ZOO, run, text
from tests.support.folders import codecs_of

KNOWN = SOURCE[0]


@pytest.fixture(scope="module")
def plain():
    return Translator.load(MODEL, beam_size=1, scores=False)


def said(words, source_length=1):
    return Translation((Hypothesis(words, 0.0),), source_length=source_length)


def hinted(plain, caplog, lines, **options):
    review = Review(plain._loaded, Options().updated(options), Notices(), scoring=False)
    for number, line in enumerate(lines, 1):
        review.check(Line(number, line), said("a"))
    return [message.split(" holds several sentences")[0] for message in caplog.messages]


@pytest.mark.parametrize(
    "line",
    [
        "A dog runs. Two men are talking.",
        'He said "Go home!" Then he left.',
        "Der Hund rennt im Park. Über ihm fliegt ein Vogel.",
        "狗在跑。两个男人在说话。",
        "कुत्ता दौड़ता है। दो आदमी बात करते हैं।",
    ],
)
def test_several_sentences_get_one_hint(plain, caplog, line):
    assert hinted(plain, caplog, ["A dog runs.", line, line]) == ["Line 2"]


def test_single_sentences_and_pieces_get_no_hint(plain, caplog):
    lines = [
        "They saw Prof. Smith and Mrs. Jones with U.S. Senate staff.",
        "The price rose by 3.5% on Jan. 5, etc. and so on.",
        "Wir kamen am 3. Oktober nach Hause.",
        "两个男人在说话。",
        "A dog runs . Two men are talking .",
        "▁A ▁dog ▁runs. ▁Two ▁men ▁are ▁talking.",
        "A dog ru@@ nning. Two men are talking.",
    ]
    assert hinted(plain, caplog, lines) == []
    assert hinted(plain, caplog, ["A dog runs. Two men are talking."], ssplit_mode="sentence") == []


def test_a_result_names_the_characters_that_the_model_lacks_as_they_were_written(plain):
    lines = [KNOWN, f"{KNOWN} 🎂 \N{MICRO SIGN} 🎂", f"£ {KNOWN}\n{KNOWN} 🎂£"]
    results = plain.with_options(ssplit_mode="paragraph").translate(lines)
    assert [x.unknown_characters for x in results] == ["", "🎂\N{MICRO SIGN}", "£🎂"]


def test_an_unknown_word_of_known_letters_names_none_of_them():
    source, _ = codecs_of(ZOO / "amun-gru")
    word = source.vocabularies[0].tokens([5])[0] * 9
    assert source.encode(word) == [source.vocabularies[0].unk]
    assert [source.unknown_characters(x) for x in (word, f"{word}£")] == ["", "£"]


def test_the_first_line_with_such_characters_is_named_and_all_are_counted(caplog):
    outcome = run("decode", *GREEDY, "--quiet", stdin=text([KNOWN, f"£{KNOWN}", f"🎂{KNOWN}"]))
    first, count = outcome.stderr.splitlines()
    assert first.startswith("Line 2 has characters") and "£ (U+00A3); jaxnmt translate" in first
    assert count.startswith("2 lines had characters") and "jaxnmt translate" in count
    assert [(x.kind, x.line) for x in caplog.records if hasattr(x, "kind")] == [("characters", 2)]


def test_an_empty_translation_of_a_line_or_of_one_of_its_sentences_is_told(plain, caplog):
    review = Review(plain._loaded, Options(), Notices(), scoring=False)
    review.check(Line(1, " "), said("", 0), [said("", 0)])
    review.check(Line(2, "17"), said(""), [said("")])
    review.check(Line(3, "a. 17"), said("b. "), [said("b."), said("")])
    (message,) = caplog.messages
    assert message.startswith("Line 2 has an empty translation") and "jaxnmt translate" in message
    assert review.notices.counts["vanished"] == 2 and "vanished" in review.notices.tallies
