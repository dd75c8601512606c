"""The forms in which a back end keeps a model's weights."""

import numpy as np
import pytest

from jaxnmt import Translator
from jaxnmt.model.architecture import role_of
from jaxnmt.model.families import weight_shapes
from jaxnmt.ops.table import Quantised
from jaxnmt.runtime.backends import CpuBackend
from tests.support.containers import marian_bin, quantised_items
from tests.support.model_files import TRANSFORMER_ZOO, ZOO, tensors_of, write_model
from tests.support.random_models import ARCHITECTURES, TRANSFORMERS, random_weights, tiny

pytestmark = pytest.mark.usefixtures("native")


@pytest.mark.parametrize(
    ("precision", "spare_adders", "large", "small"),
    [
        ("auto", True, "paired", "float32"),
        ("auto", False, "float32", "float32"),
        ("float32", True, "float32", "float32"),
        ("int8", True, "int8", "int8"),
    ],
)
def test_only_auto_pairs_and_only_where_it_pays(precision, spare_adders, large, small, monkeypatch):
    monkeypatch.setattr("cpu_kernels.products.has_spare_adders", lambda: spare_adders)
    a = tiny(dim_rnn=256)
    ready = (
        CpuBackend("cpu", precision).prepare(a, random_weights(a), listed=False, threads=3).weights
    )
    assert ready["decoder/attention/key/kernel"].form == large
    assert ready["decoder/readout/state/kernel"].form == small


@pytest.mark.parametrize("a", [ARCHITECTURES["deep"], *TRANSFORMERS.values()])
def test_the_declared_roles_are_those_of_the_modules(a):
    for name, shape in weight_shapes(a).items():
        role = role_of(a, name, shape)
        assert role.endswith("matrix") == name.endswith("/kernel"), name
        assert (role == "embedding") == ("embedding" in name), name
        assert (role == "attention vector") == name.endswith("/vector"), name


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


@pytest.mark.parametrize(
    "folder", [TRANSFORMER_ZOO / "old-config", ZOO / "s2s-lstm"], ids=["transformer", "rnn"]
)
def test_an_eight_bit_file_translates_and_scores_as_its_values_do(folder, tmp_path):
    items, meant = quantised_items(tensors_of(folder.name, folder.parent), 0x4101)
    (tmp_path / "model.bin").write_bytes(marian_bin(items))
    lines = (folder / "input.txt").read_text("utf-8").splitlines()[:3]

    def results(model):
        translator = Translator.load(folder, models=[model], precision="int8", beam_size=3)
        return translator.translate(lines), translator.score(lines, lines)

    assert results(tmp_path / "model.bin") == results(write_model(tmp_path, meant))
