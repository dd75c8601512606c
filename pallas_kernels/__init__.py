"""Bias, softmax and k-best fused into one GPU kernel (Hoang et al. 2018, section 2.2).

Compiled and interpreted, but not yet run on a GPU: see docs/gpu.md.
"""

from pallas_kernels.api import (
    MAX_K,
    Lowering,
    argmax,
    lowerings,
    projected_argmax,
    projected_top_k,
    top_k,
)

__all__ = [
    "MAX_K",
    "Lowering",
    "argmax",
    "lowerings",
    "projected_argmax",
    "projected_top_k",
    "top_k",
]
