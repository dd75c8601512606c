"""What training differentiates, on every back end, against the definition in float64."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import cpu_kernels
from jaxnmt.model.families import weight_shapes
from jaxnmt.ops.attention import CpuVector, Source, attend
from jaxnmt.ops.matmul import CpuMatrix, matmul
from jaxnmt.ops.output import CpuOutputLayer, OutputLayer
from jaxnmt.runtime.backends import Backend, CpuBackend
from tests.support import transformer_reference
from tests.support.random_models import ARCHITECTURES, TRANSFORMERS, random_weights
from tests.support.sweeps import swept
from train.batches import Batcher
from train.dropout import threefry_dropout
from train.loss import batch_loss, word_losses
from train.options import parse_options

# Less than a vector, then ragged tiles, then more than one block and task on every axis.
SIZES = [(1, 1, 1), (7, 13, 61), (256, 256, 256), (587, 301, 523)]
BACKENDS = {"xla": Backend("xla", "float32"), "cpu": CpuBackend("cpu", "float32")}
LAYERS = {"xla": OutputLayer, "cpu": CpuOutputLayer}


@pytest.fixture(params=["xla", "cpu"])
def backend(request):
    if request.param == "cpu":
        request.getfixturevalue("native")
    return request.param


def random(*shapes):
    rng = np.random.default_rng(0)
    return [rng.normal(size=shape).astype(np.float32) for shape in shapes]


def some(rows):
    """A mask of live rows."""
    return np.arange(rows) % 7 != 3


def random_batch(count):
    """Pairs of several lengths, and the batch that holds them."""
    rng = np.random.default_rng(0)
    pairs = [tuple(rng.integers(21, size=rng.integers(1, 6)) for _ in "st") for _ in range(count)]
    batcher = Batcher(pairs, words=1000, shapes=1, devices=1)
    [plan] = batcher.epoch(rng)
    plan = plan._replace(shape=plan.shape._replace(rows=count + 1))  # and a row of padding
    return pairs, jax.tree.map(lambda x: x[0], batcher.build(plan))


def with_gradients(function, inputs):
    """The outputs, and the gradients of a random mix of them."""

    def run(*inputs):
        outputs, backward = jax.vjp(function, *inputs)
        leaves, structure = jax.tree.flatten(outputs)
        mix = [x.astype(leaves[0].dtype) for x in random(*(leaf.shape for leaf in leaves))]
        return outputs, backward(jax.tree.unflatten(structure, mix))

    return jax.device_get(jax.jit(run)(*inputs))


def assert_agree(found, wanted, tolerance=1e-5):
    """Each array to a share of its largest value, as small entries are sums that cancel."""

    def check(path, ours, theirs):
        bound = tolerance * max(np.abs(theirs).max(), 1)
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=bound, err_msg=str(path))

    jax.tree.map_with_path(check, found, wanted)


def assert_matches(function, definition, inputs):
    with jax.enable_x64():
        wanted = with_gradients(definition, [x.astype(np.float64) for x in inputs])
    assert_agree(with_gradients(function, inputs), wanted)


@pytest.mark.parametrize(("rows", "inputs", "outputs"), swept(SIZES, but=SIZES[1::2]))
def test_matmul(backend, rows, inputs, outputs):
    live = some(rows)

    def ours(x, matrix, bias):
        matrix = CpuMatrix(matrix) if backend == "cpu" else matrix
        return live[:, None] * matmul(x, matrix, bias, jnp.asarray(live)), matmul(x[None], matrix)

    def definition(x, matrix, bias):
        return live[:, None] * (x @ matrix + bias[None]), x[None] @ matrix

    assert_matches(ours, definition, random((rows, inputs), (inputs, outputs), outputs))


@pytest.mark.parametrize("width", [5, 136])
def test_attention(backend, width):
    lengths = np.arange(150, dtype=np.int32) % 10  # a row of no length is padding, and reads one
    real = np.arange(9)[:, None] < np.maximum(lengths, 1)
    live = some(150)

    def ours(query, vector, keys, values):
        vector = CpuVector(vector) if backend == "cpu" else vector
        source = Source(keys, values, jnp.asarray(lengths))
        attended, weights, _ = attend(query, vector, source, live=jnp.asarray(live))
        return live[:, None] * attended, live[:, None] * weights

    def definition(query, vector, keys, values):
        odds = real * jnp.exp(jnp.tanh(keys + query[None]) @ vector)
        weights = live[None] * odds / odds.sum(axis=0, keepdims=True)
        return jnp.einsum("tr,trw->rw", weights, values), weights.T

    assert_matches(ours, definition, random((150, width), width, *[(9, 150, width)] * 2))


@pytest.mark.parametrize("offset", [-100, 100])  # either would ruin a careless exp
@pytest.mark.parametrize(("rows", "width", "classes"), swept(SIZES, but=SIZES[1:2]))
def test_word_losses(backend, rows, width, classes, offset):
    words = np.random.default_rng(0).integers(classes, size=rows, dtype=np.int32)

    def ours(features, embedding, bias):
        return word_losses(features, LAYERS[backend](embedding, bias), words, some(rows), 0.1)

    def definition(features, embedding, bias):
        logits, labels = features @ embedding.T + bias[None], jnp.eye(classes)[words]
        smoothed = optax.softmax_cross_entropy(logits, optax.smooth_labels(labels, 0.1))
        return some(rows) * smoothed, some(rows) * optax.softmax_cross_entropy(logits, labels)

    features, embedding, bias = random((rows, width), (classes, width), classes)
    assert_matches(ours, definition, [features, 3 * embedding / width**0.5, bias + offset])


@pytest.mark.parametrize("live", [[False, False, False], [False, True, False]])
def test_the_kernels_do_not_read_dead_rows(live, native):
    """No row at all is live on a device that gets no share of a small batch."""
    live, lengths = np.array(live), np.array([2, 2, 2], np.int32)

    def chain(x, matrix, bias, keys):
        kernels = cpu_kernels.differentiable
        return (
            kernels.dense(x, matrix, bias, live),
            kernels.attend(x, bias, keys, keys, lengths, live),
            kernels.log_partition_and_mean(x, matrix, bias, live),
        )

    x, matrix, bias, keys = random((3, 8), (8, 8), 8, (2, 3, 8))
    x[~live] = keys[:, ~live] = np.nan
    outputs, (d_x, d_matrix, d_bias, d_keys) = with_gradients(chain, [x, matrix, bias, keys])
    for per_row in jax.tree.leaves((outputs, d_x, d_keys.swapaxes(0, 1))):
        assert not per_row[~live].any()
    for shared in (d_matrix, d_bias):
        assert np.isfinite(shared).all()
        assert shared.any() == live.any()


@pytest.mark.parametrize("spoiled", [np.nan, np.inf])
def test_one_spoiled_logit_spoils_the_loss(backend, spoiled):
    features, embedding, bias = random((3, 8), (300, 8), 300)
    bias[299] = spoiled
    losses = functools.partial(word_losses, label_smoothing=0.0)
    _, plain = jax.jit(losses)(
        features, LAYERS[backend](embedding, bias), np.zeros(3, np.int32), some(3)
    )
    assert not np.isfinite(plain).any()


def test_a_nan_key_spoils_the_attention(backend):
    query, vector, keys = random((1, 8), 8, (3, 1, 8))
    source = Source(jnp.asarray(keys).at[1, 0, 5].set(np.nan), jnp.asarray(keys), jnp.array([3]))
    attended, *_ = jax.jit(attend)(query, CpuVector(vector) if backend == "cpu" else vector, source)
    assert np.isnan(attended).all()


@pytest.mark.parametrize("rows", swept(range(1, 8), but=[1, 7]))
def test_the_width_of_a_product_changes_no_bit(rows, native):
    """The whole runs on full panels, and its slices on ragged ones."""
    x, matrix, bias = random((rows, 300), (300, 160), 160)
    dense = jax.jit(functools.partial(cpu_kernels.differentiable.dense, live=np.ones(rows, bool)))
    slices = zip(np.hsplit(matrix, 5), np.hsplit(bias, 5), strict=True)
    sliced = np.hstack([dense(x, *part) for part in slices])
    np.testing.assert_array_equal(dense(x, matrix, bias), sliced)


def test_the_number_of_threads_changes_no_bit(native):
    def loss(x, matrix, embedding, bias):
        features = matmul(x, CpuMatrix(matrix))
        words = jnp.arange(600)
        return word_losses(features, CpuOutputLayer(embedding, bias), words, some(600), 0.1)

    inputs = random((600, 300), (300, 300), (900, 300), 900)
    with cpu_kernels.share_threads(1):
        alone = with_gradients(loss, inputs)
    with cpu_kernels.share_threads(64):
        jax.tree.map(np.testing.assert_array_equal, with_gradients(loss, inputs), alone)


@pytest.mark.parametrize(
    "flags",
    [
        "-c mlstm",
        "--enc-cell lstm --enc-cell-depth 2 --dec-depth 2 --skip --layer-normalization",
    ],
)
@pytest.mark.sweep
def test_a_whole_model_has_the_same_gradients_on_both_back_ends(flags, native):
    options = parse_options(f"-t a b --dim-emb 12 --dim-rnn 10 {flags}".split())
    architecture = options.architecture(21, 21)
    shapes = weight_shapes(architecture)
    weights = {name: x / 2 for name, x in zip(shapes, random(*shapes.values()), strict=True)}
    _, batch = random_batch(20)

    def results(backend):
        def loss(weights):
            dropout = threefry_dropout(jax.random.key(0), 0.1)
            return batch_loss(architecture, weights, batch, dropout, 0.1, backend=BACKENDS[backend])

        return with_gradients(loss, [weights])

    assert_agree(results("cpu"), results("xla"), tolerance=1e-4)


@functools.cache
def reference_slopes(name):
    """The float64 loss, and its slope along a random direction in each weight."""
    architecture, (pairs, _) = TRANSFORMERS[name], random_batch(3)
    weights = {key: x.astype(np.float64) for key, x in random_weights(architecture).items()}

    def loss(changes):
        total = 0
        for source, target in pairs:
            scores, _ = transformer_reference.predict(
                architecture, weights | changes, source, target
            )
            total -= 0.9 * scores[range(len(target)), target].sum() + 0.1 * scores.mean(1).sum()
        return total

    directions = dict(zip(weights, random(*(x.shape for x in weights.values())), strict=True))
    slopes = {}
    for key, direction in directions.items():
        up, down = (loss({key: weights[key] + step * direction}) for step in (1e-7, -1e-7))
        slopes[key] = (up - down) / 2e-7
    return loss({}), directions, slopes


@pytest.mark.parametrize("name", swept(TRANSFORMERS, but=["student"]))
@pytest.mark.parametrize("backend", swept(["xla", "cpu"], but=["cpu"]), indirect=True)
def test_a_transformer_has_the_slopes_of_its_equations(name, backend):
    architecture, (_, batch) = TRANSFORMERS[name], random_batch(3)

    def loss(weights):
        return batch_loss(
            architecture, weights, batch, label_smoothing=0.1, backend=BACKENDS[backend]
        )[0]

    value, gradients = jax.device_get(
        jax.jit(jax.value_and_grad(loss))(random_weights(architecture))
    )
    wanted, directions, slopes = reference_slopes(name)
    assert value == pytest.approx(wanted, rel=1e-5)
    for key, gradient in gradients.items():
        bound = 1e-4 * max(float(np.linalg.norm(gradient)), 1)
        assert np.vdot(gradient, directions[key]) == pytest.approx(slopes[key], abs=bound), key


@pytest.mark.parametrize("architecture", [ARCHITECTURES["gru"], TRANSFORMERS["student"]])
def test_no_product_would_be_rounded_on_a_gpu(architecture):
    def loss(weights):
        return batch_loss(architecture, weights, random_batch(3)[1], backend=BACKENDS["xla"])[0]

    program = jax.jit(jax.grad(loss)).lower(random_weights(architecture)).as_text()
    products = [line for line in program.splitlines() if "dot_general" in line]
    assert products
    assert [line for line in products if "[HIGHEST, HIGHEST]" not in line] == []
