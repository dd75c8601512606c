"""Forced scores, and altered copies of model files, for the tests of jaxnmt.formats."""

import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
import yaml

from jaxnmt.errors import JaxnmtError
from jaxnmt.formats import load_model
from jaxnmt.model.families import network_from

ZOO = Path(__file__).parents[1] / "zoo"
TRANSFORMER_ZOO = Path(__file__).parents[1] / "zoo-transformer"
MORE_MODELS = Path(__file__).parents[1] / "more_models"
METADATA = "special:model.yml"
SOURCES = [[2, 5, 9, 3, 7, 10], [4], [8, 8, 6]]
TARGETS = [[3, 3, 10], [9, 2, 5, 7, 4], [6]]


def forced_scores(model, sources=SOURCES, targets=TARGETS):
    """log p(target | source). The end of a sentence, id 0, is added here."""
    a = model.architecture

    def padded(sentences, *factors):
        ids = np.zeros((max(map(len, sentences)) + 1, len(sentences), *factors), np.int32)
        for index, sentence in enumerate(sentences):
            ids[: len(sentence), index] = np.reshape(sentence, (-1, *factors))
        return ids, np.array([len(sentence) + 1 for sentence in sentences], np.int32)

    source, source_lengths = padded(sources, len(a.source_vocab_sizes))
    target, target_lengths = padded(targets)

    @jax.jit
    def log_probabilities(weights, source, source_lengths, target):
        features = network_from(a, weights)(source, source_lengths, target, target >= 0)
        logits = features @ weights[a.output_embedding].T + weights["output_bias"][None, None]
        return jax.nn.log_softmax(logits)

    table = np.asarray(log_probabilities(model.weights, source, source_lengths, target))
    words = np.take_along_axis(table, target[..., None], axis=-1)[..., 0]
    return np.sum(words, axis=0, where=np.arange(len(target))[:, None] < target_lengths)


def tensors_of(name, zoo=ZOO):
    """A zoo model's arrays."""
    with np.load(zoo / name / "model.npz") as file:
        return dict(file)


def write_model(folder, tensors, *, options_from=None, save=np.savez):
    path = folder / "model.npz"
    save(path, **tensors)
    if options_from and (options := ZOO / options_from / "model.npz.json").exists():
        shutil.copy(options, folder)
    return path


def options_in(tensors):
    return yaml.safe_load(tensors[METADATA].tobytes().rstrip(b"\0"))


def with_options(tensors, changes):
    options = options_in(tensors) | changes
    return tensors | {METADATA: np.frombuffer(yaml.safe_dump(options).encode(), np.int8)}


def without(tensors, *names):
    return {name: tensor for name, tensor in tensors.items() if name not in names}


def assert_holds(model, architecture, weights):
    assert model.architecture == architecture
    np.testing.assert_equal(model.weights, weights)


def assert_same(model, other):
    assert_holds(model, other.architecture, other.weights)


def refusal(path, **arguments):
    """The message that loading fails with, which must be one line that starts with the path."""
    with pytest.raises(JaxnmtError) as error:
        load_model(path, **arguments)
    message = str(error.value)
    assert message.startswith(f"{path}: ")
    assert "\n" not in message
    return message.removeprefix(f"{path}: ")
