"""Finding and loading the compiled kernels."""

import contextlib
import ctypes
import functools
import importlib.util
import threading
from collections.abc import Iterator

import jax

_HANDLERS = (
    *("matmul_float32", "matmul_int8", "attend", "best_classes", "logits"),
    *("dense", "dense_gradients", "attend_gradients", "partition", "partition_gradients"),
)


class Unavailable(Exception):
    """Why the kernels cannot run here."""


@functools.cache
def load() -> ctypes.CDLL:
    """The library, with its handlers registered with XLA."""
    try:
        probe = ctypes.CDLL(_path("_probe")).jaxnmt_cpu_is_supported
        probe.restype = ctypes.c_bool
        if not probe():
            raise Unavailable("this CPU lacks AVX2 and FMA")
        library = ctypes.CDLL(_path("_kernels"))
        jax.devices("cpu")  # once XLA has started, it checks each handler as it is registered
        for name in _HANDLERS:
            handler = jax.ffi.pycapsule(getattr(library, f"jaxnmt_{name}"))
            jax.ffi.register_ffi_target(f"jaxnmt_{name}", handler, platform="cpu")
    except (OSError, RuntimeError, AttributeError) as error:
        raise Unavailable(f"they do not load ({error}); reinstall jaxnmt") from error

    size, flag, pointer = ctypes.c_int64, ctypes.c_bool, ctypes.c_void_p
    for name, arguments, result in (
        ("matrix_panel_bytes", [size, flag], size),
        ("pack_matrix", [pointer, size, size, flag, pointer], None),
        ("screen_bytes", [size, size, flag], size),
        ("pack_screen", [pointer, pointer, size, size, flag, pointer], None),
        ("set_thread_limit", [ctypes.c_int], None),
    ):
        function = getattr(library, f"jaxnmt_{name}")
        function.argtypes, function.restype = arguments, result
    return library


_lock = threading.Lock()
_running = 0


@contextlib.contextmanager
def share_threads(threads: int) -> Iterator[None]:
    """Marks a program as running. Programs that run at the same time divide `threads` evenly."""

    def count(change: int) -> None:
        global _running
        with _lock:
            _running += change
            load().jaxnmt_set_thread_limit(max(1, threads // max(1, _running)))

    count(+1)
    try:
        yield
    finally:
        count(-1)


def _path(name: str) -> str:
    spec = importlib.util.find_spec(f"{__package__}.{name}")
    if spec is None or spec.origin is None:
        raise Unavailable("they were not built at install, which needs x86-64 and a C++ compiler")
    return spec.origin
