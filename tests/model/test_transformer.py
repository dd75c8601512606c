"""Both ways through the Transformer's modules, on each back end, against the equations."""

import functools
import itertools
import re

import jax
import numpy as np
import pytest

from jaxnmt.model.families import network_from
from jaxnmt.model.transformer.architecture import RelativePositions
from jaxnmt.model.transformer.positions import bucket
from jaxnmt.runtime.backends import Backend, CpuBackend
from jaxnmt.search.paths import best_paths
from jaxnmt.search.program import Batch, Task, search_batch
from tests.support.random_models import TRANSFORMERS, random_weights
from tests.support.sweeps import swept
from tests.support.transformer_reference import predict

WORDS = np.random.default_rng(0).integers(23, size=(7, 11, 1), dtype=np.int32)
LENGTHS = np.arange(11, dtype=np.int32) * 3 % 7 + 1
STEPS = 6


def sources():
    return [WORDS[:length, sentence, 0] for sentence, length in enumerate(LENGTHS)]


def search_program(architecture, backend, ladder, precision="float32", attention="marian"):
    model = (CpuBackend if backend == "cpu" else Backend)(backend, precision).prepare(
        architecture, random_weights(architecture), listed=False
    )
    task = Task((architecture,), (1.0,), eos=0, beam=3, attention=attention)
    batch = Batch(WORDS, LENGTHS, np.minimum(LENGTHS, STEPS), np.zeros(29, bool))
    arguments = jax.device_put(((model,), batch))
    search = jax.jit(functools.partial(search_batch, task, ladder, STEPS))
    return search.lower(*arguments).compile(), arguments


@pytest.mark.parametrize("name", swept(TRANSFORMERS, but=["student", "relative"]))
def test_whole_sentences(name):
    a, weights = TRANSFORMERS[name], random_weights(TRANSFORMERS[name])
    target, lengths = WORDS[:5, ::-1, 0], np.minimum(LENGTHS[::-1], 5)
    run = jax.jit(lambda weights, *inputs: network_from(a, weights)(*inputs))
    features = np.asarray(run(weights, WORDS, LENGTHS, target, np.arange(5)[:, None] < lengths))
    logits = features @ weights[a.output_embedding].T + weights.get("output_bias", 0)
    log_probs = np.asarray(jax.nn.log_softmax(logits))
    for sentence, (source, length) in enumerate(zip(sources(), lengths, strict=True)):
        wanted, _ = predict(a, weights, source, target[:length, sentence])
        np.testing.assert_allclose(log_probs[:length, sentence], wanted, atol=2e-4)


@pytest.mark.parametrize(
    ("name", "backend", "attention"),
    swept(
        [
            *itertools.product(TRANSFORMERS, ["xla", "cpu"], ["marian"]),
            *itertools.product(["relative", "student"], ["xla", "cpu"], ["best"]),
        ],
        but=[("relative", "cpu", "best"), ("learned", "xla", "marian"), ("student", "cpu", "best")],
    ),
)
def test_every_hypothesis_keeps_its_own_history(name, backend, attention, request):
    """Seven rows for eleven beams of three: the ring is used over and over."""
    if backend == "cpu":
        request.getfixturevalue("native")
    a, weights = TRANSFORMERS[name], random_weights(TRANSFORMERS[name])
    program, arguments = search_program(a, backend, (7, 3), attention=attention)
    found = best_paths(program(*arguments)[0], 3)
    assert [len(paths) for paths in found] == [3] * 11
    for source, paths in zip(sources(), found, strict=True):
        for path in paths:
            log_probs, alignment = predict(a, weights, source, path.words, attention)
            wanted = log_probs[np.arange(len(path.words)), path.words].cumsum()
            np.testing.assert_allclose(path.running_scores, wanted, atol=3e-4)
            np.testing.assert_allclose(path.attention[:, : len(source)], alignment, atol=1e-4)


@pytest.mark.parametrize("precision", swept(["float32", "int8"], but=["int8"]))
def test_no_step_copies_or_converts_the_cache(precision, native):
    program, _ = search_program(TRANSFORMERS["post-norm"], "cpu", (7,), precision)
    computations = program.as_text().split("\n\n")
    in_loop = "".join(text for text in computations if "\nENTRY" not in f"\n{text}")
    makers = set(re.findall(rf"= \w+\[{STEPS * 7},24\]\S* ([\w-]+)\(", in_loop))
    assert makers & {"dynamic-update-slice", "custom-call"}
    assert not makers & {"copy", "convert", "gather", "select"}


def test_where_t5s_buckets_begin():
    """16, 32 and 64 lie exactly on a boundary."""
    distances, usual = np.arange(200), RelativePositions(32, 128)
    behind, ahead = (bucket(sign * distances, usual, causal=False) for sign in (-1, 1))
    assert np.searchsorted(behind, range(16)).tolist() == [*range(9), 12, 16, 23, 32, 46, 64, 91]
    np.testing.assert_array_equal(ahead[1:], behind[1:] + 16)
    assert (behind[-1], bucket(-distances, usual, causal=True)[-1]) == (15, 31)
