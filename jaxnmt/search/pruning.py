"""Giving up on hypotheses: those far behind, and all of a sentence's once none of them can win."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

_DOUBT = 1e-4  # far more than rounding can add to a final score


class Ranking(NamedTuple):
    """How finished hypotheses are compared. As in Marian, the search itself goes by plain sums."""

    normalize: Float[Any, ""]
    word_penalty: Float[Any, ""]

    def final(self, sums: Float[Any, "..."], lengths: Float[Any, "..."]) -> Float[Any, "..."]:
        """Length counts the end-of-sentence."""
        return (sums - self.word_penalty * lengths) / lengths**self.normalize

    def ceiling(
        self, sums: Float[Array, " n"], shortest: Float[Array, " n"], longest: Float[Array, " n"]
    ) -> Float[Array, " n"]:
        """No final score is higher, at any length between these, as a sum can only fall."""
        top = sums - jnp.minimum(self.word_penalty * shortest, self.word_penalty * longest)
        return jnp.maximum(top / shortest**self.normalize, top / longest**self.normalize)


class Records(NamedTuple):
    """The best of each sentence's finished hypotheses."""

    sum: Float[Array, " sentences"]
    final: Float[Array, " sentences"]


class Pruning(NamedTuple):
    """Each rule costs nothing when it is None."""

    threshold: Float[Any, ""] | None = None  # Freitag and Al-Onaizan (2017)
    ranking: Ranking | None = None  # given only if nothing but the winner is wanted

    def close_enough(
        self, sums: Float[Array, "sentences beam"], records: Records
    ) -> Bool[Array, "sentences beam"]:
        exists = sums > -jnp.inf
        if self.threshold is None:
            return exists
        best = jnp.maximum(sums.max(axis=1), records.sum)
        return exists & (sums >= (best - self.threshold)[:, None])

    def updated(
        self, records: Records, ended: Float[Array, " sentences"], lengths: Int[Array, " sentences"]
    ) -> Records:
        """`ended` is the best sum that has just finished, with so many words, or -inf."""
        final = self.ranking.final(ended, _counted(lengths)) if self.ranking else records.final
        return Records(jnp.maximum(records.sum, ended), jnp.maximum(records.final, final))

    def may_win(
        self,
        live: Float[Array, " sentences"],
        lengths: Int[Array, " sentences"],
        limits: Int[Array, " sentences"],
        records: Records,
    ) -> Bool[Array, " sentences"]:
        """`live` is the best sum that goes on from so many words, or -inf."""
        if self.ranking is None:
            return live > -jnp.inf
        ceiling = self.ranking.ceiling(live, _counted(lengths + 1), _counted(limits))
        return (live > -jnp.inf) & ~(ceiling + _DOUBT * (1 + jnp.abs(ceiling)) < records.final)


def _counted(words: Int[Array, " sentences"]) -> Float[Array, " sentences"]:
    return jnp.maximum(words, 1).astype(jnp.float32)
