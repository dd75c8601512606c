"""The feed-forward kernel, against the definition in float64."""

import functools
import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cpu_kernels
from cpu_kernels import pack_matrix
from cpu_kernels.products import FORMS

pytestmark = pytest.mark.usefixtures("native")

ACTIVATIONS = {
    "relu": lambda x: np.maximum(x, 0),
    "swish": lambda x: x * (1 + np.tanh(x / 2)) / 2,
    "gelu": lambda x: x * (1 + np.vectorize(math.erf)(x / 2**0.5)) / 2,
    "gelu-tanh": lambda x: x * (1 + np.tanh((2 / np.pi) ** 0.5 * (x + 0.044715 * x**3))) / 2,
}


def random(*shape):
    return np.random.default_rng(shape).normal(size=shape).astype(np.float32)


def network(widths):
    return [(random(a, b) / a**0.5, random(b)) for a, b in itertools.pairwise(widths)]


def run(x, layers, *, form="float32", live=None, residual=None, norm=None, **static):
    packed = [(pack_matrix(matrix, form=form), bias) for matrix, bias in layers]
    live = np.ones(len(x), bool) if live is None else live
    return np.asarray(jitted(**static)(x, packed, live, residual, norm))


@functools.cache
def jitted(**static):
    def function(x, layers, live, residual, norm):
        norm = norm and (*norm, 1e-3)
        return cpu_kernels.feed_forward(x, layers, live, residual=residual, after=norm, **static)

    return jax.jit(function)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("activation", "rows", "widths"),
    [("relu", 130, (64, 300, 64)), ("swish", 7, (37, 131, 21)), ("gelu", 1, (40, 70, 150, 33))],
)
def test_a_whole_block(activation, rows, widths, form):
    x, layers, residual = random(rows, widths[0]), network(widths), random(rows, widths[-1]) + 3
    scale, shift = random(2, widths[-1])
    live = np.arange(rows) % 5 != 3
    y = x.astype(np.float64)
    for depth, (matrix, bias) in enumerate(layers):
        y = (ACTIVATIONS[activation](y) if depth else y) @ matrix + bias
    y += residual
    y = (y - y.mean(axis=1, keepdims=True)) / np.sqrt(y.var(axis=1, keepdims=True) + 1e-3)
    x[~live] = np.nan
    options = {"live": live, "residual": residual, "norm": (scale, shift), "form": form}
    found = run(x, layers, activation=activation, **options)
    assert not found[~live].any()
    error = ((found - shift) / scale - y)[live]
    assert np.sqrt(np.mean(error**2)) < {"float32": 1e-5, "int16": 2e-4}.get(form, 0.02)


@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_activations_far_from_zero(activation):
    x = np.float32([[-1e30, -200, -90, *np.linspace(-12, 12, 97), 90, 200, 1e30]]).T
    same = (np.ones((1, 1)), None)
    wanted = ACTIVATIONS[activation](x.astype(np.float64))
    np.testing.assert_allclose(
        run(x, [same, same], activation=activation), wanted, rtol=1e-6, atol=1e-6
    )


@pytest.mark.parametrize("outputs", [21, 64])
def test_bfloat16_results_are_the_nearest(outputs):
    x, layers = random(9, 5), network((5, outputs))
    x[0], layers[0][1][:4] = 0, [1 + 2**-8, 1 + 3 * 2**-8, np.inf, np.nan]  # the first two are ties
    wanted = run(x, layers).astype(jnp.bfloat16).astype(np.float32)
    np.testing.assert_array_equal(run(x, layers, dtype=jnp.bfloat16).astype(np.float32), wanted)


def test_weights_on_an_eight_bit_grid_are_not_rounded_again():
    integers = np.rint(random(70, 90) * 12)
    integers[:, 0] = 0
    integers[:, 1] = np.where(np.abs(integers[:, 1]) < 3, 0, integers[:, 1])  # no single step
    matrix = np.float32(integers / np.linspace(30, 200, 90))
    found = run(np.eye(70, dtype=np.float32), [(matrix, None)], form="int8")
    np.testing.assert_allclose(found, matrix, rtol=1e-6)


