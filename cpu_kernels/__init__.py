"""C++ kernels behind `jax.ffi`: matrix products, attention and the fused output layer.

Every kernel takes a mask of live rows as a value, and computes no other row. Those for training
are in `differentiable`. docs/precision.md says how they are built, tested and added.
"""

from cpu_kernels import differentiable, recurrent
from cpu_kernels.arena import Arena
from cpu_kernels.library import (
    BadChoice,
    Unavailable,
    has_fast_int16,
    instruction_set,
    load,
    share_threads,
)
from cpu_kernels.output import best_classes, pack_screen
from cpu_kernels.products import (
    Form,
    PackedMatrix,
    feed_forward,
    matmul,
    pack_matrix,
)
from cpu_kernels.recurrent import attend

__all__ = [
    "Arena",
    "BadChoice",
    "Form",
    "PackedMatrix",
    "Unavailable",
    "attend",
    "best_classes",
    "differentiable",
    "feed_forward",
    "has_fast_int16",
    "instruction_set",
    "load",
    "matmul",
    "pack_matrix",
    "pack_screen",
    "recurrent",
    "share_threads",
]
