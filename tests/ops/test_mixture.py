"""Ensembles and sampling on every back end, against the definitions in float64."""

import functools

import jax
import numpy as np
import pytest

import cpu_kernels
from jaxnmt.ops import mixture, sampling
from jaxnmt.ops.mixture import Member
from jaxnmt.ops.noise import Noise, fold_in
from jaxnmt.ops.output import CpuOutputLayer, OutputLayer, Scope


@pytest.fixture(params=["xla", "cpu", "cpu-screened"])
def backend(request):
    if request.param.startswith("cpu"):
        request.getfixturevalue("native")
    return request.param


def log_softmax(x):
    x = x - x.max(axis=1, keepdims=True)
    return x - np.log(np.exp(x).sum(axis=1, keepdims=True))


class Case:
    """Random models of these widths, in which every row bars some of its likeliest classes."""

    def __init__(self, weights, widths, rows=14, classes=2300, listed=False):
        self.renormalise = False
        rng = np.random.default_rng(0)
        self.weights, self.live = weights, np.arange(rows) != 2
        self.xs = [np.tanh(rng.normal(size=(rows, w)), dtype=np.float32) for w in widths]
        self.tables = [np.float32(rng.normal(0.2, 4 / w**0.5, (classes, w))) for w in widths]
        self.biases = [np.float32(rng.normal(size=classes)) for _ in widths]
        self.sentence, self.lists = np.arange(rows, dtype=np.int32) * 3 // rows, None
        if listed:
            self.lists = np.full((3, 300), -1, np.int32)
            for row, size in zip(self.lists, (300, 5, 129), strict=True):
                row[:size] = np.sort(rng.choice(classes, size, replace=False))
        self.banned, self.excluded = np.zeros(classes, bool), np.full((rows, 3), -1, np.int32)
        order = np.argsort(-self.expected()[0], axis=1)
        self.banned[order[0, 0]], self.excluded[1::2, 1] = True, order[1::2, 0]
        self.keys = rng.integers(1 << 32, size=(rows, 2), dtype=np.uint32)

    def expected(self):
        """Each class's score, and each model's log-probabilities."""
        each = np.stack(
            [
                np.float64(x) @ t.T + b
                for x, t, b in zip(self.xs, self.tables, self.biases, strict=True)
            ],
            axis=-1,
        )
        if self.lists is not None:
            for row, listed in zip(each, self.lists[self.sentence], strict=True):
                row[~np.isin(np.arange(len(row)), listed)] = -np.inf
        barred = np.repeat(self.banned[None], len(each), axis=0)
        for row, ids in zip(barred, self.excluded, strict=True):
            row[ids[ids >= 0]] = True
        each[barred & self.renormalise] = -np.inf
        each = log_softmax(each)
        possible = np.isfinite(each).all(axis=-1)
        scores = np.where(possible, np.where(possible[..., None], each, 0) @ self.weights, -np.inf)
        scores[barred] = -np.inf
        return scores, each

    def run(self, backend, operation, *arguments):
        layers = []
        for table, bias in zip(self.tables, self.biases, strict=True):
            screen = None
            if backend == "cpu-screened":
                screen = cpu_kernels.pack_screen(table, bias, listed=self.lists is not None)
            plain = backend == "xla"
            layers.append(
                OutputLayer(table, bias) if plain else CpuOutputLayer(table, bias, screen)
            )
        scope = Scope(self.live, self.sentence, self.banned, self.lists, self.excluded)
        found = _apply(operation, self.weights, self.renormalise, layers, self.xs, scope, arguments)
        return jax.tree.map(np.asarray, found)

    def check(self, backend, got, ids):
        """That these classes were chosen, and come with the models' own scores."""
        scores, each = (x[np.arange(len(ids))[:, None], ids] for x in self.expected())
        real = self.live[:, None] & (scores > -np.inf)
        np.testing.assert_array_equal(got.ids[real], ids[real])
        # A screen's sum takes unlikely classes from eight bits.
        close = {"atol": 2e-3 if backend == "cpu-screened" else 2e-5, "rtol": 1e-5}
        np.testing.assert_allclose(got.log_probs[real], each[real], **close)
        close["atol"] *= max(1, np.abs(self.weights).sum())
        np.testing.assert_allclose(got.scores[self.live], scores[self.live], **close)

    def best(self, k):
        return np.argsort(-self.expected()[0], axis=1, kind="stable")[:, :k]


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _apply(operation, weights, renormalise, layers, xs, scope, arguments):
    scope = scope._replace(renormalise=renormalise)
    return operation([Member(*x) for x in zip(weights, layers, xs, strict=True)], scope, *arguments)


