"""Calling a kernel by its name: from a JAX program, or at once on NumPy arrays."""

import ctypes
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt8

from cpu_kernels import library
from cpu_kernels.arena import Arena, aligned_zeros

# As in src/binding/call.h.
_TYPES = {"bool": 1, "int8": 2, "int32": 4, "int64": 5, "uint8": 6, "float32": 11, "bfloat16": 16}


class _Array(ctypes.Structure):
    _fields_ = (
        ("data", ctypes.c_void_p),
        ("type", ctypes.c_int64),
        ("rank", ctypes.c_int64),
        ("shape", ctypes.POINTER(ctypes.c_int64)),
    )


class _Call(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("name_size", ctypes.c_int64),
        ("arrays", ctypes.POINTER(_Array)),
        ("operands", ctypes.c_int64),
        ("results", ctypes.c_int64),
        ("settings", ctypes.POINTER(ctypes.c_double)),
        ("setting_count", ctypes.c_int64),
        ("threads", ctypes.c_void_p),
    )


def call(
    kernel: str, results: Any, *operands: Any, settings: Sequence[float] = (), **options: Any
) -> Any:
    """Arrays with the shapes of `results`. The `options` are those of `jax.ffi.ffi_call`."""
    library.load()
    function = jax.ffi.ffi_call(library.TARGET, results, **options)
    return function(*operands, kernel=kernel, settings=np.array(settings, np.float64))


def call_on_host(
    kernel: str, results: Sequence[np.ndarray], *operands: np.ndarray, settings: Sequence[float]
) -> None:
    """Fills `results`, on this thread and without the interpreter's lock."""
    given = [*(np.asarray(x, order="C") for x in operands), *results]
    arrays = [
        _Array(x.ctypes.data, _TYPES[x.dtype.name], x.ndim, (ctypes.c_int64 * x.ndim)(*x.shape))
        for x in given
    ]
    request = _Call(
        *(kernel.encode(), len(kernel)),
        *((_Array * len(arrays))(*arrays), len(operands), len(results)),
        *((ctypes.c_double * len(settings))(*settings), len(settings)),
    )
    if error := library.in_use().run(ctypes.byref(request)):
        kind = MemoryError if error == b"Out of memory" else ValueError
        raise kind(f"{kernel}: {error.decode()}")


def packing_space(
    kernel: str, *settings: float, arena: Arena | None = None
) -> UInt8[np.ndarray, " bytes"]:
    """As many zeros as `kernel` says."""
    size = np.zeros(1, np.int64)
    call_on_host(kernel, [size], settings=settings)
    return (arena.zeros if arena else aligned_zeros)(size.item())


def floats(*shape: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, jnp.float32)


def or_empty(x: Array | None, dtype: jax.typing.DTypeLike, rank: int) -> Array | np.ndarray:
    """How an optional operand is passed."""
    return np.zeros((0,) * rank, dtype) if x is None else x
