"""Scaled dot-product attention with several heads (Vaswani et al. 2017, section 3.2).

Heads are consecutive blocks of columns.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from cpu_kernels import multi_head as kernel

_EXACT = jax.lax.Precision.HIGHEST  # or a GPU would round float32 inputs to TF32


class Memory(NamedTuple):
    """Sequences of keys and values, whose members may lie anywhere and be shared."""

    slots: Float[Array, "slots columns"]  # the last columns are a key and then a value
    addresses: Int[Array, "sequences time"]  # of slots
    lengths: Int[Array, " sequences"]


@jax.named_scope("attend")
def attend(
    queries: Float[Array, "rows query_columns"],
    memory: Memory,
    sequence: Int[Array, " rows"],
    live: Bool[Array, " rows"],
    *,
    width: int,
    heads: int,
    native: bool = False,
) -> tuple[Float[Array, "rows width"], Float[Array, "rows time"]]:
    """What each row draws from its own sequence, and the weights of its first head.

    A row's query is its first `width` columns. `native` selects the C++ kernel.
    """
    if native:
        return kernel.attend(queries, *memory, sequence, live, width=width, heads=heads)

    addresses, lengths = memory.addresses[sequence], memory.lengths[sequence]
    visible = jnp.arange(addresses.shape[1])[None] < jnp.maximum(lengths, 1)[:, None]
    # Other slots may hold anything, and a weight of zero would not silence a NaN.
    pairs = memory.slots[jnp.where(visible, addresses, addresses[:, :1]), -2 * width :]
    keys, values = (_split(x, heads) for x in jnp.split(pairs.astype(jnp.float32), 2, axis=-1))
    # Not as matrix products, so that XLA fuses the gathering into the sums.
    energies = (keys * _split(queries[:, None, :width], heads)).sum(axis=-1)
    weights = jax.nn.softmax(energies * (width // heads) ** -0.5, axis=1, where=visible[..., None])
    return (weights[..., None] * values).sum(axis=1).reshape(-1, width), weights[..., 0]


def remember(
    slots: Float[Array, "slots columns"],
    rows: Float[Array, "rows row_columns"],
    first_slot: Int[Array, ""],
    *,
    native: bool = False,
) -> Float[Array, "slots columns"]:
    """Writes the last columns of each row into consecutive slots."""
    if native and slots.dtype == jnp.bfloat16:  # XLA would convert all the slots, there and back
        return kernel.remember(slots, rows, first_slot)
    pairs = rows[:, -slots.shape[1] :].astype(slots.dtype)
    return jax.lax.dynamic_update_slice_in_dim(slots, pairs, first_slot, axis=0)


@jax.named_scope("attend")
def attend_together(
    queries: Float[Array, "sentences queries width"],
    keys: Float[Array, "sentences time width"],
    values: Float[Array, "sentences time width"],
    visible: Bool[Array, "#sentences #queries time"],
    *,
    heads: int,
) -> Float[Array, "sentences queries width"]:
    """For all positions of whole sentences at once, as matrix products that have gradients."""
    q, k, v = (_split(x, heads) for x in (queries, keys, values))
    energies = jnp.einsum("sqhd,sthd->shqt", q * q.shape[-1] ** -0.5, k, precision=_EXACT)
    weights = jax.nn.softmax(jnp.where(visible[:, None], energies, jnp.finfo(energies.dtype).min))
    return jnp.einsum("shqt,sthd->sqhd", weights, v, precision=_EXACT).reshape(queries.shape)


def _split(x: Float[Array, "*rows width"], heads: int) -> Float[Array, "*rows heads part"]:
    return x.reshape(*x.shape[:-1], heads, -1)
