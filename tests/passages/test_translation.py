"""Passages through made-up models."""

import collections
import itertools
import random
import re

import pytest

from jaxnmt.documents import translate_bytes
from jaxnmt.passages.passage import Span, plain
from tests.documents import readers, samples
from tests.passages.models import (
    anything,
    backwards,
    by_dictionary,
    copying,
    drawn,
    parsed,
    translated,
    translating,
    word_by_word,
)

SEEDS = pytest.mark.parametrize(
    "seeds", [range(20), pytest.param(range(20, 300), marks=pytest.mark.sweep)], ids=["few", "many"]
)


def through(model, text, **wishes):
    return drawn(translating(model, **wishes)([parsed(text)])[0])


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("one ‹two three› four", "four ‹three two› one"),
        ("‹one ‹two›› ⟦x y⟧ ‹four›", "‹four› ⟦x y⟧ ‹‹two› one›"),
        ("one ‹two ⟦x⟧› three", "three ‹⟦x⟧ two› one"),
        ("|one two|", "|two one|"),
    ],
)
def test_spans_follow_their_words(source, expected):
    assert through(backwards, source) == expected


def test_spans_cross_sentences_and_points_keep_their_side_of_a_space():
    source = "One ‹two. Three› four| five |six. ‹Seven.› "
    assert through(by_dictionary(), source) == "Oneo ‹twoo. Threeo› fouro| fiveo |sixo. ‹Seveno.› "


def test_an_article_and_a_comma_stay_outside():
    model = by_dictionary(kitten="eine Katze ,")
    assert through(model, "see ‹kitten› run") == "seeo eine ‹Katze›, runo"


def test_text_between_points_gets_a_word_wherever_the_attention_is():
    model = word_by_word(lambda _: [(x, 0) for x in ("eins", "zwei", "drei")])
    assert through(model, "one |two |three four") == "eins |zwei |drei"


def test_a_span_that_gets_no_word_keeps_its_own():
    model = word_by_word(lambda _: [("Hundehütte", 0)])
    assert through(model, "‹dog› ‹house›") == "‹Hundehütte› ‹house›"


def test_a_stand_in_that_is_lost_or_doubled_gives_way_to_another():
    for fault in ("", "X1 X1", "X1 X", "X1s"):
        seen = []
        assert translated(by_dictionary(X1=fault), "open %s now", seen) == "openo %s nowo"
        assert seen == ["open X1 now", "open 71 now"]


def test_what_no_stand_in_carries_is_placed_by_alignment():
    seen, model = [], by_dictionary(X1="", Q1="", **{"71": ""})
    assert translated(model, "open the {file} very soon", seen) == "openo theo {file} veryo soono"
    assert seen[-1].split() == ["open", "the", "very", "soon"]


def test_a_users_own_x1_and_71_are_not_taken_for_stand_ins():
    assert translated(backwards, "X2 and {a} and X1") == "X1 and {a} and X2"
    assert translated(backwards, "71 and %d and 72") == "72 and %d and 71"


def test_unnumbered_placeholders_keep_their_order_and_numbered_ones_move():
    assert translated(backwards, "copy %1$s into %2$d now") == "now %2$d into %1$s copy"
    assert translated(backwards, "copy %s into %d now") == "%s copy now %d into"


def test_a_number_that_is_miscopied_gets_its_own_digits_and_the_models_separators():
    model = by_dictionary(**{"3,300,114": "3.300,114", "7,123,456": "7.123.456"})
    assert translated(model, "used 3,300,114 litres") == "usedo 3.300.114 litreso"


def test_a_translation_is_never_empty(caplog):
    assert translated(by_dictionary(hello="", there="?"), " hello there\n") == " hello there\n"
    assert '"hello there" is copied' in caplog.text


@pytest.mark.parametrize(
    ("words", "tries"),
    [
        ({"dog": "hund"}, ["a dog runs"]),
        ({"Hund": "Hund"}, ["a dog runs", "a Hund runs"]),
        ({"runs": "Hund"}, ["a dog runs", "a Hund runs", "a X1 runs"]),
    ],
)
def test_a_term_is_shown_as_itself_then_as_its_translation_and_then_hidden(words, tries):
    seen = []
    result = translated(by_dictionary(**words), "a dog runs", seen, glossary={"dog": "Hund"})
    assert (result.split()[1], seen) == ("Hund", tries)


