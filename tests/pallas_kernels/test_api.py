"""The GPU kernel on its own: what the output layer's suite cannot reach, and lowering for CUDA."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax._src.pallas.mosaic_gpu.interpret import interpret_pallas_call
from jax._src.pallas.mosaic_gpu.interpret.params import InterpretGPUParams

import pallas_kernels
from pallas_kernels import mosaic, sharding

pytestmark = pytest.mark.filterwarnings("ignore:The Pallas Triton backend is deprecated")

VARIANTS = ["mosaic", "triton", "projection"]


def run(variant, logits, bias, banned, k=None, *, interpret=True):
    """The k best, or with no k the argmax. The projection is given the logits as its table."""
    rest = (bias, banned) if k is None else (bias, banned, k)
    if variant == "projection":
        kernel = pallas_kernels.projected_argmax if k is None else pallas_kernels.projected_top_k
        return kernel(jnp.eye(len(logits)), logits.T, *rest, interpret=interpret)
    kernel = pallas_kernels.argmax if k is None else pallas_kernels.top_k
    return kernel(logits, *rest, lowering=variant, interpret=interpret)


def ranked(logits, bias, banned):
    scores = (np.asarray(logits, np.float32) + bias).astype(np.float64)
    shifted = scores - scores.max(-1, keepdims=True)
    log_probs = np.where(banned, -np.inf, shifted - np.log(np.exp(shifted).sum(-1, keepdims=True)))
    ids = np.argsort(np.where(banned, np.inf, -scores), axis=-1, kind="stable")
    return np.take_along_axis(log_probs, ids, -1), ids


def assert_top_k(variant, logits, bias, banned, k):
    kernel = jax.jit(partial(run, variant, k=k))
    log_probs, ids = map(np.asarray, kernel(logits, bias, banned))
    expected, expected_ids = (array[:, :k] for array in ranked(logits, bias, banned))
    np.testing.assert_allclose(log_probs, expected, rtol=1e-6, atol=1e-5, equal_nan=False)
    np.testing.assert_array_equal(ids, np.where(np.isfinite(expected), expected_ids, 0))


def awkward(classes, dtype):
    """A row each of noise, ties, a rise that unseats the best at every tile, and extremes."""
    rng = np.random.default_rng(classes)
    extreme = 1e30 if dtype != "float16" else 65504
    rows = [
        rng.normal(size=classes),
        rng.integers(0, 3, classes),
        np.linspace(-90, 90, classes),
        rng.choice([-extreme, extreme], classes),
    ]
    bias = rng.integers(0, 2, classes).astype(np.float32)
    bias[: classes // 3] = -np.inf  # whole tiles of nothing, before any finite score
    banned = rng.random(classes) < 0.3
    banned[-1] = False
    return np.stack(rows).astype(jnp.dtype(dtype)), bias, banned


@pytest.fixture
def few_programs(monkeypatch):
    """Shards of several tiles, as a large batch gets, for few rows."""
    monkeypatch.setattr(sharding, "_PROGRAMS", 8)


@pytest.mark.parametrize(
    ("variant", "classes", "k", "dtype"),
    [
        ("mosaic", 8323, 3, "bfloat16"),
        ("mosaic", 4096, 1, "float16"),
        ("triton", 8323, 3, "float16"),
        ("projection", 1001, 3, "bfloat16"),
    ],
)
def test_shards_of_several_tiles(few_programs, variant, classes, k, dtype):
    assert_top_k(variant, *awkward(classes, dtype), k)


def test_one_row_of_the_largest_vocabulary():
    logits, bias, banned = awkward(90_000, "float32")
    assert sharding.Plan.of(1, 90_000).shards > 132  # an H100's multiprocessors
    assert_top_k("triton", logits[1:2], bias, banned, 3)


def test_mosaic_has_no_race_and_reads_nothing_unwritten(monkeypatch):
    strict = InterpretGPUParams(detect_races=True, uninitialized_memory="nan")
    monkeypatch.setattr(mosaic, "_interpreter", lambda: strict)
    logits, bias, banned = awkward(131, "float32")
    assert_top_k("mosaic", logits[:2], bias, banned, 2)
    assert not interpret_pallas_call.get_races().races_found


def test_rows_with_no_finite_score_give_no_nan_and_nan_rows_no_hang():
    logits = np.array([[-np.inf] * 5, [np.nan] * 5], np.float32)
    log_probs, ids = run("triton", logits, np.zeros(5, np.float32), np.zeros(5, bool), 2)
    assert log_probs[0].tolist() == [-np.inf, -np.inf]
    assert ids.tolist() == [[0, 0], [0, 0]]


@pytest.mark.parametrize("rows", [1, 7, 320, 11_520])
@pytest.mark.parametrize("classes", [1, 43, 1000, 2048, 30_000, 90_001])
def test_shards_cover_the_vocabulary_and_none_is_empty(rows, classes):
    tile, tiles, per_shard, shards = sharding.Plan.of(rows, classes)
    assert (tiles - 1) * tile < classes <= tiles * tile
    assert (shards - 1) * per_shard < tiles <= shards * per_shard


def test_no_rows():
    log_probs, ids = run("triton", jnp.zeros((0, 9)), jnp.zeros(9), jnp.zeros(9, bool), 2)
    assert log_probs.shape == ids.shape == (0, 2)


def test_what_would_be_misread_is_refused():
    logits, bias, banned = jnp.zeros((2, 9)), jnp.zeros(9), jnp.zeros(9, bool)
    with pytest.raises(ValueError, match="not 17"):
        run("mosaic", logits, bias, banned, pallas_kernels.MAX_K + 1)
    with pytest.raises(ValueError, match="shapes"):
        run("mosaic", logits, bias[:8], banned[:8], 1)
    with pytest.raises(ValueError, match="shapes"):
        pallas_kernels.projected_argmax(jnp.zeros((2, 3)), logits.T, bias, banned)


@pytest.mark.parametrize(
    ("version", "capability", "expected"),
    [
        ((0, 12, 1), "7.5", []),
        ((0, 12, 1), "gfx90a", []),
        ((0, 10, 2), "8.6", ["triton"]),
        ((0, 12, 1), "8.0", ["mosaic", "triton"]),
        ((0, 10, 2), "10.0", ["mosaic", "triton"]),
    ],
)
def test_lowerings(monkeypatch, version, capability, expected):
    monkeypatch.setattr(jax, "__version_info__", version)
    assert pallas_kernels.lowerings(capability) == expected


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(("k", "dtype"), [(None, "bfloat16"), (5, "float32")])
def test_lowers_for_cuda(variant, k, dtype):
    shapes = [((320, 30_001), dtype), ((30_001,), "float32"), ((30_001,), "bool")]
    card = jax.sharding.AbstractDevice("NVIDIA H100", None, "gpu")
    with jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), (), abstract_device=card)):
        kernel = jax.jit(partial(run, variant, k=k, interpret=False))
        traced = kernel.trace(*(jax.ShapeDtypeStruct(*shape) for shape in shapes))
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert ("mosaic_gpu" if variant == "mosaic" else "xla.gpu.triton") in text
