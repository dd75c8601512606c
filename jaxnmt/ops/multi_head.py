"""Scaled dot-product attention with several heads (Vaswani et al. 2017, section 3.2).

Heads are consecutive blocks of columns.
"""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from cpu_kernels import PackedMatrix
from cpu_kernels import multi_head as kernel
from jaxnmt.ops.matmul import Matrix

_EXACT = jax.lax.Precision.HIGHEST  # or a GPU would round float32 inputs to TF32


class CpuSlots(NamedTuple):
    """Slots that select the C++ kernels."""

    values: Float[Array, "slots columns"]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape


Slots: TypeAlias = Float[Array, "slots columns"] | CpuSlots
"""The last columns of each are a key and then a value."""


class Memory(NamedTuple):
    """Sequences of keys and values, whose members may lie anywhere and be shared."""

    slots: Slots
    addresses: Int[Array, "sequences time"]  # of slots
    lengths: Int[Array, " sequences"]


def slot_dtype(projection: Matrix) -> jax.typing.DTypeLike:
    """In which to keep the keys and values that it makes. Those of int8 need no more bits."""
    int8 = isinstance(projection, PackedMatrix) and projection.form == "int8"
    return jnp.bfloat16 if int8 else jnp.float32


def as_slots(pairs: Float[Array, "slots columns"], projection: Matrix) -> Slots:
    """Keys and values belong to the back end of the matrix that makes them."""
    return CpuSlots(pairs) if isinstance(projection, PackedMatrix) else pairs


def in_order(slots: Slots, mask: Bool[Array, "sentences time"]) -> Memory:
    """Of whole sentences, with a slot for each place in the mask."""
    addresses = jnp.arange(mask.size, dtype=jnp.int32).reshape(mask.shape)
    return Memory(slots, addresses, mask.sum(axis=1, dtype=jnp.int32))


@jax.named_scope("attend")
def attend(
    queries: Float[Array, "rows query_columns"],
    memory: Memory,
    sequence: Int[Array, " rows"],
    live: Bool[Array, " rows"],
    *,
    width: int,
    heads: int,
) -> tuple[Float[Array, "rows width"], Float[Array, "rows time"]]:
    """What each row draws from its own sequence, and the weights of its first head.

    A row's query is its first `width` columns.
    """
    if isinstance(memory.slots, CpuSlots):
        operands = memory.slots.values, memory.addresses, memory.lengths, sequence, live
        return kernel.attend(queries, *operands, width=width, heads=heads)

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
    slots: Slots, rows: Float[Array, "rows row_columns"], first_slot: Int[Array, ""]
) -> Slots:
    """Writes the last columns of each row into consecutive slots."""
    if not isinstance(slots, CpuSlots):
        return _overwrite(slots, rows, first_slot)
    # XLA would convert all the slots from bfloat16, and back.
    write = kernel.remember if slots.values.dtype == jnp.bfloat16 else _overwrite
    return CpuSlots(write(slots.values, rows, first_slot))


def _overwrite(
    slots: Float[Array, "slots columns"],
    rows: Float[Array, "rows row_columns"],
    first_slot: Int[Array, ""],
) -> Float[Array, "slots columns"]:
    pairs = rows[:, -slots.shape[1] :].astype(slots.dtype)
    return jax.lax.dynamic_update_slice_in_dim(slots, pairs, first_slot, axis=0)


def attend_within(
    triples: Slots, mask: Bool[Array, "sentences time"], *, heads: int, causal: bool
) -> Float[Array, "tokens width"]:
    """Self-attention in whole sentences. Each token's slot starts with its query."""
    sentences, time = mask.shape
    if isinstance(triples, CpuSlots) and not causal:  # that kernel skips padding
        operands = in_order(triples, mask), jnp.repeat(jnp.arange(sentences), time), mask.ravel()
        return attend(triples.values, *operands, width=triples.shape[1] // 3, heads=heads)[0]
    visible = mask[:, None] & jnp.tri(time, dtype=bool)[None] if causal else mask[:, None]
    rows = triples.values if isinstance(triples, CpuSlots) else triples
    queries, keys, values = jnp.split(rows.reshape(sentences, time, -1), 3, axis=-1)
    return attend_together(queries, keys, values, visible, heads=heads).reshape(mask.size, -1)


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
