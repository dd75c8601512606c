"""Decoding and training are two ways through the same modules."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from cpu_kernels import PackedMatrix
from jaxnmt.model.families import network_from
from jaxnmt.model.network import Place
from jaxnmt.ops.repeats import once_per_word
from jaxnmt.runtime.backends import CpuBackend
from tests.support.random_models import ARCHITECTURES, random_weights
from tests.support.sweeps import swept


@pytest.mark.parametrize(
    ("name", "sentences"), [pytest.param("mlstm-gru", 3, marks=pytest.mark.sweep), ("deep", 33)]
)
def test_stepping_gives_the_teacher_forced_features_whatever_the_padding(name, sentences):
    rng = np.random.default_rng(0)
    words = rng.integers(20, size=(8, sentences, 1), dtype=np.int32)
    target = rng.integers(20, size=(2, sentences), dtype=np.int32)
    lengths = np.arange(sentences, dtype=np.int32) % 3 * 2 + 1

    @jax.jit
    def both(weights, words, lengths, target):
        model = network_from(ARCHITECTURES[name], weights)
        source, state = model.encode(words, lengths)
        rows, stepped = jnp.arange(sentences), []
        for previous in (jnp.full(sentences, -1), target[0]):
            place = Place(previous, rows, rows, rows >= 0)
            state, _, features, _ = model.step(source, state, None, place)
            stepped.append(features)
        return jnp.stack(stepped), model(words[:5], lengths, target, target >= 0)

    stepped, forced = both(random_weights(ARCHITECTURES[name]), words, lengths, target)
    assert forced.std() > 0.1
    np.testing.assert_allclose(stepped, forced, atol=2e-5)


@pytest.mark.parametrize("name", swept(["gru-tied", "mlstm", "nematus"], but=["gru-tied"]))
def test_projecting_the_context_once_for_a_beam_changes_no_feature(name, native):
    architecture = ARCHITECTURES[name]
    factors = len(architecture.source_vocab_sizes)
    words = np.random.default_rng(0).integers(5, size=(8, 2, factors), dtype=np.int32)
    sentence = np.int32([0, 0, 0, 1, 1])
    prepared = CpuBackend("cpu", "float32").prepare(
        architecture, random_weights(architecture), listed=False
    )

    @functools.partial(jax.jit, static_argnames="beam")
    def features(weights, words, lengths, sentence, beam):
        model = network_from(architecture, weights)
        source, start = model.encode(words, lengths, beam)
        assert bool(source.projections) == (beam > 1)
        place = Place(jnp.arange(5), sentence, sentence, sentence >= 0)
        return model.step(source, jax.tree.map(lambda x: x[sentence], start), None, place).features

    plain, shared = (
        features(prepared.weights, words, np.int32([8, 3]), sentence, x) for x in (1, 3)
    )
    assert plain.std() > 0.1
    np.testing.assert_allclose(shared, plain, atol=2e-5)


def test_a_repeated_word_is_projected_once():
    # The dead first and last rows must stand in for no other. [4, 3] hashes as [3, 4] does.
    words = np.int32([[5, 0], [5, 0], [3, 4], [-1, 0], [4, 3], [5, 0], [-1, 0], [5, 0]])
    live, projected = np.arange(8) % 7 != 0, []

    def project(x, live):
        projected.append(int(live.sum()))
        return jnp.where(live[:, None], 2 * x, jnp.nan)

    matrix = PackedMatrix(np.zeros((0, 0), np.uint8), 0, "float32")
    found = once_per_word(project, matrix, *map(jnp.asarray, (np.float32(words), words, live)))
    np.testing.assert_array_equal(found[live], 2 * words[live])
    assert projected == [4]
