"""Words that a hypothesis may not take next, because of those that it has.

A guard is its settings, which are values of the batch. Its state follows a hypothesis as the
model's does.
"""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Int

from jaxnmt.search.beam import PyTree, Rows

NO_WORD = -1


class MinLength(NamedTuple):
    """Holds back the end until there are enough words, and one of them shows."""

    words: Int[ArrayLike, ""]
    eos: Int[ArrayLike, ""]
    blank: Int[ArrayLike, ""]  # the word that is only a space, or -1

    def start(self, sentences: int, steps: int) -> Bool[Array, " sentences"]:
        return jnp.zeros(sentences, bool)

    def step(
        self, shows: Bool[Array, " rows"], rows: Rows
    ) -> tuple[Bool[Array, " rows"], Int[Array, "rows 1"]]:
        shows |= (rows.position > 0) & (rows.word != self.blank)
        may_end = shows & (rows.position >= self.words)
        return shows, jnp.where(may_end, NO_WORD, self.eos)[:, None]


class History(NamedTuple):
    words: Int[Array, "rows steps"]  # then -1
    # How many words just before each one are the same as the hypothesis's last ones.
    overlaps: Int[Array, "rows steps"]


class NoRepeats(NamedTuple):
    """Excludes each word that once followed the last `size` - 1 words."""

    size: Int[ArrayLike, ""]

    def start(self, sentences: int, steps: int) -> History:
        zeros = jnp.zeros((sentences, steps), jnp.int32)
        return History(zeros + NO_WORD, zeros)

    def step(self, history: History, rows: Rows) -> tuple[History, Int[Array, "rows steps"]]:
        last, places = rows.word[:, None], jnp.arange(history.words.shape[1])[None]
        words = jnp.where(places == rows.position[:, None] - 1, last, history.words)
        longer = jnp.where((words == last) & (last >= 0), history.overlaps + 1, 0)
        overlaps = jnp.pad(longer[:, :-1], ((0, 0), (1, 0)))
        return History(words, overlaps), jnp.where(overlaps + 1 >= self.size, words, NO_WORD)


Guard: TypeAlias = MinLength | NoRepeats


def step(
    guards: tuple[Guard, ...], states: list[PyTree], rows: Rows
) -> tuple[list[PyTree], Int[Array, "rows excluded"] | None]:
    """The guards' next states, and the words that any of them excludes, among -1s."""
    if not guards:
        return [], None
    steps = [guard.step(state, rows) for guard, state in zip(guards, states, strict=True)]
    return [state for state, _ in steps], jnp.concatenate([words for _, words in steps], axis=1)
