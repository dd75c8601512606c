"""Matrix products."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float


def matmul(x, kernel, bias=None, live=None):
    y = jnp.matmul(
        x.astype(kernel.dtype),
        kernel,
        precision=jax.lax.Precision.HIGHEST,
        preferred_element_type=jnp.float32,
    )
    return y if bias is None else y + jnp.broadcast_to(bias, y.shape)
