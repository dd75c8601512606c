import pytest

from jaxnmt import JaxnmtError
from jaxnmt.languages.detection import detect, language_of, prose
from jaxnmt.passages.passage import Span

GERMAN = "Guten Morgen, wie geht es dir heute?"


@pytest.mark.parametrize(
    ("text", "language"),
    [
        (GERMAN, "de"),
        (f"{GERMAN} https://example.com/the-best-of-all-the-things-that-you-should-know", "de"),
        ("Home\nAbout us\nThis page is in the archive.\n" * 20 + f"{GERMAN}\n" * 2000, "de"),
        ("今天天气很好，我们去公园吧。", "zh-Hans"),
        ("今天天氣很好，我們去公園吧。", "zh-Hant"),
        ("無法開啟這個檔案，請檢查權限之後再試一次。", "zh-Hant"),
        ("Hunden løper på stranden og leter etter ballen sin.", "nb"),
        ("1 2 3\n" * 9001 + GERMAN + " 4" * 9000, "de"),
        ("12:30 — 👍\n", None),
        ("", None),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_a_texts_language(text, language):
    assert language_of(text, "it") == language


def test_languages_that_are_nearly_one_do_not_make_it_unsure():
    assert language_of("Pas trči po plaži i traži svoju loptu.", "it") in ("bs", "hr", "sr")


@pytest.mark.parametrize("text", ["OK", "Hotel", "asdf qwer zxcv"])
def test_it_asks_when_unsure(text):
    with pytest.raises(JaxnmtError, match=r"it: its language is unclear.*--from"):
        language_of(text, "it")


def test_candidates_share_all_the_confidence_under_their_own_codes():
    guesses = detect("Guten Morgen", ["en", "deu_Latn", "pt-BR"])
    assert guesses[0].language == "deu_Latn" and len(guesses) == 3
    assert sum(x.confidence for x in guesses) == pytest.approx(1)
    assert detect("今天天氣很好，我們去公園吧。", ["en", "zh"])[0].language == "zh"


def test_code_is_no_prose():
    passage = ("Ruf ", Span(("print",), kept=True), Span(("jetzt",)), " auf")
    assert prose([passage]).split() == ["Ruf", "jetzt", "auf"]
