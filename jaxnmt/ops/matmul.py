"""Matrix products, in whichever form the weights were prepared."""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

import cpu_kernels


class CpuMatrix(NamedTuple):
    """A matrix that selects the C++ kernel with gradients."""

    values: Float[Array, "inputs outputs"]


Matrix: TypeAlias = Float[Array, "inputs outputs"] | cpu_kernels.PackedMatrix | CpuMatrix


def matmul(
    x: Float[Array, "*rows inputs"],
    matrix: Matrix,
    bias: Float[Array, " outputs"] | None = None,
    live: Bool[Array, "*rows"] | None = None,
) -> Float[Array, "*rows outputs"]:
    """x @ matrix + bias, summed in float32. Rows that are not `live` may be skipped."""
    if isinstance(matrix, cpu_kernels.PackedMatrix | CpuMatrix):
        rows = x.reshape(-1, x.shape[-1])
        live = jnp.ones(len(rows), bool) if live is None else live.ravel()
        if isinstance(matrix, CpuMatrix):
            bias = jnp.zeros(matrix.values.shape[1]) if bias is None else bias
            y = cpu_kernels.differentiable.dense(rows, matrix.values, bias, live)
        else:
            y = cpu_kernels.matmul(rows, matrix, bias, live)
        return y.reshape(*x.shape[:-1], -1)

    # HIGHEST, or a GPU would round float32 inputs to TF32.
    y = jnp.matmul(
        x.astype(matrix.dtype),
        matrix,
        precision=jax.lax.Precision.HIGHEST if matrix.dtype == jnp.float32 else None,
        preferred_element_type=jnp.float32,
    )
    return y if bias is None else y + jnp.broadcast_to(bias, y.shape)