def best_six(members, scope):
    return mixture.best(members, 6, scope)


def best_six_unnormalised(members, scope):
    return mixture.best(members, 6, scope, softmax=False)


def forced(members, scope, wanted):
    return mixture.force(members, best_six(members, scope), wanted)


def top_four(members, scope, noise):
    return sampling.top_k(members, 4, scope, noise)


PAIR = (0.7, 1.0), (24, 37)


@pytest.mark.parametrize(
    ("weights", "widths", "listed"),
    [
        (*PAIR, False),
        (*PAIR, True),
        ((0.0, 1.5, -0.5), (8, 130, 20), True),
        ((-2.0,), (24,), False),
    ],
)
def test_the_best_of_a_weighted_sum(backend, weights, widths, listed):
    case = Case(weights, widths, listed=listed)
    case.check(backend, case.run(backend, best_six), case.best(6))


def test_without_the_softmax_the_gaps_are_still_right(backend):
    case = Case((1.0,), (24,))
    got, scores = case.run(backend, best_six_unnormalised), -np.sort(-case.expected()[0])[:, :6]
    np.testing.assert_array_equal(got.ids[case.live], case.best(6)[case.live])
    np.testing.assert_allclose(
        np.diff(got.scores[case.live]), np.diff(scores[case.live]), atol=2e-5
    )


def spoil(case, how):
    if how == "coarse":  # all other weights of one model round to zero in eight bits
        case.tables[1][:, 5] *= 3000
        case.xs[1][:, 5] = 0
    elif how == "huge activations":
        case.tables[0][:, 5], case.xs[0][::3, 5] = 0, 1e20
    elif how == "one has no screen":
        case.tables[0][7, 5], case.xs[0][:, 5] = 1e20, 0
    elif how == "impossible classes":
        case.biases[1][::2] = -np.inf
    return case


SPOILT = ["coarse", "huge activations", "one has no screen", "impossible classes"]


@pytest.mark.parametrize("how", SPOILT)
def test_no_weights_mislead_the_screens(backend, how):
    case = spoil(Case((1.0, -0.5), PAIR[1]), how)
    case.check(backend, case.run(backend, best_six), case.best(6))


def test_a_forced_class_is_the_only_choice_even_if_banned(backend):
    case = Case(*PAIR)
    wanted = np.where(np.arange(14) < 7, case.banned.argmax(), -1).astype(np.int32)
    got, rows = case.run(backend, forced, wanted), case.live & (wanted >= 0)
    each = case.expected()[1][rows, wanted[0]]
    assert (got.ids[rows, 0] == wanted[0]).all() and (got.scores[rows, 1:] == -np.inf).all()
    np.testing.assert_allclose(got.log_probs[rows, 0], each, atol=2e-3)
    np.testing.assert_allclose(got.scores[rows, 0], each @ case.weights, atol=4e-3)
    np.testing.assert_array_equal(got.ids[7:], case.best(6)[7:])


def kept(scores, method, mass):
    """With -inf for the classes that a method cuts."""
    ordered = -np.sort(-scores, axis=1)
    count = np.full(len(scores), 4 if method == "topk" else scores.shape[1])
    if method == "nucleus":
        shares = np.exp(log_softmax(ordered))
        count = (shares.cumsum(axis=1) - shares < mass).sum(axis=1)
    return np.where(scores >= ordered[np.arange(len(scores)), count - 1, None], scores, -np.inf)


