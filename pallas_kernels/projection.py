"""The kernel with the projection fused in too, so that no logit reaches device memory.

One Triton program multiplies a block of rows by one shard of the table, a tile at a time, and
summarises each tile of logits while it is in registers.
"""

import jax.numpy as jnp
from jax import lax
from jax.experimental import pallas as pl
from jax.experimental.pallas import triton as pltriton
from jaxtyping import Array, Bool, Float, Float32, Int32

from pallas_kernels.running import Shards, Tile, scan
from pallas_kernels.sharding import Plan, Ref, store

# Larger blocks leave too few registers for the k-best lists, and spill.
_ROWS, _CLASSES, _WARPS = 32, 64, 8
_SLAB_BYTES = 64  # of each row, multiplied at a time


def scan_shards(
    states: Float[Array, "rows width"],
    table: Float[Array, "classes width"],
    bias: Float32[Array, " classes"],
    banned: Bool[Array, " classes"],
    *,
    k: int,
    softmax: bool,
    interpret: bool,
) -> Shards:
    rows, (classes, width) = len(states), table.shape
    depth = _SLAB_BYTES // table.dtype.itemsize
    blocks, slabs = pl.cdiv(rows, _ROWS), pl.cdiv(width, depth)
    plan = Plan.of(blocks, classes, widest_tile=_CLASSES)
    # Only float32 has a choice of precision: the default would be TF32.
    precision = lax.Precision.HIGHEST if table.dtype == jnp.float32 else None

    def scan_products(states: Ref, table: Ref, bias: Ref, banned: Ref, *outputs: Ref) -> None:
        block, shard = plan.locate(pl.program_id(0))
        my_rows = pl.ds(block * _ROWS, _ROWS)

        def load(index: Int32[Array, ""]) -> Tile:
            here = pl.ds(index * plan.tile, plan.tile)
            ids = here.start + lax.broadcasted_iota(jnp.int32, (1, plan.tile), 1)

            def add_slab(slab: Int32[Array, ""], logits: Array) -> Array:
                inner = pl.ds(slab * depth, depth)
                depths = inner.start + lax.broadcasted_iota(jnp.int32, (depth, 1), 0)
                real = (depths < width) & (ids < classes)
                part = pltriton.load(table.at[ids, depths], mask=real, other=0.0)
                return logits + jnp.dot(
                    states[my_rows, inner],
                    part,
                    precision=precision,
                    preferred_element_type=jnp.float32,
                )

            logits = lax.fori_loop(0, slabs, add_slab, jnp.zeros((_ROWS, plan.tile), jnp.float32))
            return Tile(logits + bias[here][None], banned[here][None] != 0, ids)

        summary = scan(load, *plan.span(shard), rows=(_ROWS,), k=k, softmax=softmax)
        store(summary, outputs, my_rows, shard)

    kernel = pl.pallas_call(
        scan_products,
        out_shape=plan.outputs(blocks * _ROWS, k, softmax),
        grid=(blocks * plan.shards,),
        compiler_params=pltriton.CompilerParams(num_warps=_WARPS, num_stages=2),
        interpret=interpret,
    )
    spare = ((0, blocks * _ROWS - rows), (0, slabs * depth - width))
    padded = jnp.pad(states.astype(table.dtype), spare)
    outputs = kernel(padded, table, *plan.fill_tiles(bias, banned))
    return Shards(*(output[:rows] for output in outputs))
