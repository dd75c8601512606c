"""The kernel for Pallas's Mosaic GPU lowering: one warpgroup scans one shard of one row."""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jax.experimental import pallas as pl
from jax.experimental.pallas import mosaic_gpu as plgpu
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
    whole_tiles, ragged = divmod(classes, plan.tile)

    def spread(values: Array) -> Array:
        """Deals values to threads singly: a wider load needs an alignment that rows may lack."""
        if interpret:  # The interpreter has no threads, and before JAX 0.11 no layouts.
            return values
        return plgpu.layout_cast(values, plgpu.Layout.WG_STRIDED(values.shape, vec_size=1))

    def iota(size: int) -> Int32[Array, " size"]:
        return spread(lax.iota(jnp.int32, size))

    def load_ragged(logits: Ref, row: Int32[Array, ""], staging: Ref) -> Float32[Array, " tile"]:
        """Mosaic has no masked load, so the last tile is put together in shared memory."""
        start, singles = whole_tiles * plan.tile, ragged % THREADS
        bulk = ragged - singles
        staging[...] = spread(jnp.zeros(plan.tile, jnp.float32))
        if bulk:
            staging[:bulk] = spread(logits[row, pl.ds(start, bulk)]).astype(jnp.float32)
        if singles:
            threads = iota(THREADS)

            def take(i: Int32[Array, ""], taken: Array) -> Array:
                value = logits[row, start + bulk + i].astype(jnp.float32)
                return jnp.where(threads == i, value, taken)

            nothing = spread(jnp.zeros(THREADS, jnp.float32))
            staging[pl.ds(bulk, THREADS)] = lax.fori_loop(0, singles, take, nothing)
        return spread(staging[...])

    def scan_logits(logits: Ref, bias: Ref, banned: Ref, *outputs: Ref, staging: Ref) -> None:
        row, shard = plan.locate(lax.axis_index("program"))

        def load(index: Int32[Array, ""]) -> Tile:
            here = pl.ds(index * plan.tile, plan.tile)

            def whole() -> Float32[Array, " tile"]:
                return spread(logits[row, here]).astype(jnp.float32)

            def last() -> Float32[Array, " tile"]:
                return load_ragged(logits, row, staging)

            if whole_tiles and ragged:
                values = lax.cond(index < whole_tiles, whole, last)
            else:
                values = last() if ragged else whole()
            return Tile(
                values + spread(bias[here]), spread(banned[here]) != 0, here.start + iota(plan.tile)
            )

        store(scan(load, *plan.span(shard), rows=(), k=k, softmax=softmax), outputs, row, shard)

    kernel = plgpu.kernel(
        scan_logits,
        out_type=plan.outputs(rows, k, softmax),
        scratch_types={"staging": plgpu.SMEM((plan.tile,), jnp.float32)},
        grid=(rows * plan.shards,),
        grid_names=("program",),
        compiler_params=plgpu.CompilerParams(),
        interpret=_interpreter() if interpret else None,
    )
    return Shards(*kernel(logits, *plan.fill_tiles(bias, banned)))


def _interpreter() -> Any:
    # JAX does not export its GPU interpreter yet.
    from jax._src.pallas.mosaic_gpu.interpret.params import InterpretGPUParams

    return InterpretGPUParams()