def draw(case, backend, method, temperature, mass):
    arguments = [Noise(case.keys, np.float32(temperature))] + [np.float32(mass)] * (
        method == "nucleus"
    )
    return case.run(backend, top_four if method == "topk" else sampling.sample, *arguments)


def check_draws(case, backend, method, temperature, mass):
    ids = np.arange(len(case.banned))[None]
    noise = np.asarray(jax.jit(Noise.at)(Noise(case.keys, np.float32(temperature)), ids))
    drawn = (kept(case.expected()[0], method, mass) + noise).argmax(axis=1)
    case.check(backend, draw(case, backend, method, temperature, mass), drawn[:, None])


@pytest.mark.parametrize("method", ["full", "topk", "nucleus"])
@pytest.mark.parametrize("listed", [False, True])
def test_every_back_end_draws_the_same_class(backend, method, listed):
    case = Case(*PAIR, rows=30, listed=listed)
    for temperature, mass in [(1, 0.9), (0.001, 0.5), (3, 0.99), (1000, 0.6), (2, 1e-6)]:
        check_draws(case, backend, method, temperature, mass)


@pytest.mark.parametrize("method", ["full", "nucleus"])
@pytest.mark.parametrize("how", SPOILT)
def test_no_weights_change_a_draw(backend, method, how):
    check_draws(spoil(Case(*PAIR, rows=30), how), backend, method, 2, 0.9)


@pytest.mark.parametrize("method", ["full", "topk", "nucleus"])
def test_nothing_is_drawn_if_all_is_banned(backend, method):
    case = Case(*PAIR, rows=30)
    case.banned[:] = True
    assert (draw(case, backend, method, 1, 0.9).scores[case.live] == -np.inf).all()


@pytest.mark.parametrize("method", ["full", "topk", "nucleus"])
def test_frequencies_fit_the_distribution(backend, method):
    rows, classes = 10_000, 20
    case = Case((1.0,), (4,), rows, classes)
    case.xs[0][:], case.excluded[:], case.live[:] = 0.1, 3, True
    case.keys = jax.jit(fold_in)(np.zeros((rows, 2), np.uint32), np.arange(rows))
    scores = kept(case.expected()[0][:1], method, 0.8)
    for temperature in (0.7, 1, 2):
        wanted = rows * np.exp(log_softmax(scores / temperature))[0]
        ids = draw(case, backend, method, temperature, 0.8).ids
        counts, possible = np.bincount(ids.ravel(), minlength=classes), wanted > 0
        assert not counts[~possible].any()
        chi_square = ((counts - wanted)[possible] ** 2 / wanted[possible]).sum()
        freedom = possible.sum() - 1
        assert chi_square < freedom + 5 * (2 * freedom) ** 0.5


@pytest.mark.parametrize("backend", ["cpu", "cpu-screened"], indirect=True)
def test_threads_change_no_bit(backend):
    case = Case((1.0, 1.0), (64, 48), rows=40, classes=9000)

    def results(threads):
        with cpu_kernels.share_threads(threads):
            drawn = [draw(case, backend, method, 1, 0.9) for method in ("full", "nucleus")]
            return [case.run(backend, best_six), *drawn]

    jax.tree.map(np.testing.assert_array_equal, results(1), results(8))


@pytest.mark.parametrize(
    ("weights", "widths", "listed"), [((1.0,), (24,), False), ((1.0,), (24,), True), (*PAIR, False)]
)
def test_renormalising_leaves_barred_classes_out_of_the_softmax(backend, weights, widths, listed):
    case = Case(weights, widths, listed=listed)
    case.renormalise = True
    for bias in case.biases:
        bias[case.banned] += 40  # so that next to nothing is left for the others
    case.check(backend, case.run(backend, best_six), case.best(6))
    drawn = case.run(backend, sampling.sample, Noise(case.keys, np.float32(1)), np.float32(0.9))
    case.check(backend, drawn, drawn.ids)
