import pickle

import pytest

from jaxnmt import JaxnmtError, Translator
from jaxnmt.languages.store import Store
from tests.support.folders import HUB_ZOO, lines
from tests.support.registry import STUDENT

LINES = lines(STUDENT / "input.txt")[:3]
GERMAN, ENGLISH = "Guten Morgen, wie geht es dir heute?", "The weather is nice today."


def texts(results):
    return [result.text for result in results]


def test_a_pair_is_its_model_and_a_pivot_is_both_in_turn(registry):
    registry.publish("de-en", "en-fr")
    with pytest.raises(JaxnmtError, match="offline forbids"):
        Translator.load(source_language="de", target_language="en", offline=True)
    direct = Translator.load(source_language="de", target_language="en")
    plain = Translator.load(Store().root / "de-en")
    once = plain.translate(LINES)
    assert direct.translate(LINES) == once
    assert direct.translate_text(LINES) == plain.translate_text(LINES)
    assert direct.score(LINES, LINES) == plain.score(LINES, LINES)

    pivot = direct.with_options(target_language="fr")
    twice = pivot.translate(LINES)
    assert texts(twice) == texts(plain.translate(texts(once))) != texts(once)
    assert [x.source_length for x in twice] == [x.source_length for x in once]
    assert list(pivot.stream(iter(LINES))) == twice
    assert pickle.loads(pickle.dumps(pivot)).translate(LINES) == twice
    assert pivot.with_options(max_length=2).translate(LINES)[0].error
    assert "<b>" in pivot.translate_text("ein <b>Hund</b>", "html")
    with pytest.raises(JaxnmtError, match="only one can score"):
        pivot.score(LINES, LINES)
    with pytest.raises(JaxnmtError, match="no alignments"):
        pivot.with_options(alignment=True).translate(LINES)
    with pytest.raises(JaxnmtError, match="no released model translates into sw"):
        pivot.with_options(target_language="sw")


@pytest.mark.parametrize("path", [(), HUB_ZOO / "m2m100"])
def test_auto_detects_each_texts_language(registry, path):
    registry.publish("de-en")
    auto = Translator.load(path, source_language="auto", target_language="en", beam_size=1)
    assert not registry.requests
    translated = auto.with_options(source_language="de").translate_text(GERMAN)
    assert auto.translate_text([ENGLISH, GERMAN, ""]) == [ENGLISH, translated, ""]
    with pytest.raises(JaxnmtError, match="text 2: its language is unclear"):
        auto.translate_text([GERMAN, "Hotel"])
    with pytest.raises(JaxnmtError, match="only translate_text detects"):
        auto.translate([GERMAN])
