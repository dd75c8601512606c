"""AVX2 kernels behind `jax.ffi`: matrix products, attention and the fused output layer.

Every kernel takes a mask of live rows as a value, and computes no other row. Those for training
are in `differentiable`.
"""

from cpu_kernels import differentiable
from cpu_kernels.library import Unavailable, load, share_threads
from cpu_kernels.ops import (
    PackedMatrix,
    attend,
    best_classes,
    logits,
    matmul,
    pack_matrix,
    pack_screen,
)

__all__ = [
    "PackedMatrix",
    "Unavailable",
    "attend",
    "best_classes",
    "differentiable",
    "load",
    "logits",
    "matmul",
    "pack_matrix",
    "pack_screen",
    "share_threads",
]
