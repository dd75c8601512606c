"""What holds for every document, whatever the model writes."""

import shutil

import pytest

from jaxnmt.documents import translate_bytes, translate_string
from tests.documents import readers, samples
from tests.documents.translators import copying, hostile, shouting
from tests.support.growth import is_linear

FORMATS = pytest.mark.parametrize("format", readers.STRUCTURES)
SEEDS = pytest.mark.parametrize(
    "seeds",
    [range(25), pytest.param(range(25, 400), marks=pytest.mark.sweep)],
    ids=["few", "many"],
)


@FORMATS
@SEEDS
def test_a_model_that_copies_changes_nothing(format, seeds):
    for seed in seeds:
        for encoding in ("utf-8", "utf-8-sig", "utf-16"):
            data = samples.document(format, seed).encode(encoding)
            assert translate_bytes(data, format, copying) == data, seed


@FORMATS
@SEEDS
def test_a_model_that_writes_anything_breaks_no_structure(format, seeds, caplog):
    structure, changed = readers.STRUCTURES[format], 0
    for seed in seeds:
        source = samples.document(format, seed)
        result = translate_bytes(source.encode(), format, hostile(seed)).decode()
        assert structure(result) == structure(source), seed
        if "\r" in source:
            assert "\n" not in result.replace("\r\n", ""), seed
        changed += result != source
    assert changed > 0.8 * len(seeds)
    assert "left as it was" not in caplog.text


@pytest.mark.skipif(not shutil.which("msgfmt"), reason="needs gettext")
@SEEDS
def test_msgfmt_accepts_whatever_the_model_writes(seeds):
    checked = 0
    for seed in seeds:
        source = samples.document("po", seed).encode()
        if (result := translate_bytes(source, "po", hostile(seed))) != source:
            assert readers.msgfmt_errors(result) == "", seed
            checked += 1
    assert checked > 0.8 * len(seeds)


_CUE = "1\n00:00:01,000 --> 00:00:02,000\n"
_AWKWARD = {
    ("html", "@"): [
        "<",
        "<a ",
        '<a b="',
        "<b>x ",
        "<div>x",
        "</b>x",
        "<!--",
        "<p><b><i>x",
        "<svg>",
    ],
    ("html", "a @"): ["&#1", "{{", "a<sub>1</sub>", "<table><td>x", "<li><span>", "<a>x</a> "],
    ("markdown", "a @"): ["*a ", "[a](", "`a ``", "<a ", "<b>x", "$a ", "a\n", "www.", "*a **b "],
    ("srt", f"{_CUE}@"): ["a\n", "<a", "<i>a", "{\\", " ", "-", f"{_CUE}a\n\n"],
    ("vtt", f"WEBVTT\n\n{_CUE}@"): ["<", "<rt>", "<v a>b.\n", "&"],
    ("po", '#, c-format, java-format\nmsgid "a @"\nmsgstr ""\n'): ["%(", "{", "'", "%s ", "</b><a"],
}


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("format", "frame", "unit"), [(*key, unit) for key, units in _AWKWARD.items() for unit in units]
)
def test_time_is_linear(format, frame, unit):
    def work(count):
        translate_string(frame.replace("@", unit * count), format, shouting)

    assert is_linear(work, 2_000)
