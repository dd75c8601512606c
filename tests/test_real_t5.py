"""The real t5-small and flan-t5-small, fetched by name. Skipped where there is no hub."""

from pathlib import Path

import numpy as np
import pytest
import sacrebleu

from jaxnmt import JaxnmtError, Translator

pytestmark = [pytest.mark.sweep, pytest.mark.usefixtures("real_compiler")]

SHARED = Path(__file__).parents[2] / "shared"
needs_news = pytest.mark.skipif(
    not (SHARED / "t5-small").exists() or not (SHARED / "firefox-enpt").exists(),
    reason="needs ../shared/t5-small and ../shared/firefox-enpt",
)

# With what transformers 4.57.6 gives them under flan-t5-small, in float32.
SCORED = [
    ("The ferry leaves at seven.", "Die Fähre legt um sieben ab.", -31.5429),
    (
        "My sister repairs old clocks in a small shop near the station.",
        "Meine Schwester repariert alte Uhren in einem kleinen Laden am Bahnhof.",
        -46.029,
    ),
    (
        "It rained for 12 days, so nobody could cut the hay.",
        "Es regnete 12 Tage lang, also konnte niemand das Heu mähen.",
        -88.6878,
    ),
]


def load(name, **options):
    pytest.importorskip("huggingface_hub")
    try:
        return Translator.load(f"hf:{name}", source_language="en", target_language="de", **options)
    except JaxnmtError as error:
        if "cannot be fetched" not in str(error):
            raise
        pytest.skip(str(error))


def news(name):
    return (SHARED / name).read_text("utf-8").split("\n")[:300]


def translated(**options):
    translator = load("google-t5/t5-small", scores=False, **options)
    return [result.text for result in translator.translate(news("firefox-enpt/ntrex.en"))]


@needs_news
def test_t5_small_gives_transformers_translations():
    theirs = news("t5-small/ntrex300.beam1.de")
    assert np.mean([a == b for a, b in zip(translated(beam_size=1), theirs, strict=True)]) >= 0.99


@needs_news
def test_t5_small_keeps_its_bleu_at_beam_4_and_in_int8(native):
    floats, integers = (
        sacrebleu.corpus_bleu(translated(beam_size=4, precision=x), [news("t5-small/ntrex.de")])
        for x in ("auto", "int8")
    )
    assert floats.score >= 26.8
    assert integers.score >= floats.score - 0.5


@pytest.mark.parametrize(("precision", "tolerance"), [("auto", 0.002), ("float16", 0.1)])
def test_flan_t5_small_gives_transformers_scores(precision, tolerance):
    """Its activations pass float16's range several times over."""
    sources, targets, wanted = zip(*SCORED, strict=True)
    found = load("google/flan-t5-small", precision=precision).score(sources, targets)
    assert [result.score for result in found] == pytest.approx(wanted, abs=tolerance)
