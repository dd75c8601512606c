"""Models of real size: the paper's and Firefox's, where at hand, and a random one of WMT17's."""

import gzip
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sacrebleu

from jaxnmt import Translator
from jaxnmt.formats import marian_architecture, save_model
from jaxnmt.model.families import weight_shapes

pytestmark = [pytest.mark.sweep, pytest.mark.usefixtures("real_compiler")]

SHARED = Path(__file__).parents[2] / "shared"
FIREFOX = SHARED / "firefox-enpt"
FIREFOX_CONFIG = FIREFOX / "config.intgemm8bitalpha.yml"


@pytest.mark.skipif(not (SHARED / "paper-gru").exists(), reason="needs ../shared/paper-gru")
@pytest.mark.parametrize(("beam", "bleu"), [(1, 36.3), (5, 37.6)])
def test_the_papers_model_gives_marians_translations(beam, bleu):
    source, reference = (
        gzip.decompress((SHARED / f"multi30k/test2016.{side}.gz").read_bytes())
        .decode()
        .splitlines()
        for side in ("en", "de")
    )
    translator = Translator.load(SHARED / "paper-gru", beam_size=beam, scores=False)
    ours = [result.text for result in translator.translate(source)]
    marians = (SHARED / f"paper-gru/test2016.beam{beam}.de").read_text().splitlines()
    assert np.mean([a == b for a, b in zip(ours, marians, strict=True)]) >= 0.995
    assert sacrebleu.corpus_bleu(ours, [reference]).score == pytest.approx(bleu, abs=0.1)


@pytest.mark.skipif(not FIREFOX.exists(), reason="needs ../shared/firefox-enpt")
@pytest.mark.parametrize(
    ("expected", "options"),
    [("ntrex.beam1.shortlist.pt", {}), ("ntrex500.beam4.pt", {"beam_size": 4, "shortlist": []})],
)
def test_firefoxs_model_gives_marians_translations(expected, options):
    source, marians = ((FIREFOX / x).read_text("utf-8").split("\n") for x in ("ntrex.en", expected))
    # Short lines, so that one program serves.
    pairs = [pair for pair in zip(source, marians[:-1], strict=False) if len(pair[0]) < 90][:200]
    translator = Translator.load(FIREFOX_CONFIG, precision="auto", scores=False, **options)
    ours = translator.translate([line for line, _ in pairs])
    assert np.mean([a.text == b for a, (_, b) in zip(ours, pairs, strict=True)]) >= 0.995


@pytest.mark.skipif(not FIREFOX.exists(), reason="needs ../shared/firefox-enpt")
@pytest.mark.usefixtures("native")
def test_firefoxs_model_keeps_its_quality_in_int8():
    source, reference = (
        (FIREFOX / f"ntrex.{side}").read_text("utf-8").split("\n")[:-1] for side in ("en", "pt")
    )
    ours = Translator.load(FIREFOX_CONFIG, scores=False).translate(source)
    assert sacrebleu.corpus_bleu([result.text for result in ours], [reference]).score >= 37.0


_LOAD_AND_DECODE = """
import sys, jax
from jaxnmt import Translator

def resident():
    return int(open("/proc/self/statm").read().split()[1]) * 4096

jax.devices()
before = resident()
translator = Translator.load(sys.argv[1], vocabs=[sys.argv[2]] * 2, beam_size=2)
print(resident() - before, len(translator.translate(["w5 w73000 w9"])[0].best.tokens))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_wmt17_model_decodes_with_one_copy_of_its_weights(tmp_path):
    sizes = {"dim-vocabs": [74_000] * 2, "dim-emb": 512, "dim-rnn": 1024}
    depths = {"enc-cell-depth": 4, "dec-cell-base-depth": 8}
    extras = {"type": "nematus", "layer-normalization": True, "tied-embeddings": True}
    architecture = marian_architecture(sizes | depths | extras)
    noise = np.random.default_rng(0).normal(0, 0.05, 100_003).astype(np.float32)
    weights = {name: np.resize(noise, shape) for name, shape in weight_shapes(architecture).items()}
    weights["output_bias"][0] = -100  # so that the search runs to its limit
    model, vocabulary = tmp_path / "model.npz", tmp_path / "vocab.txt"
    save_model(model, architecture, weights)
    vocabulary.write_text("\n".join(["</s>", "<unk>", *(f"w{i}" for i in range(2, 74_000))]))

    command = [sys.executable, "-c", _LOAD_AND_DECODE, model, vocabulary]
    growth, length = map(int, subprocess.check_output(command).split())
    model.unlink()
    assert length == 12
    # The screen is a quarter of one table. A second copy of any table would be 1.25.
    assert growth < 1.2 * sum(weight.nbytes for weight in weights.values())