def test_terms_are_found_across_markup_but_not_within_addresses():
    glossary = {"slow keys": "Teclas", "Acme": None, "example": "x"}
    assert through(copying, "‹slow› keys of Acme at example.org", glossary=glossary) == (
        "‹Teclas› of Acme at example.org"
    )


def test_spans_and_terms_survive_a_second_model():
    seen, source = [], parsed("• one ‹two term› Big ⟦x⟧ {y}")
    through_both = translating(
        backwards, seen, then=by_dictionary(), glossary={"term": "mot"}, keep="Big"
    )
    assert drawn(through_both([source])[0]) == "• {y} ⟦x⟧ Big ‹mot twoo› oneo"
    assert seen == ["one two X1 X2 X3 X4", "X1 X2 X3 X4 two one"]


def test_japanese_gets_no_space_between_sentences():
    assert translated(lambda _: copying("はい。"), "One. Two.") == "はい。はい。"


KEPT = ["%s", "%d", "{a}", "https://a.b/c", "🎂", "Łódź", "X1", "4,200", "17", "£5", "--all"]
WORDS = ["one", "two", "Dog", "RUNS FAR AWAY", "term", "it’s", ".", "! The", ",", "\t", "\n", "-"]


def random_passage(rng, marks, depth=0):
    parts = []
    for _ in range(rng.randint(1, 7)):
        kind = rng.choices(
            ["word", "kept", "span", "code", "point"], [8, 3, 2 * (depth < 3), 1, 1]
        )[0]
        if kind in ("word", "kept"):
            parts.append(f" {rng.choice(KEPT)} " if kind == "kept" else rng.choice(WORDS))
        else:
            content = random_passage(rng, marks, depth + 1) if kind == "span" else ()
            ordered = rng.random() < 0.3 or kind == "point"
            parts.append(
                Span(content or ("x",) * (kind == "code"), kind == "code", ordered, next(marks))
            )
        parts.append(rng.choice([" ", " ", ""]))
    runs = itertools.groupby(filter(None, parts), type)
    return tuple(x for kind, run in runs for x in (["".join(run)] if kind is str else run))


def structure(passage):
    spans = [x for x in passage if isinstance(x, Span)]
    inner = {x.markup: x if x.kept else structure(x.content) for x in spans}
    return inner, len(spans), [x.markup for x in spans if x.ordered]


@SEEDS
def test_a_model_that_copies_gives_back_each_passage(seeds):
    for seed in seeds:
        rng = random.Random(seed)
        passages = [random_passage(rng, itertools.count()) for _ in range(10)]
        assert translating(copying)(passages) == passages, seed


@SEEDS
def test_a_model_that_writes_anything_loses_no_span_and_nothing_kept(seeds):
    changed = 0
    for seed in seeds:
        rng = random.Random(seed)
        passages = [random_passage(rng, itertools.count()) for _ in range(10)]
        pivot = anything(-seed) if seed % 2 else None
        results = translating(anything(seed), then=pivot, glossary={"term": "Wort"})(passages)
        for passage, result in zip(passages, results, strict=True):
            source, text = plain(passage), plain(result)
            assert structure(result) == structure(passage), seed
            assert re.findall("[\t\n]", text) == re.findall("[\t\n]", source), seed
            assert not re.search("[\ufffc\0]", text), seed
            counts = collections.Counter(source.split())
            for kept in ("{a}", "https://a.b/c", "🎂", "Łódź", "--all"):
                assert text.count(kept) == counts[kept], seed
            assert all(text.count(x) >= counts[x] for x in ("%s", "%d", "X1", "17", "£5")), seed
            assert text.lower().count("wort") >= counts["term"], seed
            changed += text != source
    assert changed > 5 * len(seeds)


@pytest.mark.parametrize("format", readers.STRUCTURES)
@SEEDS
def test_whole_documents_survive_both_models(format, seeds):
    read = readers.STRUCTURES[format]
    for seed in seeds:
        source = samples.document(format, seed)
        assert translate_bytes(source.encode(), format, translating(copying)).decode() == source, (
            seed
        )
        result = translate_bytes(source.encode(), format, translating(anything(seed))).decode()
        assert read(result) == read(source), seed
