"""Feed-forward blocks and multi-head attention: every back end against float64."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cpu_kernels
from jaxnmt.ops.feed_forward import Affine, Norm, feed_forward
from jaxnmt.ops.multi_head import CpuSlots, Memory, attend, remember
from tests.support.transformer_reference import ACTIVATIONS

pytestmark = pytest.mark.usefixtures("quick_compiler")


def random(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).normal(size=shape).astype(np.float32)


@pytest.fixture(params=["xla", "cpu"])
def backend(request):
    if request.param == "cpu":
        request.getfixturevalue("native")
    return request.param


@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_feed_forward(backend, activation):
    x, live = random(21, 19), np.arange(21) % 4 != 1
    matrices, biases = [random(19, 70) / 2, random(70, 19) / 8], [random(70), random(19)]
    scale, shift = random(19, seed=1), random(19, seed=2)
    hidden = ACTIVATIONS[activation](x.astype(np.float64) @ matrices[0] + biases[0])
    y = x + hidden @ matrices[1] + biases[1]
    wanted = (y - y.mean(1, keepdims=True)) / np.sqrt(y.var(1, keepdims=True) + 0.5) * scale + shift
    if backend == "cpu":
        matrices = [cpu_kernels.pack_matrix(matrix, "float32") for matrix in matrices]

    @jax.jit
    def run(x, matrices, biases, scale, shift, live):
        maps, norm = list(map(Affine, matrices, biases)), Norm(scale, shift, 0.5)
        return feed_forward(x, maps, live, activation=activation, residual=x, norm=norm)

    got = np.asarray(run(x, matrices, biases, scale, shift, live))
    np.testing.assert_allclose(got[live], wanted[live], atol=1e-5)


def on(backend, slots):
    return CpuSlots(jnp.asarray(slots)) if backend == "cpu" else jnp.asarray(slots)


@functools.cache
def attention(width, heads):
    return jax.jit(functools.partial(attend, width=width, heads=heads))


@pytest.mark.parametrize(
    ("width", "heads", "dtype"), [(6, 2, "float32"), (96, 3, "float32"), (42, 2, "bfloat16")]
)
def test_attention_reads_only_its_own_slots(backend, width, heads, dtype):
    lengths = np.array([19, 1, 4, 16], np.int32)
    addresses = np.random.default_rng(0).integers(1, 50, (4, 19), dtype=np.int32)
    addresses[np.arange(19) >= lengths[:, None]] = 0
    slots = (random(50, 5 + 2 * width) * 2).astype(jnp.dtype(dtype))
    slots[0] = np.nan
    sequence = np.repeat(np.array([0, 3, 1, 2, 0], np.int32), [7, 1, 2, 3, 6])
    queries, live = random(19, width + 3), np.arange(19) != 14

    def run(live):
        memory = Memory(on(backend, slots), *map(jnp.asarray, (addresses, lengths)))
        return map(np.asarray, attention(width, heads)(queries, memory, sequence, live))

    attended, weights = run(live)
    for row in np.flatnonzero(live):
        length = lengths[sequence[row]]
        pairs = slots[addresses[sequence[row], :length], 5:].astype(np.float64)
        keys, values = pairs.reshape(length, 2, heads, -1).transpose(1, 2, 0, 3)
        query = queries[row, :width].reshape(heads, -1, 1)
        odds = np.exp(keys @ query / (width // heads) ** 0.5)
        odds /= odds.sum(axis=1, keepdims=True)
        np.testing.assert_allclose(attended[row], (odds * values).sum(axis=1).ravel(), atol=1e-5)
        np.testing.assert_allclose(weights[row], np.pad(odds[0, :, 0], (0, 19 - length)), atol=2e-6)
    alone, _ = run(np.arange(19) == 2)
    np.testing.assert_array_equal(alone[2], attended[2])


def test_remembering_changes_only_the_given_slots(backend):
    slots, rows = random(9, 22).astype(jnp.bfloat16), random(3, 33)
    (got,) = jax.tree.leaves(jax.jit(remember)(on(backend, slots), rows, np.int32(5)))
    wanted = np.concatenate([slots[:5], rows[:, 11:].astype(jnp.bfloat16), slots[8:]])
    np.testing.assert_array_equal(got, wanted)
