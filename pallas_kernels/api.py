"""The kernel's entry points.

Banned classes count in the softmax's denominator but are never chosen. Results are best first,
ties to the lowest id. A slot for which no class of finite score is left has log-probability -inf
and id 0. Logits or table are float32, float16 or bfloat16; all sums are float32.
"""

import importlib
import importlib.util
from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Float32, Int32

from pallas_kernels.running import Shards, reduce_argmax, reduce_top_k

Lowering = Literal["mosaic", "triton"]

MAX_K = 16  # the k-best list lives in registers


def lowerings(compute_capability: str) -> list[Lowering]:
    """Those that serve an NVIDIA card such as "8.6" on the installed JAX, best first."""
    if not compute_capability[:1].isdigit():  # an AMD card, such as "gfx90a"
        return []
    major = int(compute_capability.partition(".")[0])
    found: list[Lowering] = []
    if major >= (8 if jax.__version_info__ >= (0, 12) else 9):
        found.append("mosaic")
    if major >= 8 and importlib.util.find_spec("jax.experimental.pallas.triton"):  # deprecated
        found.append("triton")
    return found


@partial(jax.jit, static_argnames=("k", "lowering", "interpret"))
def top_k(
    logits: Float[Array, "rows classes"],
    bias: Float32[Array, " classes"],
    banned: Bool[Array, " classes"],
    k: int,
    *,
    lowering: Lowering,
    interpret: bool = False,
) -> tuple[Float32[Array, "rows k"], Int32[Array, "rows k"]]:
    """The k best of log_softmax(logits + bias), and their ids (Algorithms 4 and 6)."""
    return reduce_top_k(_scan(lowering, (logits, bias, banned), k, True, interpret))


@partial(jax.jit, static_argnames=("lowering", "interpret"))
def argmax(
    logits: Float[Array, "rows classes"],
    bias: Float32[Array, " classes"],
    banned: Bool[Array, " classes"],
    *,
    lowering: Lowering,
    interpret: bool = False,
) -> Int32[Array, " rows"]:
    """The best id alone, which needs no softmax (Algorithms 5 and 6)."""
    return reduce_argmax(_scan(lowering, (logits, bias, banned), 1, False, interpret))


@partial(jax.jit, static_argnames=("k", "interpret"))
def projected_top_k(
    states: Float[Array, "rows width"],
    table: Float[Array, "classes width"],
    bias: Float32[Array, " classes"],
    banned: Bool[Array, " classes"],
    k: int,
    *,
    interpret: bool = False,
) -> tuple[Float32[Array, "rows k"], Int32[Array, "rows k"]]:
    """`top_k` of states @ table.T, multiplied in the table's type and never stored. Triton."""
    return reduce_top_k(_scan("projection", (states, table, bias, banned), k, True, interpret))


@partial(jax.jit, static_argnames="interpret")
def projected_argmax(
    states: Float[Array, "rows width"],
    table: Float[Array, "classes width"],
    bias: Float32[Array, " classes"],
    banned: Bool[Array, " classes"],
    *,
    interpret: bool = False,
) -> Int32[Array, " rows"]:
    """`argmax` of states @ table.T, multiplied in the table's type and never stored. Triton."""
    return reduce_argmax(_scan("projection", (states, table, bias, banned), 1, False, interpret))


def _scan(
    module: str, operands: tuple[Array, ...], k: int, softmax: bool, interpret: bool
) -> Shards:
    if not 1 <= k <= MAX_K:
        raise ValueError(f"the kernel keeps the best 1 to {MAX_K} classes, not {k}")
    # A kernel checks no bounds: it would read past the end of an array that is too short.
    match [operand.shape for operand in operands]:
        case [(rows, classes), bias, banned] if bias == banned == (classes,):
            pass
        case [(rows, width), table, bias, banned] if table == (*bias, width) and bias == banned:
            pass
        case shapes:
            raise ValueError(f"these shapes do not fit together: {shapes}")
    if not rows:  # CUDA refuses an empty grid.
        return Shards(*(jnp.zeros((rows, 1, n), t) for n, t in [(k, "f4"), (k, "i4"), (2, "f4")]))
    # Imported late: each lowering is slow to import, and JAX may lack either.
    kernel = importlib.import_module(f"pallas_kernels.{module}")
    return kernel.scan_shards(*operands, k=k, softmax=softmax, interpret=interpret)
