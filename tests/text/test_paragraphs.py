"""Splitting and joining, with no model: a token here is up to three characters of a word."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxnmt.errors import JaxnmtError
from jaxnmt.text.abbreviations import Abbreviations
from jaxnmt.text.paragraphs import Splitter
from tests.support.text import each_way_of_saving, seeded, write


def count_tokens(text):
    return len(re.findall(r"\S{1,3}", text))


def sources(text, mode="paragraph", most=0, count=count_tokens, **details):
    return [part.source for part in Splitter(mode, count, most, **details).split(text).parts]


def shouted(text, mode="paragraph"):
    layout = Splitter(mode, count_tokens, 0).split(text)
    return layout.filled([part.text.upper() for part in layout.parts])


@pytest.mark.parametrize(
    "marked",
    [
        "Dr. Smith met Ms. Jones and J. K. Rowling. ^They left.",
        "It rose 3.5% today. ^Why? ^Nobody knows!",
        "U.S. officials agreed. ^The U.S. Senate did not.",
        'He said: "Go home. ^Stay there." ^Then he left.',
        "It works (mostly). ^(Try it. ^It is free.) ^Fine.[12] ^Next",
        '"Why?" she asked [...] Twice.',
        "It's Bob's dog. ^'It's big.' ^Yes.",
        "See example.Com/a?B=1 for more.",
        "1. Open the lid. ^2. Pour.",
        "你好。^我很好！^你呢?^“好。”^再见",
        "今日は晴れ。^「明日は雨。」と彼は言った。^はい。",
        "今日は晴れ。^iPhoneを買う。",
        "ეს სახლია. ^ის დიდია? ^ძვ. წ. 300 წ. ი. ჭავჭავაძე, ე.ი. მწერალი. ^„კარგი!“ ^დიახ",
        "Սա տուն է։ ^Այն մեծ է: ^Ժամը 10:30 է:",
        "នេះជាផ្ទះ ។ល។ វាធំ។ ^ល្អ៕^បាទ",
        "यह घर है। ^डॉ. शर्मा आए॥ ^ठीक",
        "هل أنت بخير؟ ^نعم.",
        "Это А. С. Пушкин. ^Он жил в г. Москва.",
        "Τι κάνεις; ^Καλά.",
        "Er kam am 3. Oktober bzw. später. ^„Geh weg.“ ^Er ging.",
        "« Viens ici. » ^Il part.",
        "a dog runs . ^two men talk .",
        "▁Dr . ▁Smith ▁has ▁3 . 5 ▁dog s . ^▁They ▁run .",
    ],
)
def test_sentences_end_where_a_reader_would_end_them(marked):
    assert sources(marked.replace("^", "")) == [part.strip() for part in marked.split("^")]


def test_factors_stay_on_their_words():
    first, second = "Dogs|N run|V .|P", "Men|N talk|V .|P"
    assert sources(f"{first} {second}", factors=True) == [first, second]


@each_way_of_saving
def test_a_prefix_file_adds_abbreviations(save, tmp_path):
    path = write(tmp_path, save("# Titles\n\nZarg\nŠp. # a comment\nBlatt #NUMERIC_ONLY#\n"))
    text = "Ask (Zarg. Miller) or Šp. Novak. See Blatt. 5 of the Blatt. Dr. Who knows."
    assert len(sources(text)) == 6
    assert sources(text, abbreviations=Abbreviations.load(path)) == [
        "Ask (Zarg. Miller) or Šp. Novak.",
        "See Blatt. 5 of the Blatt.",
        "Dr. Who knows.",
    ]


def test_a_binary_prefix_file_is_refused(tmp_path):
    with pytest.raises(JaxnmtError, match="file, line 2"):
        Abbreviations.load(write(tmp_path, "Dr\n\x01\x02\x03 and so on\n"))


def test_each_mode_has_its_own_sense_of_a_line_break():
    text = " A dog\r\nruns.  Men talk.\nCats sleep\n \n\tBirds sing\n"
    assert sources(text, None) == [text.strip()]
    assert sources(text, "sentence") == ["A dog", "runs.  Men talk.", "Cats sleep", "Birds sing"]
    assert sources(text) == ["A dog", "runs.", "Men talk.", "Cats sleep", "Birds sing"]
    assert sources(text, "wrapped_text") == ["A dog runs.", "Men talk.", "Cats sleep", "Birds sing"]
    assert shouted(text) == text.upper()
    assert shouted(text, "wrapped_text") == text.upper().replace("\r\n", " ")


def test_a_tag_goes_to_every_sentence_and_not_to_the_output():
    text = ">>fra<< Dogs run. Men talk.\nCats sleep.\n>>spa<< Birds sing."
    french = [f">>fra<< {sentence}" for sentence in ("Dogs run.", "Men talk.", "Cats sleep.")]
    assert sources(text) == [*french, ">>spa<< Birds sing."]
    assert shouted(text) == "DOGS RUN. MEN TALK.\nCATS SLEEP.\nBIRDS SING."
    assert sources(">>fra<< a b c d", most=5) == [">>fra<< a b", ">>fra<< c d"]


@pytest.mark.parametrize(
    ("source", "translations", "gap"),
    [
        ("Hi. Bye.", "こんにちは。|さようなら。", ""),
        ("Hi.  Bye.", "「你好。」|iPhone", ""),
        ("Hi! Bye.", "你好!|再见。", ""),
        ("Hi. Bye.", "안녕.|잘 가.", " "),
        ("Hi. Bye.", "สวัสดี|ลาก่อน", " "),
        ("Hi.\nBye.", "你好。|再见。", "\n"),
        ("Hi.\tBye.", "你好。|再见。", "\t"),
        ("Hi. Bye.", "你好 。|再见 。", " "),
        ("Hi. Bye.", "▁你好。|▁再见。", " "),
        ("one two six ten elf", "一二|六十", ""),
        ("你好。再见。", "Hello.|Goodbye.", " "),
        ("你好。再见。", "Hello|Goodbye", " "),
        ("你好?再见。", "नमस्ते।|अलविदा।", " "),
        ("你好。再见。", "こんにちは。|さようなら。", ""),
        ("你好。 再见。", "你好。|再见。", " "),
        ("ነው።ጥሩ።", "It is.|Good.", " "),
        ("一二三四五六七八九十一二三四", "one two|three", " "),
        ("หนึ่งสองสามสี่ห้าหก", "one two|three", " "),
        ("abcdefghijklmnop", "ABCDEFGH|IJKLMNOP", ""),
    ],
)
def test_translations_are_spaced_as_their_own_script_is(source, translations, gap):
    layout = Splitter("paragraph", count_tokens, 4).split(source)
    assert layout.filled(translations.split("|")) == translations.replace("|", gap)


@pytest.mark.parametrize(
    ("text", "most", "parts"),
    [
        ("one two six ten", 4, ["one two six ten"]),
        ("one two six ten elf", 4, ["one two", "six ten elf"]),
        ("a incomprehensible b", 6, ["a", "incomprehensible", "b"]),
        ("abcdefghijkl", 2, ["abcdef", "ghijkl"]),
        ("a b@@ c@@ d e", 4, ["a", "b@@ c@@ d e"]),
        ("▁a b c d ▁e", 4, ["▁a b c d", "▁e"]),
        ("一二三，四五六七八九", 2, ["一二三，", "四五六七八九"]),
        ("abe\u0301de", 1, ["ab", "e\u0301", "de"]),
    ],
)
def test_a_long_sentence_is_cut_between_words_where_it_can_be(text, most, parts):
    assert sources(text, "sentence", most) == parts


FRAGMENTS = ["Dr.", "U.S.", "3.5", "The", "dog", "runs", "longwindedness", "你好", "घर", "e\u0301"]
FRAGMENTS += [*".?!。।…,\"'“”»()[]「」▁|@\0\ud800😀", "[1]", "...", ". ", ". "]
FRAGMENTS += [" ", " ", " ", "  ", "\t", "\n", "\r\n", "\n\n", "\xa0", "\u3000", "\u2028", "\x1c"]


@pytest.mark.sweep
@seeded(600)
@given(
    st.lists(st.sampled_from(FRAGMENTS) | st.characters(exclude_characters=">"), max_size=40),
    st.sampled_from([None, "sentence", "paragraph", "wrapped_text"]),
    st.integers(0, 8),
    st.booleans(),
)
def test_no_character_is_lost_or_invented(fragments, mode, most, factors):
    text = "".join(fragments)
    layout = Splitter(mode, count_tokens, most, factors=factors).split(text)
    again = layout.filled([part.text for part in layout.parts])
    if mode == "wrapped_text":  # a line break within a sentence becomes a space
        text, again = (re.sub(r"\s+", " ", x) for x in (text, again))
    assert again == text
    for part in layout.parts:
        assert not part.before.strip()
        assert part.text == part.text.strip()
        assert count_tokens(part.text) <= (most or len(text))


@pytest.mark.parametrize("unit", ["word ", "x", "字", "\u0301", "a" * 999 + " ", "word\n"])
def test_the_work_on_a_line_with_no_stop_is_linear(unit):
    read = []

    def counting(text):
        read.append(len(text))
        return count_tokens(text)

    text = unit * (60_000 // len(unit))
    parts = sources(text, "wrapped_text", 127, counting)
    assert "".join("".join(parts).split()) == "".join(text.split())
    assert sum(read) <= 4 * len(text)  # halving would read it nine times


@pytest.mark.parametrize("unit", [" ", " \n", ".", "1. ", '"', '." ', "a.", "(", ">>a<<", "|"])
def test_no_run_of_marks_stalls_the_splitter(unit):
    """At this length, anything quadratic would take minutes."""
    text = f"A{unit * (200_000 // len(unit))}b"
    assert "".join("".join(sources(text, "wrapped_text")).split()) == "".join(text.split())
