"""Matrix products, the GRU and attention: every back end against the definition in float64."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cpu_kernels
from jaxnmt.ops.attention import CpuVector, Source, attend
from jaxnmt.ops.gru import gru
from jaxnmt.ops.matmul import matmul

# The relative error of one rounded input.
ROUNDING = {
    "xla": 1e-6,
    "cpu": 1e-6,
    "cpu-int16": 2**-13,
    "float16": 2**-11,
    "bfloat16": 2**-8,
    "int8": 1 / 48,
}
PACKED = {"cpu": "float32", "cpu-int16": "int16", "int8": "int8"}


def random(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).normal(size=shape).astype(np.float32)


def prepared(matrix, form, request):
    if form in PACKED:
        request.getfixturevalue("native")
        return cpu_kernels.pack_matrix(matrix, PACKED[form])
    return jnp.asarray(matrix, "float32" if form == "xla" else form)


@pytest.mark.parametrize("form", ROUNDING)
@pytest.mark.parametrize(
    ("rows", "inputs", "outputs"), [(1, 1, 1), (7, 13, 61), (50, 300, 20), (205, 301, 90)]
)
def test_matmul(form, rows, inputs, outputs, request):
    x, matrix, bias = random(rows, inputs), random(inputs, outputs, seed=1), random(outputs)
    live = np.arange(rows) % 5 != 3
    y = jax.jit(matmul)(x, prepared(matrix, form, request), bias, live)
    assert y.dtype == np.float32
    assert np.isfinite(y).all()
    error = np.abs(y - (x.astype(np.float64) @ matrix + bias))
    # Independent errors grow as the root of their number. Six deviations, for two rounded inputs.
    spread = np.outer(np.linalg.norm(x, axis=1), np.linalg.norm(matrix, axis=0)) / inputs**0.5
    assert (error <= 6 * 2**0.5 * ROUNDING[form] * spread)[live].all()


@pytest.mark.parametrize("sign", [1, -1])
def test_int8_sums_do_not_overflow_when_every_product_agrees(sign, request):
    x = np.stack([np.ones(1000), np.sign(random(1000)), random(1000), np.zeros(1000)]).astype("f")
    y = jax.jit(matmul)(x, prepared(sign * x.T, "int8", request))
    np.testing.assert_allclose(np.diag(y), sign * (x * x).sum(axis=1), rtol=1e-3)


def test_float32_is_never_left_to_tf32():
    traced = jax.jit(matmul).trace(random(4, 8), random(8, 8))
    assert "HIGHEST" in traced.lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.parametrize("form", ["xla", *PACKED])
@pytest.mark.parametrize(("rows", "width"), [(1, 5), (130, 83)])
def test_gru(form, rows, width, request):
    driven, hidden = random(rows, 3 * width) ** 5, np.tanh(random(rows, width))  # some saturate
    matrix, bias = random(width, 3 * width, seed=1) / width**0.5, random(3 * width)
    live = np.arange(rows) % 5 != 3
    found = jax.jit(gru)(driven, hidden, prepared(matrix, form, request), bias, live)
    x, h = np.hsplit(driven, 3), np.hsplit(hidden.astype(np.float64) @ matrix + bias, 3)
    reset, update = ((1 + np.tanh((x[i] + h[i]) / 2)) / 2 for i in (0, 1))
    wanted = update * hidden + (1 - update) * np.tanh(x[2] + reset * h[2])
    np.testing.assert_allclose(found[live], wanted[live], atol=3 * ROUNDING[form])


@pytest.mark.parametrize("backend", ["xla", "cpu"])
@pytest.mark.parametrize("width", [5, 136])
def test_attention(backend, width, request):
    keys, values = random(9, 4, width) * 5, random(9, 4, width, seed=1)
    query, vector = random(150, width), random(width)
    lengths, sentence = np.array([9, 1, 4, 6], np.int32), np.arange(150, dtype=np.int32) * 3 % 4
    if backend == "cpu":
        request.getfixturevalue("native")

    @jax.jit
    def run(query, vector, source, sentence):
        vector = CpuVector(vector) if backend == "cpu" else vector
        return attend(query, vector, Source(*source), sentence)

    matrix = random(width, 141) / width**0.5
    found = run(query, vector, (keys, values, lengths, (values @ matrix,)), sentence)
    attended, weights, [projected] = jax.tree.map(np.asarray, found)
    np.testing.assert_allclose(projected, attended @ matrix, atol=1e-5)
    for row, s in enumerate(sentence):
        odds = np.exp(np.tanh(keys[: lengths[s], s].astype(np.float64) + query[row]) @ vector)
        wanted = np.pad(odds / odds.sum(), (0, 9 - lengths[s]))
        np.testing.assert_allclose(weights[row], wanted, atol=1e-5)
        np.testing.assert_allclose(attended[row], wanted @ values[:, s], atol=3e-5)
