"""How the vocabulary is divided among a kernel's programs, and what each program leaves."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.experimental import pallas as pl
from jaxtyping import Array, Bool, Float32, Int8, Int32

from pallas_kernels.running import Summary

Ref = Any  # a kernel's view of an array in device or shared memory

THREADS = 128  # per program: four warps, which Mosaic GPU calls a warpgroup
_PROGRAMS = 1024  # about eight for each of an A100's 108 or an H100's 132 multiprocessors


class Plan(NamedTuple):
    tile: int  # classes loaded at once: a power of two
    tiles: int
    tiles_per_shard: int
    shards: int

    @classmethod
    def of(cls, row_blocks: int, classes: int, widest_tile: int = 16 * THREADS) -> "Plan":
        """Few rows get many narrow shards, to fill the device; many rows get few wide ones."""
        wanted = pl.cdiv(_PROGRAMS, row_blocks)
        tile = min(max(pl.next_power_of_2(pl.cdiv(classes, wanted)), THREADS), widest_tile)
        tiles = pl.cdiv(classes, tile)
        tiles_per_shard = pl.cdiv(tiles, wanted)
        return cls(tile, tiles, tiles_per_shard, pl.cdiv(tiles, tiles_per_shard))

    def locate(self, program: Int32[Array, ""]) -> tuple[Int32[Array, ""], Int32[Array, ""]]:
        """A program's row block and shard. Grids are flat: only one axis may exceed 65,535."""
        shards = jnp.int32(self.shards)
        return jax.lax.div(program, shards), jax.lax.rem(program, shards)

    def span(self, shard: Int32[Array, ""]) -> tuple[Int32[Array, ""], Int32[Array, ""]]:
        """A shard's first tile, and the one after its last."""
        first = shard * self.tiles_per_shard
        return first, jnp.minimum(first + self.tiles_per_shard, self.tiles)

    def fill_tiles(
        self, bias: Float32[Array, " classes"], banned: Bool[Array, " classes"]
    ) -> tuple[Float32[Array, " padded"], Int8[Array, " padded"]]:
        """Pads the two vectors so that classes past the vocabulary's end score -inf."""
        spare = (0, self.tiles * self.tile - len(bias))
        return jnp.pad(bias, spare, constant_values=-jnp.inf), jnp.pad(banned, spare).astype("int8")

    def outputs(self, rows: int, k: int, softmax: bool) -> list[jax.ShapeDtypeStruct]:
        """The fields of `Shards`."""
        fields = [(k, "float32"), (k, "int32"), *([(2, "float32")] if softmax else [])]
        return [jax.ShapeDtypeStruct((rows, self.shards, n), dtype) for n, dtype in fields]


def store(summary: Summary, outputs: Sequence[Ref], rows: Any, shard: Int32[Array, ""]) -> None:
    """Writes one shard's summary of a row, or of a slice of rows, to `Plan.outputs`."""
    for values, output in zip(summary, outputs, strict=False):
        for place, value in enumerate(values):
            output[rows, shard, place] = value
