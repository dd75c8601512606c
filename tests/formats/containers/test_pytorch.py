"""PyTorch's files, zipped and legacy, read as the arrays that they describe."""

import pickle

import numpy as np
import pytest

from jaxnmt.formats.containers.opening import open_tensors
from tests.support.containers import Global, View, torch_file
from tests.support.model_files import refusal
from tests.support.text import write

pytestmark = pytest.mark.parametrize("legacy", [False, True], ids=["zipped", "legacy"])


def test_views_of_one_storage(legacy, tmp_path):
    storage = np.arange(300_000, dtype=np.float32)
    table = storage.reshape(600, 500)
    cases = {
        "whole": (View(storage, 0, (600, 500), (500, 1)), table),
        "transposed": (View(storage, 0, (500, 600), (1, 500)), table.T),
        "first rows": (View(storage, 0, (2, 500), (500, 1)), table[:2]),
        "corner": (View(storage, 1507, (299, 3), (1000, 2)), table[3::2, 7:12:2]),
        "repeated": (View(storage, 5, (4, 2), (0, 1)), np.tile(storage[5:7], (4, 1))),
    }
    views = {name: view for name, (view, _) in cases.items()}
    path = write(tmp_path, torch_file(views | {"tied": views["whole"]}, legacy=legacy))
    with path.open("rb") as file, open_tensors(file) as tensors:
        assert tensors["tied"] is tensors["whole"]
        for name, (_, expected) in cases.items():
            out = np.full(tensors[name].shape, np.nan, np.float32)
            tensors.read_into(name, out)
            np.testing.assert_array_equal(out, expected, name)


@pytest.mark.parametrize(
    ("offset", "shape", "strides"),
    [(1, (2, 3), (3, 1)), (0, (2, 3), (4, 1)), (3, (2, 3), (-3, 1)), (0, (2, 3), (1,))],
)
def test_a_view_outside_its_storage(legacy, offset, shape, strides, tmp_path):
    view = View(np.zeros(6, np.float32), offset, shape, strides)
    path = write(tmp_path, torch_file({"w": view}, legacy=legacy))
    assert refusal(path).startswith("tensor 'w' is cut off or corrupt")


def test_nothing_in_the_pickle_is_run(legacy, tmp_path):
    class Trap:
        def __reduce__(self):
            return Global("os", "mkdir"), (str(tmp_path / "ran"),)

    path = write(tmp_path, torch_file({"w": Trap()}, legacy=legacy))
    assert "asks for 'os.mkdir'" in refusal(path)
    assert not (tmp_path / "ran").exists()


def test_other_pickles(legacy, tmp_path):
    assert "trainer's state" in refusal(write(tmp_path, torch_file({"step": 7}, legacy=legacy)))
    assert "not a model" in refusal(write(tmp_path, pickle.dumps({"step": 7}, 2)))
