"""The guards: on a toy model whose every path can be listed, and then in the whole search."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxnmt import Translator
from jaxnmt.config.options import SearchOptions
from jaxnmt.pipeline.searching import guards_for
from jaxnmt.search import guards
from jaxnmt.search.beam import Expansion, beam_search
from jaxnmt.search.guards import MinLength, NoRepeats
from jaxnmt.search.paths import best_paths
from jaxnmt.search.program import Notes
from jaxnmt.text.vocabulary import load_vocabulary
from tests.support.command import MODEL, ZOO

WORDS = ZOO / "amun-gru"
LINES = (WORDS / "input.txt").read_text().splitlines()

EOS, BLANK, LIMITS = 0, 2, np.array([6, 2, 5])
# The log-probability of a word after each word, and last at the start. It likes to loop, or to end.
AFTER = np.log([[1, 1, 1], [0.07, 0.8, 0.13], [0.6, 0.29, 0.11], [0.5, 0.19, 0.31]])
BEAM = 127  # room for every path


@jax.jit
def search(rules):
    def step(rows, cache):
        state, excluded = guards.step(rules, rows.state, rows)
        barred = (excluded[:, :, None] == jnp.arange(3)[None, None]).any(axis=1)
        log_probs = jnp.where(barred, -jnp.inf, jnp.asarray(AFTER, jnp.float32)[rows.word])
        words = jnp.broadcast_to(jnp.arange(3), log_probs.shape)
        return Expansion(state, log_probs, words, Notes(None, None))

    start = [rule.start(len(LIMITS), 6) for rule in rules]
    limits = jnp.asarray(LIMITS)
    return beam_search(step, start, limits, beam=BEAM, eos=EOS, max_steps=6, ladder=(2 * BEAM,))[0]


def repeats(words, size):
    runs = [tuple(words[at : at + size]) for at in range(len(words) - size + 1)]
    return len(set(runs)) < len(runs)


def allowed_paths(limit, least, size):
    for length in range(limit + 1):
        for words in itertools.product((1, 2), repeat=length):
            may_end = length >= least and set(words) - {BLANK}
            if not repeats(words, size) and (may_end or length == limit):
                path = [*words, EOS][:limit]
                yield tuple(path), AFTER[[-1, *path[:-1]], path].sum()


@pytest.mark.parametrize(("least", "size"), [(1, 1), (1, 2), (3, 2), (4, 3), (9, 4), (2, 99)])
def test_the_paths_are_exactly_those_allowed(least, size):
    rules = MinLength(*map(np.int32, (least, EOS, BLANK))), NoRepeats(np.int32(size))
    for paths, limit in zip(best_paths(search(rules), BEAM), LIMITS, strict=True):
        wanted = dict(allowed_paths(limit, least, size))
        assert {tuple(path.words): path.score for path in paths} == pytest.approx(wanted, abs=1e-5)
        assert wanted[tuple(paths[0].words)] == pytest.approx(max(wanted.values()))


@pytest.fixture(scope="module")
def translator():
    return Translator.load(WORDS, beam_size=4, n_best=True, word_scores=True)


def test_guards_act_on_every_hypothesis_and_change_no_score(translator):
    guarded = translator.with_options(min_length=7, no_repeat_ngram_size=2)
    free, held = (
        [h for result in x.translate(LINES, [""] * len(LINES)) for h in result.n_best]
        for x in (translator, guarded)
    )
    assert any(repeats(h.tokens, 2) for h in free) and not any(repeats(h.tokens, 2) for h in held)
    assert min(len(h.tokens) for h in free if h.finished) < 7
    assert min(len(h.tokens) for h in held if h.finished) >= 7
    firsts = [(a, b) for a, b in zip(free, held, strict=True) if a.tokens[:1] == b.tokens[:1]]
    assert [a.word_scores[0] for a, _ in firsts] == [b.word_scores[0] for _, b in firsts] != []


def test_the_length_limit_empty_lines_and_prefixes_overrule_the_guards(translator):
    guarded = translator.with_options(min_length=1000, no_repeat_ngram_size=2)
    cut, empty, forced = guarded.translate([LINES[0], "", LINES[0]], ["", "", "yes yes yes"])
    assert not cut.best.finished and len(cut.best.tokens) == 3 * (cut.source_length + 1)
    assert (empty.text, empty.error) == ("", None)
    assert forced.text.startswith("yes yes yes ") and not repeats(forced.best.tokens[1:], 2)


def test_a_lone_space_is_no_translation():
    vocabularies = MODEL / "vocab.trg.spm", WORDS / "vocab.trg.yml"
    pieces, words = map(load_vocabulary, vocabularies)
    ((for_pieces,), (for_words,)) = (
        guards_for(SearchOptions(min_length=1), x) for x in (pieces, words)
    )
    assert pieces.tokens([for_pieces.blank]) == ["\u2581"] and for_words.blank == -1
