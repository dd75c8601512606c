"""Matrices that stay in the eight bits that their file has them in. Imports no JAX."""

from typing import Any, NamedTuple, TypeAlias

from jaxtyping import Float, Float32, Int, Int8


class Quantised(NamedTuple):
    """Stands for `integers * steps` in float32, in a quarter of the memory."""

    integers: Int8[Any, "rows columns"]
    steps: Float32[Any, " columns"]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.integers.shape


Table: TypeAlias = Float[Any, "rows columns"] | Quantised


def as_floats(x: Float[Any, "..."] | Quantised) -> Float[Any, "..."]:
    return x.integers * x.steps[None] if isinstance(x, Quantised) else x


def look_up(table: Table, ids: Int[Any, "*ids"]) -> Float[Any, "*ids columns"]:
    if isinstance(table, Quantised):
        return table.integers[ids] * table.steps.reshape(*(1,) * ids.ndim, -1)
    if table.dtype.name == "bfloat16":  # on a CPU, XLA would convert the whole table first
        return table.view("uint16")[ids].view(table.dtype)
    return table[ids]
