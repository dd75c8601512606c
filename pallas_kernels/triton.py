"""The kernel for Pallas's Triton lowering: one program scans one shard of one row."""

import jax.numpy as jnp
from jax.experimental import pallas as pl
from jax.experimental.pallas import triton as pltriton
from jaxtyping import Array, Bool, Float, Float32, Int32

from pallas_kernels.running import Shards, Tile, scan
from pallas_kernels.sharding import THREADS, Plan, Ref, store


def scan_shards(
    logits: Float[Array, "rows classes"],
    bias: Float32[Array, " classes"],
    banned: Bool[Array, " classes"],
    *,
    k: int,
    softmax: bool,
    interpret: bool,
) -> Shards:
    rows, classes = logits.shape
    plan = Plan.of(rows, classes)

    def scan_logits(logits: Ref, bias: Ref, banned: Ref, *outputs: Ref) -> None:
        row, shard = plan.locate(pl.program_id(0))

        def load(index: Int32[Array, ""]) -> Tile:
            here = pl.ds(index * plan.tile, plan.tile)
            ids = here.start + jnp.arange(plan.tile, dtype=jnp.int32)
            values = pltriton.load(logits.at[row, ids], mask=ids < classes, other=0.0)
            return Tile(values.astype(jnp.float32) + bias[here], banned[here] != 0, ids)

        store(scan(load, *plan.span(shard), rows=(), k=k, softmax=softmax), outputs, row, shard)

    kernel = pl.pallas_call(
        scan_logits,
        out_shape=plan.outputs(rows, k, softmax),
        grid=(rows * plan.shards,),
        compiler_params=pltriton.CompilerParams(num_warps=THREADS // 32, num_stages=1),
        interpret=interpret,
    )
    return Shards(*kernel(logits, *plan.fill_tiles(bias, banned)))
