"""Which pairs a server has: those of `--languages`, or those of one model."""

import shutil
from pathlib import Path

import pytest

from decode.serve import names
from decode.serve.offer import Offer
from jaxnmt.languages.codes import Pair
from jaxnmt.languages.store import Store
from tests.support.command import ROOT, ZOO, run
from tests.support.registry import STUDENT
from tests.support.server import call, ready

HUB = ROOT / "tests" / "zoo-hub"
SMALL = "--beam-size", 1, "--mini-batch", 1, "--maxi-batch", 1  # so that few programs are needed


def pairs(port):
    listed = call(port, "/languages", "GET")[1]
    return {f"{entry['code']}-{target}" for entry in listed for target in entry["targets"]}


def served(port, text, source, target):
    status, reply = call(port, json={"q": text, "source": source, "target": target})
    assert status == 200, reply
    return reply["translatedText"]


def printed(text, source, target, *flags):
    flags = *flags, *SMALL, "--from", source, "--to", target
    return run("translate", *flags, stdin=f"{text}\n".encode()).lines[0]


def first_line(folder):
    return (folder / "input.txt").read_text("utf-8").splitlines()[0]


def test_languages_are_fetched_at_the_start_and_loaded_on_demand(registry):
    registry.publish("de-en", "en-de", "en-fr", "en-es")
    text = first_line(STUDENT)
    with ready("--languages", "en,de,fr", "--max-loaded-models", 2, *SMALL) as port:
        fetched = list(registry.requests)
        assert list(map(str, Store().pairs())) == ["de-en", "en-de", "en-fr"]
        assert pairs(port) == {"en-de", "en-fr", "de-en", "de-fr"}
        for pair in ("de", "fr"), ("en", "de"):
            assert served(port, text, *pair) == printed(text, *pair) != text
        assert served(port, text, "fr", "fr") == text
        assert call(port, json={"q": text, "source": "en", "target": "es"})[0] == 400
        assert "post q, source" in call(port, json={"lines": [text]})[1]["error"]

        shutil.rmtree(Store().root / "de-en")  # which made room for en-de
        assert call(port, json={"q": text, "source": "de", "target": "en"})[0] == 500
        assert served(port, text, "en", "fr") != text
        assert registry.requests == fetched


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--languages", "en"), "two or more"),
        (("--languages", "en,german!"), "'german!' is not a language's code"),
        (("--languages", "en,ja"), "ja"),
        (("--languages", "en", "de", "--offline"), "--offline"),
        (("--languages", "de,fr", "--max-loaded-models", 1), "de-fr goes through English"),
        (("--languages", "en,de", "-m", STUDENT), "one pair"),
        (("--from", "de", "--to", "fr"), "--languages"),
    ],
)
def test_flags_that_cannot_be_served(registry, flags, message):
    registry.publish("de-en", "en-fr")
    assert message in run("serve", "--port", 0, *flags).refusal


@pytest.mark.parametrize(
    ("folder", "flags", "expected"),
    [
        (HUB / "nllb", ("--languages", "en,de,fr"), {"en-de", "de-fr", "fr-en"}),
        pytest.param(HUB / "m2m100", (), {"en-de", "de-fr"}, marks=pytest.mark.sweep),
        pytest.param(HUB / "t5", (), {"en-de", "en-fr"}, marks=pytest.mark.sweep),
        pytest.param(HUB / "t5-gated", (), {"und-de", "und-fr"}, marks=pytest.mark.sweep),
        pytest.param(STUDENT, (), {"und-und"}, marks=pytest.mark.sweep),
    ],
    ids=["nllb", "m2m100", "t5", "madlad", "unnamed"],
)
def test_one_model_serves_each_of_its_pairs(folder, flags, expected):
    text = first_line(folder)
    with ready("-m", folder, *flags, *SMALL) as port:
        assert pairs(port) >= expected
        for target in "de", "fr":
            assert served(port, text, "en", target) == printed(text, "en", target, "-m", folder)


@pytest.mark.sweep
def test_a_model_that_cannot_read_raw_text_serves_only_lines():
    folder = ZOO / "s2s-ssru"
    text, flags = first_line(folder), ("-c", folder / "decoder.yml", *SMALL)
    with ready(*flags) as port:
        assert pairs(port) == set() and call(port, "/frontend/settings", "GET")[0] == 200
        status, reply = call(port, json={"q": text, "source": "en", "target": "de"})
        assert status == 400 and "raw text" in reply["error"]
        (entry,) = call(port, json={"lines": [text]})[1]["translations"]
    assert entry["text"] == (folder / "greedy.expected").read_text("utf-8").splitlines()[0]


def test_clients_spell_codes_in_their_own_ways():
    offer = Offer({Pair("en", code): [code] for code in ("zh", "zh-Hant", "pt", "he", "nb")})
    spellings = {"ZH": "zh", "zh-Hans": "zh", "zt": "zh-Hant", "pb": "pt", "iw": "he", "no": "nb"}
    assert {given: offer.target(given) for given in spellings} == spellings
    assert offer.target("de") is offer.target("x" * 1000) is None


def test_the_only_source_is_no_sure_guess():
    offer = Offer({Pair("en", "de"): ["model"]})
    assert offer.guesses("Привет", "de") == [("en", pytest.approx(0, abs=0.01))]


def test_an_unnamed_side_takes_any_language():
    offer = Offer({Pair("und", "de"): ["model"], Pair("und", "fr"): ["model"]})
    assert (offer.source("de"), offer.source("ja"), offer.target("ja")) == ("und", "und", None)


@pytest.mark.parametrize(
    ("path", "pair"),
    [
        ("a/model.enpt.intgemm.alphas.bin", "en-pt"),
        ("models--Helsinki-NLP--opus-mt-de-en/snapshots/1/model.safetensors", "de-en"),
        ("opus-mt-tc-big-en-fi/pytorch_model.bin", "en-fi"),
        ("opus-mt-en-ROMANCE/pytorch_model.bin", "None"),
        ("my-nn/model.best.npz", "None"),
    ],
)
def test_a_publishers_name_tells_the_pair(path, pair):
    assert str(names.pair_of(Path(path))) == pair


def test_names():
    found = list(map(names.english_name, ["sw", "pt-BR", "zh-Hant"]))
    assert found == ["Swahili", "Portuguese (Brazil)", "Chinese (Traditional)"]
