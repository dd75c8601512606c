"""Drawing one class for each row, from the softmax of a mixture's scores.

Each method takes the highest score plus Gumbel noise among the classes that it keeps. As in Marian,
the temperature comes after that cut. The scores that come back hold neither it nor the noise.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxnmt.ops import mixture
from jaxnmt.ops.mixture import Choices, Member
from jaxnmt.ops.noise import Noise
from jaxnmt.ops.output import CpuOutputLayer, Scope


def top_k(
    members: list[Member], k: int, scope: Scope, noise: Noise, *, softmax: bool = True
) -> Choices:
    """From the k likeliest classes that are not barred."""
    found = mixture.best(members, k, scope, softmax=softmax)
    drawn = (found.scores + noise.at(found.ids)).argmax(axis=-1)
    return jax.tree.map(lambda x: x[jnp.arange(len(x)), drawn][:, None], found)


def sample(
    members: list[Member],
    scope: Scope,
    noise: Noise,
    mass: Float[Array, ""] | None = None,
    *,
    softmax: bool = True,
) -> Choices:
    """From all classes that are not barred or, given `mass`, from their nucleus.

    A class is in the nucleus if those that score higher hold less than `mass` of the probability.
    """
    layer = members[0].layer
    if isinstance(layer, CpuOutputLayer):
        keys, temperature = noise.keys.view(jnp.int32), noise.temperature
        return mixture.fused(
            members, 1, scope, softmax, keys=keys, temperature=temperature, mass=mass
        )
    layer.leave_to_xla("output-sampling full or nucleus")

    scores, log_probs = mixture.distribution(members, scope)
    lists = scope.shortlists
    ids = jnp.arange(scores.shape[1])[None] if lists is None else lists[scope.sentence]
    noisy = scores + noise.at(ids)
    column = noisy.argmax(axis=-1) if mass is None else _in_nucleus(scores, noisy, mass, scope.live)
    return mixture.at_columns(scores, log_probs, column[:, None], scope)


def _in_nucleus(
    scores: Float[Array, "rows columns"],
    noisy: Float[Array, "rows columns"],
    mass: Float[Array, ""],
    live: Bool[Array, " rows"],
) -> Int[Array, " rows"]:
    """Draws again while the class drawn is outside, which is seldom and so cheaper than a sort."""
    shares = jax.nn.softmax(scores)

    def above(column: Array) -> Array:
        return scores > jnp.take_along_axis(scores, column[:, None], axis=-1)

    def with_verdict(column: Array) -> tuple[Array, Array]:
        higher = above(column)
        before, rest = shares.sum(axis=-1, where=higher), shares.sum(axis=-1, where=~higher)
        return column, live & higher.any(axis=-1) & ((1 - mass) * before > mass * rest)

    def again(drawn: tuple[Array, Array]) -> tuple[Array, Array]:
        column, outside = drawn
        likelier = jnp.where(above(column), noisy, -jnp.inf).argmax(axis=-1)
        return with_verdict(jnp.where(outside, likelier, column))

    first = with_verdict(noisy.argmax(axis=-1))
    return jax.lax.while_loop(lambda drawn: drawn[1].any(), again, first)[0]
