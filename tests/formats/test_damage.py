"""Whatever happens to a model's files, loading gives a model or one line that names the file."""

import gzip
import json
import re
import shutil

import numpy as np
import pytest

from jaxnmt.formats import load_model
from tests.support.containers import marian_bin, quantised_items
from tests.support.model_files import (
    TRANSFORMER_ZOO,
    ZOO,
    assert_same,
    options_in,
    refusal,
    tensors_of,
    with_options,
    write_model,
)
from tests.support.sweeps import swept
from tests.support.text import loaded_or_refused

STUDENT = TRANSFORMER_ZOO / "student-ssru"
ODD_VALUES = [None, True, -1, 0, 3, 2.5, 10**30, "", "lstm", "gru", "n", [], [[1], 2], {"a": 1}]
NETWORK_KEYS = (
    "dim|depth|cell|coder|tie|dropout|word|^type|^transformer-|embed|size|arch|model|func"
)

# The weights, the file that is damaged, and whether a checksum covers it.
FILES = {
    "npz": (ZOO / "amun-gru/model.npz", "model.npz", True),
    "bin": (ZOO / "s2s-lstm/model.bin", "model.bin", False),
    "nematus-json": (ZOO / "nematus-lstm/model.npz", "model.npz.json", False),
    "transformer": (TRANSFORMER_ZOO / "learned-positions/model.npz", "model.npz", True),
    "firefox": (STUDENT / "int8.bin", "int8.bin", False),
    "firefox-gzip": (STUDENT / "int8.bin.gz", "int8.bin.gz", True),
    "safetensors": (TRANSFORMER_ZOO / "hf-separate/model.safetensors", "model.safetensors", False),
    "config": (TRANSFORMER_ZOO / "hf-separate/model.safetensors", "config.json", False),
    "torch": (TRANSFORMER_ZOO / "hf-pytorch-bin/pytorch_model.bin", "pytorch_model.bin", True),
    "legacy": (TRANSFORMER_ZOO / "hf-legacy-bin/pytorch_model.bin", "pytorch_model.bin", False),
}


def copied(weights, folder):
    shutil.copytree(weights.parent, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    if weights.parent == STUDENT:
        data = marian_bin(quantised_items(tensors_of(STUDENT.name, TRANSFORMER_ZOO), 0x4101)[0])
        (folder / "int8.bin").write_bytes(data)
        (folder / "int8.bin.gz").write_bytes(gzip.compress(data, mtime=0))
    return folder / weights.name


@pytest.mark.parametrize("kind", swept(FILES, but=["npz", "bin", "safetensors", "torch"]))
def test_changed_bytes(kind, tmp_path):
    weights, name, has_checksum = FILES[kind]
    path, rng = copied(weights, tmp_path), np.random.default_rng(0)
    intact, original = load_model(path), (tmp_path / name).read_bytes()
    refused, trials = 0, 80
    for _ in range(trials):
        data = bytearray(original)
        near = rng.integers(min(len(data), 6000))  # headers are at the start, or a zip's at the end
        at = rng.choice([rng.integers(len(data)), near, len(data) - 1 - near])
        length = rng.choice([1, 1, 8])
        data[at : at + length] = rng.bytes(rng.choice([length, length, length, 0]))
        (tmp_path / name).write_bytes(data)
        model = loaded_or_refused(load_model, path)
        refused += model is None
        if model and has_checksum:
            assert_same(model, intact)
    assert refused > trials / 5


@pytest.mark.parametrize("kind", FILES)
def test_a_cut_off_file_never_loads(kind, tmp_path):
    weights, name, _ = FILES[kind]
    path = copied(weights, tmp_path)
    data = (tmp_path / name).read_bytes()
    for length in np.geomspace(1, len(data) - 2, 25).astype(int):
        (tmp_path / name).write_bytes(data[:length])
        refusal(path)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("weights", "beside"),
    [
        (ZOO / "s2s-deep-alternating/model.npz", None),
        (ZOO / "nematus-old-dropout/model.npz", "model.npz.json"),
        (STUDENT / "model.npz", None),
        (TRANSFORMER_ZOO / "hf-separate/model.safetensors", "config.json"),
    ],
    ids=["s2s", "nematus", "transformer", "huggingface"],
)
def test_any_value_of_any_option(weights, beside, tmp_path):
    path, rng = copied(weights, tmp_path), np.random.default_rng(0)
    tensors = {} if beside else tensors_of(tmp_path.name, tmp_path.parent)
    options = json.loads((tmp_path / beside).read_text()) if beside else options_in(tensors)
    keys = [key for key in options if re.search(NETWORK_KEYS, key)]
    outcomes = set()
    for _ in range(60):
        change = {str(rng.choice(keys)): ODD_VALUES[rng.integers(len(ODD_VALUES))]}
        if beside:
            (tmp_path / beside).write_text(json.dumps(options | change))
        else:
            write_model(tmp_path, with_options(tensors, change))
        outcomes.add(loaded_or_refused(load_model, path) is None)
    assert outcomes == {False, True}
