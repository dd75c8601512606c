"""The search, on toy models whose next word depends on a table."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxnmt.config.options import BatchOptions
from jaxnmt.search import shapes
from jaxnmt.search.beam import Expansion, beam_search
from jaxnmt.search.paths import best_paths
from jaxnmt.search.program import Notes
from jaxnmt.search.pruning import Pruning, Ranking
from tests.support.sweeps import swept

EOS = 0


def search(tables, limits, beam, ladder, pruning=None, **ranking):
    """`tables[s, u, v, w]` is the log-probability of w after u and v, in sentence s.

    The word before last is the state, so a state that is mislaid gives a wrong score.
    """

    def step(rows, cache):
        log_probs = jnp.asarray(tables, jnp.float32)[rows.sentence, rows.state, rows.word]
        padded = jnp.pad(log_probs, ((0, 0), (0, beam)), constant_values=-jnp.inf)
        return Expansion(rows.word, *jax.lax.top_k(padded, beam), Notes(None, None))

    run = functools.partial(beam_search, step, beam=beam, eos=EOS, max_steps=12, ladder=ladder)
    trellis, usage = jax.jit(run)(jnp.full(len(tables), -1), jnp.asarray(limits), pruning=pruning)
    found = best_paths(trellis, beam, **ranking)
    return [[(path.words, path.score) for path in paths] for paths in found], usage


def plain_search(table, limit, beam, normalize=0.0, word_penalty=0.0, threshold=np.inf):
    """Marian's rules, one hypothesis at a time."""
    live, finished = [([], 0.0)], []
    while live:
        extended = [
            ([*words, word], score + log_prob)
            for words, score in live
            for word, log_prob in enumerate(table[tuple([-1, -1, *words][-2:])])
        ]
        live = []
        least = max(score for _, score in extended + finished) - threshold
        extended = [x for x in extended if x[1] >= least]
        for words, score in sorted(extended, key=lambda x: -x[1])[: beam - len(finished)]:
            (finished if words[-1] == EOS or len(words) == limit else live).append((words, score))
    ranked = [(w, (s - word_penalty * len(w)) / len(w) ** normalize) for w, s in finished]
    return sorted(ranked, key=lambda x: -x[1])


def random_tables(sentences, words=6):
    logits = np.random.default_rng(0).normal(size=(sentences, words + 1, words + 1, words)) * 2
    return logits - np.log(np.exp(logits).sum(axis=-1, keepdims=True))


def assert_same(got, wanted):
    assert [words for words, _ in got] == [words for words, _ in wanted]
    assert [score for _, score in got] == pytest.approx([score for _, score in wanted], abs=1e-4)


def test_a_beam_finds_the_best_path_where_greedy_search_does_not():
    after = np.log([[1, 1, 1], [0.4, 0.3, 0.3], [0.9, 0.05, 0.05], [0.01, 0.55, 0.44]])
    tables = np.broadcast_to(after, (1, 4, 4, 3))
    ((greedy,),), _ = search(tables, [9], 1, (1,))
    ((best, second),), _ = search(tables, [9], 2, (2,))
    assert_same([greedy], [([1, EOS], np.log(0.55 * 0.4))])
    assert_same([best, second], [([2, EOS], np.log(0.44 * 0.9)), greedy])


LADDERS = {
    "greedy": (1, (20,)),
    "greedy-refilled": (1, (4, 2, 1)),
    "naive": (4, (80,)),
    "compacted": (4, (80, 40, 10, 3)),
    "refilled": (4, (13, 5)),
    "one-at-a-time": (4, (4,)),
}


@pytest.mark.parametrize("name", swept(LADDERS, but=["greedy-refilled", "refilled"]))
def test_compaction_and_refilling_change_no_result(name):
    beam, ladder = LADDERS[name]
    tables, limits = random_tables(20), np.arange(20) % 12 + 1
    ranking = {"normalize": 0.6, "word_penalty": 0.3}
    found, _ = search(tables, limits, beam, ladder, **ranking)
    for got, table, limit in zip(found, tables, limits, strict=True):
        assert_same(got, plain_search(table, limit, beam, **ranking))


