"""The target language's token is given to the decoder, and shows nowhere else."""

import functools

import jax
import numpy as np

from jaxnmt.runtime.backends import Backend
from jaxnmt.search.guards import MinLength, NoRepeats
from jaxnmt.search.paths import best_paths
from jaxnmt.search.program import Batch, Task, search_batch
from jaxnmt.search.sampler import Sampler
from tests.support.random_models import random_weights, tiny_transformer
from tests.support.transformer_reference import predict

A = tiny_transformer(start_word=0)
WEIGHTS = random_weights(A)
WORDS = np.random.default_rng(0).integers(23, size=(4, 6, 1), dtype=np.int32)
LENGTHS, LIMITS = np.int32([4, 2, 3, 4, 1, 0]), np.int32([5, 5, 1, 4, 5, 0])
LANGUAGES, STEPS = np.int32([27, 28, 27, 26, 28, 0]), 5


def search(eos=0, **controls):
    """Checks that each path scores and attends as the words after its language do."""
    model = Backend("xla", "float32").prepare(A, dict(WEIGHTS), listed=False)
    batch = Batch(WORDS, LENGTHS, LIMITS, np.arange(29) > 5, languages=LANGUAGES, **controls)
    task = Task((A,), (1.0,), eos=eos, beam=2, attention="marian")
    trellis, _ = jax.jit(functools.partial(search_batch, task, (5,), STEPS))((model,), batch)
    found = best_paths(trellis, 2)
    assert [len(paths) for paths in found] == [2] * 5 + [0]
    for sentence, paths in enumerate(found):
        source = WORDS[: LENGTHS[sentence], sentence, 0]
        for path in paths:
            log_probs, attention = predict(A, WEIGHTS, source, [LANGUAGES[sentence], *path.words])
            wanted = log_probs[1:][np.arange(len(path.words)), path.words].cumsum()
            np.testing.assert_allclose(path.running_scores, wanted, atol=2e-4)
            np.testing.assert_allclose(path.attention[:, : len(source)], attention[1:], atol=1e-4)
    return [[path.words for path in paths] for paths in found[:5]]


def test_limits_prefixes_and_guards_count_from_after_it():
    forced = np.full((6, STEPS), -1, np.int32)
    forced[0, :2] = 9, 7
    guards = MinLength(*np.int32([STEPS, 0, -1])), NoRepeats(np.int32(1))
    found = search(forced=forced, guards=guards)
    assert [words[:2] for words in found[0]] == [[9, 7]] * 2
    for limit, paths in zip(LIMITS, found, strict=False):
        assert [len(set(words) - {0}) for words in paths] == [limit] * 2


def test_each_sample_opens_with_it():
    keys = np.arange(12, dtype=np.uint32).reshape(6, 2)
    assert any(first != second for first, second in search(sampler=Sampler(keys, np.float32(2))))
