"""One suite for every back end of the output layer, against the definition in float64."""

import functools

import jax
import numpy as np
import pytest

import cpu_kernels
from jaxnmt.ops import gpu_kernel, output
from jaxnmt.ops.output import CpuOutputLayer, GpuOutputLayer, OutputLayer, Scope
from tests.support.sweeps import swept

BACKENDS = ["reference", "xla", "cpu", "cpu-screened", *gpu_kernel.NAMES]


@pytest.fixture(params=swept(BACKENDS, but=BACKENDS[:4]))
def backend(request, monkeypatch):
    if request.param in gpu_kernel.NAMES:  # the interpreter runs programs one by one
        monkeypatch.setattr("pallas_kernels.sharding._PROGRAMS", 4)
    if request.param.startswith("cpu"):
        request.getfixturevalue("native")
    return request.param


def run(
    backend, x, table, bias, k, *, banned=(), lists=None, excluded=None, live=None, softmax=True
):
    x, table, bias = (np.asarray(a, np.float32) for a in (x, table, bias))
    screen = None
    if backend == "cpu-screened":
        screen = cpu_kernels.pack_screen(table, bias, listed=lists is not None)
    rows = np.arange(len(x), dtype=np.int32)
    scope = (
        rows >= 0 if live is None else live,
        rows if lists is None else rows * len(lists) // len(x),
        np.isin(np.arange(len(table)), banned),
        lists,
        excluded,
    )
    return jax.tree.map(np.asarray, jitted(backend, k, softmax)(x, table, bias, screen, scope))


@functools.cache
def jitted(backend, k, softmax, renormalise=False):
    best = functools.partial(output.best_classes, softmax=softmax)
    best = output.reference if backend == "reference" else best

    def call(x, table, bias, screen, scope):
        layer = OutputLayer(table, bias)
        if backend.startswith("cpu"):
            layer = CpuOutputLayer(table, bias, screen)
        elif backend in gpu_kernel.NAMES:
            layer = GpuOutputLayer(table, bias, gpu_kernel.GpuKernel(backend, interpret=True))
        return best(layer, x, k, Scope(*scope, renormalise=renormalise))

    return jax.jit(call)


