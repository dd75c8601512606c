"""The forms in which a back end keeps a model's weights."""

import shutil

import numpy as np
import pytest

from jaxnmt import Translator
from jaxnmt.formats import load_model
from jaxnmt.model.architecture import role_of
from jaxnmt.model.families import weight_shapes
from jaxnmt.ops.table import Quantised
from jaxnmt.runtime.backends import Backend, CpuBackend
from tests.support.containers import marian_bin, quantised_items
from tests.support.folders import HUB_ZOO, lines
from tests.support.model_files import TRANSFORMER_ZOO, ZOO, tensors_of, write_model
from tests.support.random_models import (
    ARCHITECTURES,
    TRANSFORMERS,
    random_weights,
    tiny,
    tiny_transformer,
)
from tests.support.sweeps import swept

pytestmark = pytest.mark.usefixtures("native")


@pytest.mark.parametrize(
    ("precision", "fast", "large", "small"),
    [
        ("auto", True, "int16", "float32"),
        ("auto", False, "float32", "float32"),
        ("int16", False, "int16", "float32"),
        ("float32", True, "float32", "float32"),
        ("int8", True, "int8", "int8"),
    ],
)
def test_auto_takes_int16_only_where_it_pays(precision, fast, large, small, monkeypatch):
    monkeypatch.setattr("cpu_kernels.has_fast_int16", lambda: fast)
    a = tiny(dim_rnn=256)
    ready = (
        CpuBackend("cpu", precision).prepare(a, random_weights(a), listed=False, threads=3).weights
    )
    assert ready["decoder/attention/key/kernel"].form == large
    assert ready["decoder/readout/state/kernel"].form == small


@pytest.mark.parametrize(("precision", "form"), [("auto", "float32"), ("int16", "int16")])
def test_a_model_with_outliers_has_int16_only_if_asked(precision, form):
    a, name = tiny_transformer(outliers=True), "encoder/layers/0/attention/qkv/kernel"
    assert CpuBackend("cpu", precision).form(a, name, (512, 1536)) == form


@pytest.mark.parametrize(("precision", "form"), [("auto", "float32"), ("int16", "int16")])
def test_eight_bit_weights_have_int16_only_if_asked(precision, form):
    a = tiny(dim_rnn=256)
    weights, name = random_weights(a), "decoder/attention/key/kernel"
    shape = weights[name].shape
    weights[name] = Quantised(np.ones(shape, np.int8), np.ones(shape[1], np.float32))
    assert CpuBackend("cpu", precision).prepare(a, weights, listed=False).weights[name].form == form


@pytest.mark.parametrize("temporary", ["", "missing"])
def test_scores_are_float32s_where_translations_are_in_int16(temporary, monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / temporary))
    monkeypatch.setattr("jaxnmt.runtime.backends._LEAST_INT16_SIDE", 1)
    folder = shutil.copytree(HUB_ZOO / "nllb", tmp_path / "model")
    sources, pair = (
        lines(folder / "input.txt")[:4],
        {"source_language": "en", "target_language": "de"},
    )
    exact, rounded = (Translator.load(folder, precision=x, **pair) for x in ("float32", "int16"))
    shutil.rmtree(folder)

    wanted, found = exact.translate(sources), rounded.translate(sources)
    targets = [x.text for x in wanted]
    assert [x.text for x in found] == targets
    assert [x.score for x in found] != [x.score for x in wanted]
    assert [x.score for x in found] == pytest.approx([x.score for x in wanted], rel=1e-2)
    scores = ([x.score for x in each.score(sources, targets)] for each in (exact, rounded))
    assert next(scores) == next(scores)


@pytest.mark.parametrize("a", [ARCHITECTURES["deep"], *TRANSFORMERS.values()])
def test_the_declared_roles_are_those_of_the_modules(a):
    for name, shape in weight_shapes(a).items():
        role = role_of(a, name, shape)
        assert role.endswith("matrix") == name.endswith("/kernel"), name
        assert (role == "embedding") == ("embedding" in name), name
        assert (role == "attention vector") == name.endswith("/vector"), name


def test_a_matrix_whose_inputs_have_outliers(monkeypatch):
    a = TRANSFORMERS["relative"]

    def maps(backend):
        ready = backend.prepare(a, random_weights(a), listed=False).weights
        return [ready[f"decoder/layers/2/feed_forward/maps/{index}/kernel"] for index in (0, 1)]

    assert [x.dtype for x in maps(Backend("xla", "float16"))] == ["float16", "float32"]
    assert [x.dtype for x in maps(Backend("xla", "bfloat16"))] == ["bfloat16", "bfloat16"]
    assert [x.form for x in maps(CpuBackend("cpu", "int8"))] == ["int8", "int8"]
    monkeypatch.setattr("jaxnmt.runtime.backends._MOST_UNREFINED", 100)
    assert [x.form for x in maps(CpuBackend("cpu", "int8"))] == ["int8", "refined int8"]


@pytest.mark.sweep
def test_a_huge_embedding_is_halved_at_int8(monkeypatch, tmp_path):
    """This model's values are bfloat16's already, so its scores must not change."""
    folder = HUB_ZOO / "t5-sharded-bfloat16"
    sources, targets = (lines(folder / name)[:2] for name in ("input.txt", "target.txt"))

    def scores():
        translator = Translator.load(folder, precision="int8", target_language="de")
        return [result.score for result in translator.score(sources, targets)]

    whole = scores()
    monkeypatch.setattr("jaxnmt.runtime.backends._LEAST_HALVED_TABLE", 100)
    assert scores() == pytest.approx(whole, abs=1e-4)
    model = load_model(folder / "model.safetensors.index.json")
    ready = CpuBackend("cpu", "int8").prepare(model.architecture, model.weights, listed=False)
    assert ready.output.table.dtype == ready.weights["target_embedding"].dtype == "bfloat16"


def test_eight_bit_embeddings_stay_so_at_int8_alone():
    a = tiny(tied_embeddings_all=True)
    table = Quantised(np.ones((29, 8), np.int8), np.full(8, 0.5, np.float32))
    int8, auto = (
        CpuBackend("cpu", x).prepare(
            a, random_weights(a) | {"target_embedding": table}, listed=False
        )
        for x in ("int8", "auto")
    )
    assert int8.output.table is int8.weights["target_embedding"] is table
    np.testing.assert_array_equal(auto.output.table, np.full((29, 8), 0.5))


EIGHT_BIT = [TRANSFORMER_ZOO / "old-config", ZOO / "s2s-lstm"]


@pytest.mark.parametrize("folder", swept(EIGHT_BIT, but=EIGHT_BIT[:1]), ids=["transformer", "rnn"])
def test_an_eight_bit_file_translates_and_scores_as_its_values_do(folder, tmp_path):
    items, meant = quantised_items(tensors_of(folder.name, folder.parent), 0x4101)
    (tmp_path / "model.bin").write_bytes(marian_bin(items))
    lines = (folder / "input.txt").read_text("utf-8").splitlines()[:3]

    def results(model):
        translator = Translator.load(folder, models=[model], precision="int8", beam_size=3)
        return translator.translate(lines), translator.score(lines, lines)

    assert results(tmp_path / "model.bin") == results(write_model(tmp_path, meant))
