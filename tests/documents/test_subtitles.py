import pytest

from jaxnmt.documents import parse, translate_string
from jaxnmt.errors import JaxnmtError
from tests.documents.translators import saying, sentences, shouted


def srt(*texts, pause=0):
    times = [(i * (1 + pause), i * (1 + pause) + 1) for i in range(len(texts))]
    return "".join(
        f"{number}\n00:00:{start:02},000 --> 00:00:{end:02},000\n{text}\n\n"
        for number, ((start, end), text) in enumerate(zip(times, texts, strict=True), 1)
    )


def vtt(*texts):
    return "WEBVTT\n\n" + srt(*texts).replace(",000", ".000")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            srt("I went\nto", "<i>London</i>", "today.", "Why?"),
            ["I went to |London |today.", "Why?"],
        ),
        (srt("- Hi.\n- I want", "to go. - No."), ["Hi.", "I want |to go.", "No."]),
        (srt("Stop it", "- no"), ["Stop it", "no"]),
        (srt("Ask Mr.", "Smith."), ["Ask Mr. |Smith."]),
        (srt("I think...", "that so...", "What?"), ["I think... |that so...", "What?"]),
        (srt("so long", "after", pause=9), ["so long", "after"]),
        (
            srt("{\\an8}MAN: a <b>big</b> one", "[door]", "♪ la ♪"),
            ["MAN", "a <big> one", "door", "la"],
        ),
        (srt(*"abcdefg"), ["a |b |c |d |e |f", "g"]),
        (srt("One.\n\nTwo.", "", "1984"), ["One.", "Two."]),
    ],
)
def test_passages(text, expected):
    assert sentences(text, "srt") == expected


def test_a_new_voice_starts_a_sentence():
    text = vtt("<v Ann>you &amp; I", "<v Ann>can go</v>", "<v Bob>not <00:00:02.500>yet")
    assert sentences(text, "vtt") == ["you & I |can go", "not |yet"]


def test_a_sentence_is_shared_out_in_as_many_lines():
    document = parse(srt("<i>a\nb</i>", "c.").replace("\n", "\r\n"), "srt")
    bound = document.passages[0][1]
    result = document.rebuilt([("um dois três quatro ", bound, "cinco.")])
    assert result == srt("<i>um dois três\nquatro</i>", "cinco.").replace("\n", "\r\n")


def test_no_cue_is_left_empty():
    document = parse(srt("thank", "you."), "srt")
    assert document.rebuilt([("Obrigado.", document.passages[0][1])]) == srt(*["Obrigado."] * 2)


def test_only_the_cues_of_vtt_change():
    text = (
        "\ufeffWEBVTT no\n\nNOTE no\nno\n\nSTYLE\n::cue { no }\n\n"
        "no\n00:01.000 --> 00:02.000 line:0\n<v.no no><c.no>yes</c> &lt;yes"
    )
    assert shouted(text, "vtt") == text.replace("yes", "YES")


def test_what_the_model_writes_stays_text():
    model = saying("<b>\n\n1 --> {\\an8} &")
    assert translate_string(srt("a"), "srt", model) == srt("＜b> 1 --＞ ｛\\an8} &")
    assert translate_string(vtt("a"), "vtt", model) == vtt("&lt;b&gt; 1 --&gt; {\\an8} &amp;")


@pytest.mark.parametrize("format", ["srt", "vtt"])
def test_other_text_is_refused(format):
    with pytest.raises(JaxnmtError, match="notes: not"):
        parse("Just words.\n", format, name="notes")
