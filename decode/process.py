"""What only a program, and never a library, may do to its process."""

import contextlib
import gc
import logging
import os
import signal
import sys
from typing import TYPE_CHECKING, NoReturn

if TYPE_CHECKING:
    from jaxnmt.config.merging import Settings
    from jaxnmt.loading.models import LoadedModels


def start() -> None:
    """Call before NumPy is imported."""
    # Reading a config imports NumPy, so cpu-threads is not known yet. One thread is within any
    # limit, and enough: no model runs on BLAS.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ[name] = "1"
    # Importing JAX makes a great many objects and no garbage.
    gc.disable()
    # Ctrl-C ends us at once, even inside an import or a compiler.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    logging.getLogger().addHandler(logging.NullHandler())  # keeps other libraries' logs away


def limit_threads(cpu_threads: int) -> None:
    """Sizes XLA's thread pool and malloc's heaps, unless JAX has started already."""
    from jaxnmt.runtime import machine, memory

    if "jax" in sys.modules:
        return
    threads = min(cpu_threads or machine.xla_threads(), machine.cores())
    os.environ["PJRT_NPROC"] = str(threads)
    memory.limit_arenas(max(1, threads // 2))
    if cpu_threads:
        os.environ["JAX_PLATFORMS"] = "cpu"  # and no GPU's memory is claimed


def load(settings: "Settings") -> "LoadedModels":
    from jaxnmt.loading.models import load_models

    # The thread that reads the model needs the interpreter often, and only for moments.
    sys.setswitchinterval(0.00002)
    loaded = load_models(settings)
    settle()
    return loaded


def settle() -> None:
    """From starting up to translating."""
    from jaxnmt.runtime import memory

    # A lane whose batch has ended should not wait long for a thread that is tracing or planning.
    sys.setswitchinterval(0.001)
    collect_garbage()
    memory.keep_freed()


def collect_garbage() -> None:
    """From now on, if `start` turned that off. All that exists by now is never looked at again."""
    if not gc.isenabled():
        gc.freeze()
        gc.set_threshold(100_000)
        gc.enable()


def leave(status: int) -> NoReturn:
    """Exits without tearing JAX down, or waiting for a batch or a reader that nobody needs."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with contextlib.suppress(OSError):
            stream.flush()
    os._exit(status)
