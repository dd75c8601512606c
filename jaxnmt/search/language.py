"""The token that names the target language, with which some models open every translation.

The search spends a step on it, in which the output layer has nothing to do. To guards, prefixes,
samplers and results, a translation begins after it.
"""

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxnmt.ops.mixture import Choices
from jaxnmt.search.beam import Rows


def hide(rows: Rows) -> Rows:
    """The rows as they would be without it. Those that are about to take it are not live."""
    return rows._replace(
        word=jnp.where(rows.position > 1, rows.word, -1),
        position=jnp.maximum(rows.position - 1, 0),
        live=rows.live & (rows.position > 0),
    )


def impose(found: Choices, rows: Rows, languages: Int[Array, " sentences"]) -> Choices:
    """Makes it the only choice of each row that has yet to take it, at no cost."""
    opens, first = rows.position[:, None] == 0, jnp.arange(found.ids.shape[1])[None] == 0
    return Choices(
        jnp.where(opens, jnp.where(first, 0, -jnp.inf), found.scores),
        jnp.where(opens, languages[rows.sentence, None], found.ids),
        jnp.where(opens[..., None], 0, found.log_probs),
    )
