"""Feed-forward blocks and multi-head attention: every back end against float64."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cpu_kernels
from jaxnmt.ops.feed_forward import Affine, Norm, feed_forward
from jaxnmt.ops.multi_head import (
    CpuSlots,
    Heads,
    Memory,
    attend,
    attend_within,
    empty_slots,
    remember,
)
from jaxnmt.ops.ssru import ssru
from tests.support.transformer_reference import activated, normalized


def random(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).normal(size=shape).astype(np.float32)


@pytest.fixture(params=["xla", "cpu"])
def backend(request):
    if request.param == "cpu":
        request.getfixturevalue("native")
    return request.param


@pytest.mark.parametrize(
    ("activation", "gated", "centred"),
    [
        ("relu", False, True),
        ("relu", True, False),
        ("swish", False, True),
        ("gelu", False, False),
        ("gelu-tanh", True, False),
    ],
)
def test_feed_forward(backend, activation, gated, centred):
    x, live, inner = random(21, 19) + 1, np.arange(21) % 4 != 1, 70 * (1 + gated)
    matrices, biases = [random(19, inner) / 2, random(70, 19) / 8], [random(inner), random(19)]
    norms = [(random(19, seed=i), random(19, seed=i + 1) if centred else None) for i in (1, 3)]
    hidden = normalized(x.astype(np.float64), *norms[0], 0.25) @ matrices[0] + biases[0]
    y = x + activated(hidden, activation, gated) @ matrices[1] + biases[1]
    wanted = normalized(y, *norms[1], 0.5)
    if backend == "cpu":
        matrices = [cpu_kernels.pack_matrix(matrix, "float32") for matrix in matrices]

    @jax.jit
    def run(x, matrices, biases, norms, live):
        around = {"residual": x, "before": Norm(*norms[0], 0.25), "after": Norm(*norms[1], 0.5)}
        maps = list(map(Affine, matrices, biases))
        return feed_forward(x, maps, live, activation=activation, gated=gated, **around)

    got = np.asarray(run(x, matrices, biases, norms, live))
    np.testing.assert_allclose(got[live], wanted[live], atol=1e-5)


@pytest.mark.parametrize("wrapped", [False, True])
def test_ssru(backend, wrapped):
    x, cell, live = random(130, 37), random(130, 37, seed=1), np.arange(130) % 4 != 1
    matrix, bias = random(37, 74), random(74)  # large enough that some gates saturate
    norms = [(random(37, seed=i), random(37, seed=i + 1)) for i in (1, 3)]
    inner = normalized(x.astype(np.float64), *norms[0], 0.25) if wrapped else x.astype(np.float64)
    new, forget = np.hsplit(inner @ matrix + bias, 2)
    next_cell = new + (1 + np.tanh(forget / 2)) / 2 * (cell - new)
    y = np.maximum(next_cell, 0)
    wanted = normalized(x + y, *norms[1], 0.5) if wrapped else y, next_cell
    matrix = cpu_kernels.pack_matrix(matrix, "float32") if backend == "cpu" else matrix

    @jax.jit
    def run(x, cell, projection, norms, live):
        around = {"residual": x, "before": Norm(*norms[0], 0.25), "after": Norm(*norms[1], 0.5)}
        return ssru(x, cell, projection, live, **(around if wrapped else {}))

    found = run(x, cell, Affine(matrix, bias), norms, live)
    np.testing.assert_allclose(np.array(found)[:, live], np.array(wanted)[:, live], atol=5e-5)


def on(backend, slots):
    return CpuSlots(jnp.asarray(slots)) if backend == "cpu" else jnp.asarray(slots)


@functools.cache
def attention(heads, pooled):
    return jax.jit(functools.partial(attend, heads=heads, pooled=pooled))


@pytest.mark.parametrize(
    ("width", "heads", "dtype", "scaled", "biased", "pooled"),
    [
        (6, 2, "float32", False, True, True),
        (96, 3, "float32", True, False, False),
        (42, 2, "bfloat16", True, True, False),
    ],
)
def test_attention_reads_only_its_own_slots(backend, width, heads, dtype, scaled, biased, pooled):
    lengths = np.array([19, 1, 4, 16], np.int32)
    addresses = np.random.default_rng(0).integers(1, 50, (4, 19), dtype=np.int32)
    addresses[np.arange(19) >= lengths[:, None]] = 0
    slots = (random(50, 5 + 2 * width) * 2).astype(jnp.dtype(dtype))
    slots[0] = np.nan
    sequence = np.repeat(np.array([0, 3, 1, 2, 0], np.int32), [7, 1, 2, 3, 6])
    queries, live = random(19, width + 3), np.arange(19) != 14
    bias, positions = random(heads, 37) * biased, np.arange(19, dtype=np.int32) * 7 % 19
    relative = {"bias": bias, "positions": positions} if biased else {}

    def run(live):
        memory = Memory(on(backend, slots), *map(jnp.asarray, (addresses, lengths)))
        function = attention(Heads(heads, width, scaled), pooled)
        return map(np.asarray, function(queries, memory, sequence, live, **relative))

    attended, weights = run(live)
    for row in np.flatnonzero(live):
        length = lengths[sequence[row]]
        pairs = slots[addresses[sequence[row], :length], 5:].astype(np.float64)
        keys, values = pairs.reshape(length, 2, heads, -1).transpose(1, 2, 0, 3)
        query = queries[row, :width].reshape(heads, -1, 1)
        energies = keys @ query / ((width // heads) ** 0.5 if scaled else 1)
        odds = np.exp(energies + bias[:, 18 - positions[row] + np.arange(length), None])
        odds /= odds.sum(axis=1, keepdims=True)
        np.testing.assert_allclose(attended[row], (odds * values).sum(axis=1).ravel(), atol=1e-5)
        wanted = (odds[..., 0] ** 2).sum(axis=0) if pooled else odds[0, :, 0]
        np.testing.assert_allclose(weights[row], np.pad(wanted, (0, 19 - length)), atol=2e-6)
    alone, _ = run(np.arange(19) == 2)
    np.testing.assert_array_equal(alone[2], attended[2])


@pytest.mark.parametrize(
    ("heads", "part", "time", "biased"), [(3, 5, 7, True), (2, 32, 40, False), (1, 72, 130, True)]
)
def test_attention_within_sentences(backend, heads, part, time, biased):
    width, lengths = heads * part, np.array([time, 0, 1, time - 2, 5, time // 2, time] * 3)
    mask = np.arange(time) < lengths[:, None]
    x, norm = random(mask.size, 24), Norm(random(24), random(24, seed=1), 1e-3)
    matrix, added = random(24, 3 * width) / 5, random(3 * width)
    bias = random(heads, 2 * time - 1) if biased else None
    packed = cpu_kernels.pack_matrix(matrix, "float32") if backend == "cpu" else matrix

    @jax.jit
    def run(x, projection, vectors, mask, bias):
        before = Norm(*vectors, norm.epsilon)
        return attend_within(x, projection, before, mask, Heads(heads, width), bias, causal=False)

    found = run(x, Affine(packed, added), norm[:2], mask, bias).reshape(*mask.shape, width)
    projected = normalized(x.astype(np.float64), *norm) @ matrix + added
    triples, found = projected.reshape(-1, time, 3, heads, part), np.asarray(found)
    for sentence in np.flatnonzero(lengths):
        length = lengths[sentence]
        q, k, v = triples[sentence, :length].transpose(1, 2, 0, 3)
        distances = np.arange(length) - np.arange(length)[:, None] + time - 1
        odds = np.exp(q @ k.mT / part**0.5 + (bias[:, distances] if biased else 0))
        wanted = (odds / odds.sum(-1, keepdims=True) @ v).swapaxes(0, 1).reshape(length, width)
        np.testing.assert_allclose(found[sentence, :length], wanted, atol=5e-5)
    assert np.isfinite(found).all()


def test_each_layer_has_slots_of_its_own(backend):
    matrix = random(4, 12)
    matrix = cpu_kernels.pack_matrix(matrix, "float32") if backend == "cpu" else matrix

    @jax.jit
    def filled(matrix, rows):
        layers = empty_slots([matrix] * 2, 5, Heads(2, 4))
        return [remember(slots, x, jnp.int32(0)) for slots, x in zip(layers, rows, strict=True)]

    rows = random(2, 3, 8)
    np.testing.assert_array_equal(np.array(jax.tree.leaves(filled(matrix, rows)))[:, :3], rows)


def test_remembering_changes_only_the_given_slots(backend):
    slots, rows = random(9, 22).astype(jnp.bfloat16), random(3, 33)
    (got,) = jax.tree.leaves(jax.jit(remember)(on(backend, slots), rows, np.int32(5)))
    wanted = np.concatenate([slots[:5], rows[:, 11:].astype(jnp.bfloat16), slots[8:]])
    np.testing.assert_array_equal(got, wanted)