def expected(x, table, bias, k, *, banned=(), lists=None, excluded=None):
    x, table, bias = (np.float32(a).astype(np.float64) for a in (x, table, bias))
    logits = x @ table.T + bias
    if lists is not None:
        for row in range(len(x)):
            listed = np.isin(np.arange(len(table)), lists[row * len(lists) // len(x)])
            logits[row, ~listed] = -np.inf
    logits -= logits.max(axis=1, keepdims=True)
    log_probs = logits - np.log(np.exp(logits).sum(axis=1, keepdims=True))
    log_probs[:, list(banned)] = -np.inf
    for row, ids in enumerate(() if excluded is None else excluded):
        log_probs[row, ids[ids >= 0]] = -np.inf
    log_probs = np.pad(log_probs, ((0, 0), (0, k)), constant_values=-np.inf)
    ids = np.argsort(-log_probs, axis=1, kind="stable")[:, :k]
    return np.take_along_axis(log_probs, ids, axis=1), ids


def check(backend, x, table, bias, k, screen_error=2e-3, **scope):
    got, (log_probs, ids) = (
        run(backend, x, table, bias, k, **scope),
        expected(x, table, bias, k, **scope),
    )
    real = log_probs > -np.inf
    np.testing.assert_array_equal(got.ids[real], ids[real])
    assert ((got.ids >= 0) & (got.ids < len(table))).all()
    # A screen's ids and logits are exact, but its sum takes unlikely classes from eight bits.
    tolerance = screen_error if backend == "cpu-screened" else 2e-5
    np.testing.assert_allclose(got.log_probs, log_probs, atol=tolerance, rtol=1e-5)


def layer(rows, classes, width, seed=0):
    rng = np.random.default_rng(seed)
    x = np.tanh(rng.normal(size=(rows, width)))
    return x, rng.normal(size=(classes, width)) * 4 / width**0.5, rng.normal(size=classes)


@pytest.mark.parametrize(
    ("rows", "classes", "width", "k"),
    [(1, 1, 1, 1), (3, 61, 12, 4), (7, 1003, 131, 12), (13, 4099, 256, 5), (2, 2049, 500, 1)],
)
def test_sizes_that_fill_no_tile(backend, rows, classes, width, k):
    check(backend, *layer(rows, classes, width), k)


@pytest.mark.parametrize("backend", gpu_kernel.NAMES, indirect=True)
def test_each_gpu_kernel_once(backend):
    check(backend, *layer(3, 61, 12), 4, banned=[7])


def test_ties_go_to_the_lowest_id(backend):
    x, table, bias = layer(3, 7, 16)
    # This is also the screen's documented worst case: the copies' errors cannot cancel in its sum.
    check(backend, x, np.tile(table, (350, 1)), np.tile(bias, 350), 5, screen_error=0.01)


def test_all_classes_equal(backend):
    got = run(backend, np.ones((2, 8)), np.zeros((300, 8)), np.zeros(300), 3, banned=[1])
    assert got.ids.tolist() == [[0, 2, 3]] * 2
    np.testing.assert_allclose(got.log_probs, -np.log(300), rtol=1e-6)


def test_banned_classes_stay_in_the_softmax(backend):
    x, table, bias = layer(5, 700, 24)
    bias[[1, 699]] += 9
    check(backend, x, table, bias, 4, banned=[1, 699])


@pytest.mark.parametrize("backend", BACKENDS[:5], indirect=True)  # one GPU kernel, to decline
@pytest.mark.parametrize("listed", [False, True])
def test_each_row_excludes_classes_of_its_own(backend, listed):
    x, table, bias = layer(8, 2200, 24)
    bias[-1] += 9  # padding must not be read as the last class
    lists = np.arange(1, 2200, 2, dtype=np.int32)[None] if listed else None
    excluded = expected(x, table, bias, 4, lists=lists)[1].astype(np.int32)
    excluded[::2, 0] = excluded[3] = -1
    check(backend, x, table, bias, 3, lists=lists, excluded=excluded)


def test_k_above_the_number_of_classes(backend):
    check(backend, *layer(3, 5, 8), 9, banned=[1])


def test_every_class_banned(backend):
    assert (run(backend, *layer(2, 3, 8), 2, banned=[0, 1, 2]).log_probs == -np.inf).all()


@pytest.mark.parametrize("low", [-1e30, -1e4, -np.inf])
def test_extreme_biases(backend, low):
    x, table, bias = layer(4, 200, 16)
    bias[:130] = low
    check(backend, x, table, bias, 3)


def test_huge_inputs_that_meet_small_weights_do_not_coarsen_the_screen(native):
    """As in T5. Were the other inputs rounded away, the sum would be off, or wholly float32's."""
    x, table, bias = layer(6, 2500, 64, seed=1)
    x[:, :3], table[:, :3] = x[:, :3] * 300, table[:, :3] / 300
    check("cpu-screened", x, table, bias, 5)
    screened, exact = (run(name, x, table, bias, 5).log_probs for name in ("cpu-screened", "cpu"))
    assert np.abs(screened - exact).max() > 1e-5


def test_one_overwhelming_class(backend):
    x, table, bias = layer(2, 200, 16)
    bias[77] = 1e30
    got = run(backend, x, table, bias, 2)
    assert got.ids[:, 0].tolist() == [77, 77]
    np.testing.assert_allclose(got.log_probs, [[0, -1e30]] * 2, rtol=1e-6)


@pytest.mark.parametrize("where", ["classes", "column", "activation", "everything"])
def test_outlying_weights(backend, where):
    x, table, bias = layer(6, 2500, 64, seed=1)
    if where == "classes":
        table[::500] *= 30
    elif where == "column":  # so large that all other weights round to zero in eight bits
        table[:, 5], x[:, 5] = table[:, 5] * 3000, 0
    elif where == "activation":
        table[:, 5], x[:, 5] = 0, 3000
    else:
        table *= 10
    check(backend, x, table, bias, 5)


@pytest.mark.parametrize("backend", ["xla", "cpu", "cpu-screened"], indirect=True)
@pytest.mark.parametrize("softmax", [False, True])
@pytest.mark.parametrize("size", [1e6, 1e11, 1e20, 1e30])
@pytest.mark.parametrize("where", ["weight", "activation"])
def test_one_huge_value_changes_no_choice(backend, where, size, softmax):
    x, table, bias = layer(6, 2500, 64, seed=1)
    if where == "weight":
        table[7, 5] = size
    else:
        x[:3, 5], x[3:, 6], table[:, 6] = size, size, 0
    got = run(backend, x, table, bias, 1, softmax=softmax)
    log_probs, ids = expected(x, table, bias, 1)
    np.testing.assert_array_equal(got.ids, ids)
    np.testing.assert_allclose(got.log_probs, log_probs * softmax, atol=2e-3)


@pytest.mark.parametrize("weight", [1e20, -np.inf, np.nan])
def test_huge_weights_are_not_screened(weight, native):
    _, table, bias = map(np.float32, layer(1, 100, 20))
    assert cpu_kernels.pack_screen(table, bias, listed=False) is not None
    table[99, 19] = weight
    assert cpu_kernels.pack_screen(table, bias, listed=False) is None


def test_argmax_alone(backend):
    x, table, bias = layer(9, 2100, 40)
    banned = np.unique(expected(x, table, bias, 1)[1][:4])
    got = run(backend, x, table, bias, 1, banned=banned, softmax=False)
    np.testing.assert_array_equal(got.ids, expected(x, table, bias, 1, banned=banned)[1])
    assert np.isfinite(got.log_probs).all()


def test_each_sentence_has_its_own_shortlist(backend):
    rng = np.random.default_rng(2)
    lists = np.full((4, 150), -1, np.int32)
    for row, size in zip(lists, (150, 3, 64, 77), strict=True):
        row[:size] = np.sort(rng.choice(900, size, replace=False))
    check(backend, *layer(10, 900, 44), 5, banned=[lists[0, 3], lists[1, 0]], lists=lists)


def test_dead_rows_do_not_disturb_live_ones(backend):
    x, table, bias = layer(11, 300, 20)
    live = np.arange(11) % 3 == 1
    ids = expected(x, table, bias, 3)[1]
    x[~live] = np.nan
    np.testing.assert_array_equal(run(backend, x, table, bias, 3, live=live).ids[live], ids[live])


@pytest.mark.parametrize("backend", ["cpu", "cpu-screened"], indirect=True)
def test_neither_threads_nor_neighbours_change_a_bit(backend):
    x, table, bias = layer(160, 9000, 128)
    with cpu_kernels.share_threads(1):
        alone = run(backend, x[157:158], table, bias, 5)
    with cpu_kernels.share_threads(8):
        together = run(backend, x, table, bias, 5)
    np.testing.assert_array_equal(alone.log_probs[0], together.log_probs[157])
    np.testing.assert_array_equal(together.ids, expected(x, table, bias, 5)[1])


def test_a_renormalised_softmax_is_over_the_classes_that_are_not_banned(backend):
    x, table, bias = (np.float32(a) for a in layer(3, 200, 16))
    banned, rows = np.arange(200) % 70 == 3, np.arange(3, dtype=np.int32)
    log_probs, ids = expected(x, table, np.where(banned, -np.inf, bias), 4)
    bias[banned] = 50
    screen = cpu_kernels.pack_screen(table, bias, listed=False) if "screened" in backend else None
    got = jitted(backend, 4, True, True)(x, table, bias, screen, (rows >= 0, rows, banned))
    np.testing.assert_array_equal(got.ids, ids)
    np.testing.assert_allclose(got.log_probs, log_probs, atol=2e-3 if screen is not None else 2e-5)