def test_refining_keeps_the_inputs_that_an_outlier_dwarfs():
    x, matrix = random(8, 300), np.rint(random(300, 70) * 12)  # which int8 holds exactly
    x[:, 5], matrix[5] = 1000, 0
    plain, refined = (run(x, [(matrix, None)], form=form) for form in ("int8", "refined int8"))
    wanted = x @ matrix
    assert np.linalg.norm(plain - wanted) > 0.5 * np.linalg.norm(wanted)
    assert np.linalg.norm(refined - wanted) < 0.05 * np.linalg.norm(wanted)


@pytest.mark.parametrize("form", FORMS)
def test_the_order_in_memory_changes_no_packed_byte(form):
    matrix = random(37, 131)
    np.testing.assert_array_equal(
        *(pack_matrix(x, form=form).panels for x in (matrix, np.asfortranarray(matrix)))
    )


@pytest.mark.parametrize("form", ["int16", "int8", "refined int8"])
def test_scaled_forms_serve_any_magnitude_and_hide_no_nan(form):
    x = random(1, 200) * np.float32([[1], [2.0**-40], [2.0**100], [0], [1]])
    x[4, 77] = np.nan
    y = run(x, [(random(200, 9), None)], form=form)
    np.testing.assert_allclose(y[1:4], y[0] * np.float32([[2.0**-40], [2.0**100], [0]]), rtol=1e-6)
    assert np.isnan(y[4]).all()


ROWS = {
    "normal": lambda x: x,
    "rectified": lambda x: np.maximum(x, 0),
    "far from zero": lambda x: x + 10,
    "heavy-tailed": lambda x: x**5,
}


def rounding(x, matrix, form):
    """Each result's error, over the lengths of its row and its column."""
    error = run(x, [(matrix, None)], form=form) - x.astype(np.float64) @ matrix
    return error / np.outer(np.linalg.norm(x, axis=1), np.linalg.norm(matrix, axis=0))


@pytest.mark.parametrize("kind", ROWS)
@pytest.mark.parametrize("inputs", [256, 2048])
def test_int16_keeps_four_digits(kind, inputs):
    x = np.float32(ROWS[kind](random(16, inputs)))
    matrix = random(inputs, 64)
    assert rounding(x, matrix, "int16").std() * inputs**0.5 < 1e-4
    matrix *= np.geomspace(
        1e-6, 1e6, 64, dtype=np.float32
    )  # the gains then suit only a few columns
    assert rounding(x, matrix, "int16").std() * inputs**0.5 < 2e-4


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("inputs", [1, 4, 64, 1000])
def test_int16_sums_do_not_overflow_when_every_product_agrees(inputs, sign):
    """Every input has weights of one length, so gains leave each row parallel to its column."""
    x = np.sign(random(5, inputs))
    x[0] = 1
    found = run(x * np.float32(1e30), [(sign * x.T, None)], form="int16")
    np.testing.assert_allclose(np.diag(found), sign * inputs * 1e30, rtol=3e-4)


@pytest.mark.parametrize("size", [1, 100, 1e6, 1e25, 1e-2, 1e-6, 1e-25])
def test_int16_bears_inputs_of_unlike_sizes(size):
    x, matrix = random(16, 256), random(256, 256)
    x[:, 7] *= size
    matrix[7] /= size
    exact = x.astype(np.float64) @ matrix
    assert (run(x, [(matrix, None)], form="int16") - exact).std() < 1e-4 * exact.std()


@pytest.mark.parametrize("inputs", [*range(1, 6), 63, 64, 65, 129])
def test_int16_leaves_no_input_out(inputs):
    matrix = random(inputs, 33)
    matrix[:, 5] = matrix[2:3] = 0
    found = run(np.eye(130, inputs, dtype=np.float32), [(matrix, None)], form="int16")
    np.testing.assert_allclose(found[:inputs], matrix, atol=2e-4)
    assert not found[inputs:].any()
    assert not found[:, 5].any()


@pytest.mark.parametrize("form", FORMS)
def test_neither_threads_nor_neighbours_change_a_bit(form):
    x, layers = random(200, 256), network((256, 1024, 128))
    with cpu_kernels.share_threads(1):
        alone = run(x, layers, form=form, live=np.arange(200) == 17)
    for rows in (23, 200):  # threads share out the outputs, and then the rows
        with cpu_kernels.share_threads(8):
            together = run(x, layers, form=form, live=np.arange(200) < rows)
        np.testing.assert_array_equal(together[17], alone[17])


def test_a_matrix_of_another_shape_is_refused():
    with pytest.raises(Exception, match="packed for another shape"):
        run(random(2, 8), network((300, 8)))
