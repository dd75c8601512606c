"""Dot-product attention with several heads (Vaswani et al. 2017, section 3.2).

Heads are consecutive blocks of columns.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from cpu_kernels import PackedMatrix
from cpu_kernels import multi_head as kernel
from jaxnmt.ops.feed_forward import Affine, Norm, feed_forward
from jaxnmt.ops.matmul import Matrix

_EXACT = jax.lax.Precision.HIGHEST  # or a GPU would round float32 inputs to TF32


Bias: TypeAlias = Float[Array, "heads distances"]
"""Added to the energies, by a key's position less the query's: from 1 - time to time - 1."""


@dataclasses.dataclass(frozen=True)
class Heads:
    count: int
    width: int  # of all together
    scaled: bool = True  # energies are divided by the root of one head's width

    @property
    def scale(self) -> float:
        return (self.width // self.count) ** -0.5 if self.scaled else 1.0

    def split(self, x: Float[Array, "*rows width"]) -> Float[Array, "*rows heads part"]:
        return x.reshape(*x.shape[:-1], self.count, -1)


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


def empty_slots(projections: Sequence[Matrix], count: int, heads: Heads) -> tuple[Slots, ...]:
    """Room for so many keys and values of each projection. They may hold anything at first."""
    shapes = [jax.ShapeDtypeStruct((count, 2 * heads.width), slot_dtype(x)) for x in projections]
    if any(isinstance(x, PackedMatrix) for x in projections):
        return tuple(map(CpuSlots, kernel.reserve(shapes)))
    return tuple(jnp.zeros(x.shape, x.dtype) for x in shapes)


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
    heads: Heads,
    bias: Bias | None = None,
    positions: Int[Array, " rows"] | None = None,
    *,
    pooled: bool = False,
) -> tuple[Float[Array, "rows width"], Float[Array, "rows time"]]:
    """What each row draws from its own sequence, and the weights of its first head.

    A row's query is its first columns. A `bias` needs the queries' `positions`. If `pooled`, the
    weights are the sum of the squares of all heads'.
    """
    width, time = heads.width, memory.addresses.shape[1]
    if isinstance(memory.slots, CpuSlots):
        operands = memory.slots.values, memory.addresses, memory.lengths, sequence, live
        settings: dict[str, Any] = {"width": width, "heads": heads.count, "scaled": heads.scaled}
        return kernel.attend(queries, *operands, bias, positions, pooled=pooled, **settings)

    addresses, lengths = memory.addresses[sequence], memory.lengths[sequence]
    visible = jnp.arange(time)[None] < jnp.maximum(lengths, 1)[:, None]
    # Other slots may hold anything, and a weight of zero would not silence a NaN.
    pairs = memory.slots[jnp.where(visible, addresses, addresses[:, :1]), -2 * width :]
    keys, values = map(heads.split, jnp.split(pairs.astype(jnp.float32), 2, axis=-1))
    # Not as matrix products, so that XLA fuses the gathering into the sums.
    energies = (keys * heads.split(queries[:, None, :width])).sum(axis=-1) * heads.scale
    if bias is not None:
        assert positions is not None
        energies += bias.T[_distances(positions, time)]
    weights = jax.nn.softmax(energies, axis=1, where=visible[..., None])
    attended = (weights[..., None] * values).sum(axis=1).reshape(-1, width)
    return attended, jnp.square(weights).sum(axis=-1) if pooled else weights[..., 0]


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
    x: Float[Array, "tokens inputs"],
    projection: Affine,
    before: Norm | None,
    mask: Bool[Array, "sentences time"],
    heads: Heads,
    bias: Bias | None = None,
    *,
    causal: bool,
) -> Float[Array, "tokens width"]:
    """Self-attention in whole sentences. projection(before(x)) is queries, keys and values."""
    if isinstance(projection.matrix, PackedMatrix) and not causal:
        operands = x, mask.sum(axis=1, dtype=jnp.int32), (projection.matrix, projection.bias)
        return kernel.attend_within(*operands, before, bias, heads=heads.count, scale=heads.scale)
    triples = feed_forward(x, [projection], mask.ravel(), before=before)
    queries, keys, values = jnp.split(triples.reshape(*mask.shape, -1), 3, axis=-1)
    visible = mask[:, None] & jnp.tri(mask.shape[1], dtype=bool)[None] if causal else mask[:, None]
    return attend_together(queries, keys, values, visible, heads, bias).reshape(mask.size, -1)


@jax.named_scope("attend")
def attend_together(
    queries: Float[Array, "sentences queries width"],
    keys: Float[Array, "sentences time width"],
    values: Float[Array, "sentences time width"],
    visible: Bool[Array, "#sentences #queries time"],
    heads: Heads,
    bias: Bias | None = None,
) -> Float[Array, "sentences queries width"]:
    """For all positions of whole sentences at once, as matrix products that have gradients."""
    q, k, v = map(heads.split, (queries, keys, values))
    energies = jnp.einsum("sqhd,sthd->shqt", q * heads.scale, k, precision=_EXACT)
    if bias is not None:
        energies += bias[None, :, _distances(jnp.arange(q.shape[1]), k.shape[1])]
    weights = jax.nn.softmax(jnp.where(visible[:, None], energies, jnp.finfo(energies.dtype).min))
    return jnp.einsum("shqt,sthd->sqhd", weights, v, precision=_EXACT).reshape(queries.shape)


def _distances(positions: Int[Array, " queries"], time: int) -> Int[Array, "queries {time}"]:
    """The column of a `Bias` for each query and key."""
    return jnp.arange(time)[None] - positions[:, None] + time - 1