@pytest.mark.parametrize("name", swept(["naive", "refilled", "one-at-a-time"], but=["refilled"]))
def test_a_threshold_drops_the_same_hypotheses_however_few_the_rows(name):
    _, ladder = LADDERS[name]
    tables, limits = random_tables(20), np.arange(20) % 12 + 1
    for threshold in (0.0, 1.0, 2.5):
        found, _ = search(tables, limits, 4, ladder, Pruning(np.float32(threshold)))
        for got, table, limit in zip(found, tables, limits, strict=True):
            assert_same(got, plain_search(table, limit, 4, threshold=threshold))


def test_rows_that_a_threshold_frees_go_to_waiting_sentences(monkeypatch):
    tables, limits = random_tables(200), np.full(200, 12)
    _, full = search(tables, limits, 4, (40,))
    _, pruned = search(tables, limits, 4, (40,), Pruning(np.float32(1)))
    monkeypatch.setattr("jaxnmt.search.beam._OVERBOOKING", 1)
    _, unbooked = search(tables, limits, 4, (40,), Pruning(np.float32(1)))
    assert pruned.live < 0.5 * full.live
    assert pruned.held < 0.85 * unbooked.held


def test_a_sentence_that_loses_its_rows_starts_again():
    tables, limits, pruning = random_tables(20), np.full(20, 12), Pruning(np.float32(50))
    (wanted, roomy), (found, tight) = (search(tables, limits, 4, (x,), pruning) for x in (80, 9))
    assert found == wanted
    assert tight.live > roomy.live


@pytest.mark.parametrize(
    ("normalize", "word_penalty"),
    swept([(0.0, 0.0), (1.0, 0.0), (0.6, -0.5), (-0.5, 0.3)], but=[(0.6, -0.5)]),
)
def test_a_sentence_stops_early_with_the_same_winner(normalize, word_penalty):
    tables, limits = random_tables(60), np.arange(60) % 12 + 1
    ranking = {"normalize": normalize, "word_penalty": word_penalty}
    pruning = Pruning(ranking=Ranking(np.float32(normalize), np.float32(word_penalty)))
    wanted, full = search(tables, limits, 4, (24,), **ranking)
    found, stopped = search(tables, limits, 4, (24,), pruning, **ranking)
    assert [paths[0] for paths in found] == [paths[0] for paths in wanted]
    assert stopped.live < full.live


def test_finished_hypotheses_leave_the_batch():
    tables, limits = random_tables(32), np.full(32, 12)
    (found, naive), (_, compacted) = (search(tables, limits, 1, x) for x in [(32,), (32, 16, 8, 4)])
    assert naive.live == compacted.live == sum(len(paths[0][0]) for paths in found)
    assert compacted.held < 0.7 * naive.held


def test_a_beam_wider_than_the_vocabulary_has_no_filler():
    tables = random_tables(2, words=2)
    found, _ = search(tables, [2, 3], 9, (18,))
    assert [len(paths) for paths in found] == [3, 4]
    assert_same(found[1], plain_search(tables[1], 3, 9))


def test_padding_and_dead_ends_give_no_path():
    tables = random_tables(3)
    tables[2] = np.nan
    found, _ = search(tables, [0, 5, 5], 2, (4,))
    assert found[0] == found[2] == []
    assert_same(found[1], plain_search(tables[1], 5, 2))


def test_batches_are_bounded_by_tokens_and_come_in_few_shapes():
    policy = shapes.Policy.choose(BatchOptions(mini_batch_words=2048), 5, False, is_cpu=True)
    times = {shapes.bucket(length) for length in range(1, 1001)}
    used = {(time, policy.sentences(time, size)) for time in times for size in range(1, 5000, 7)}
    assert max(time * sentences for time, sentences in used) == 2048
    assert len(used) <= 3 * len(times) == 18


def test_lone_sentences_share_a_program_where_padding_is_skipped():
    cpu, xla = (shapes.Policy.choose(BatchOptions(), 1, x, is_cpu=True) for x in (True, False))
    assert [cpu.padded(time, job_size=1) for time in (32, 64, 128)] == [64, 64, 128]
    assert cpu.padded(32, job_size=2) == xla.padded(32, job_size=1) == 32


def test_sentences_are_sorted_and_split_evenly():
    assert list(shapes.by_bucket([3, 40, 32, 33, 9])) == [(64, [1, 3]), (32, [2, 4, 0])]
    assert shapes.split_evenly([*range(7)], 3) == [[0, 1], [2, 3], [4, 5, 6]]
