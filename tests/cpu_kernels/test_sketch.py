"""A sketch saves work, and never changes the best class."""

import jax
import numpy as np
import pytest

import cpu_kernels
from cpu_kernels import sketch
from jaxnmt.ops.output import OutputLayer, Scope, best_classes

pytestmark = pytest.mark.usefixtures("native", "quick_compiler")

ROWS, CLASSES, WIDTH = 14, 3001, 43
LIVE = np.arange(ROWS) != 2


def layer(falling=0.85):
    """Weights that vary less and less along some directions, and rows that each favour a class."""
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(WIDTH, WIDTH)))[0]
    table = rng.normal(size=(CLASSES, WIDTH)) * falling ** np.arange(WIDTH) @ axes
    x = rng.normal(size=(ROWS, WIDTH)) / 5 + 3 * table[:ROWS]
    return np.float32(x), np.float32(table + 1), np.float32(rng.normal(size=CLASSES)), axes


@jax.jit
def both(x, layer, scope):
    weights = layer.table, layer.bias, layer.sketch
    lists = sketch.shortlists(x, *weights, scope.banned, scope.excluded, scope.live)
    return best_classes(layer, x, 1, scope, softmax=False), lists


def list_sizes(x, table, bias, *, banned=(), excluded=-1):
    """Checks the best classes. A row that the sketch gave up on counts every class."""
    screen = cpu_kernels.pack_screen(table, bias, listed=False)
    packed = OutputLayer(table, bias, screen, "cpu", sketch.pack_sketch(table, bias))
    banned, excluded = np.isin(np.arange(CLASSES), banned), np.full(ROWS, excluded, np.int32)
    scope = Scope(LIVE, np.zeros(ROWS, np.int32), banned, None, excluded[:, None])
    best, (lists, listed) = jax.device_get(both(x, packed, scope))
    barred = banned | (np.arange(CLASSES) == excluded[:, None])
    wanted = np.where(barred, -np.inf, np.float64(x) @ table.T + bias).argmax(axis=1)
    np.testing.assert_array_equal(best.ids[LIVE, 0], wanted[LIVE])
    assert not best.log_probs[LIVE].any()
    return np.where(listed, (lists == -1).argmax(axis=1), CLASSES)[LIVE]


def test_few_classes_are_left():
    assert list_sizes(*layer()[:3]).max() < CLASSES / 20


def test_barred_classes_rule_out_no_other():
    x, table, bias, _ = layer()
    bias[[5, 9]] += 30
    assert list_sizes(x, table, bias, banned=[5], excluded=9).max() < CLASSES / 20


def test_a_winner_that_the_sketch_cannot_see():
    x, table, bias, axes = layer()
    x[0], table[-1] = x[0] + 2 * axes[-1], 1 + 2.5 * axes[-1]
    logits = table @ x[0] + bias
    bias[-1] += logits[:-1].max() - logits[-1] + 0.01
    assert list_sizes(x, table, bias)[0] < CLASSES


def test_it_gives_up_on_weights_that_vary_alike_in_all_directions():
    x, table, bias, _ = layer(falling=1)
    assert (list_sizes(x[:, ::-1].copy(), table, bias) == CLASSES).all()


@pytest.mark.parametrize("size", [0, 1e4, 1e20])
def test_one_odd_row(size):
    x, table, bias, axes = layer()
    x[3] = size * axes[-1]
    table[77] += axes[-1]
    list_sizes(x, table, bias)


def test_huge_weights_have_no_sketch():
    _, table, bias, _ = layer()
    table[7, 7] = 1e20
    assert sketch.pack_sketch(table, bias) is None
