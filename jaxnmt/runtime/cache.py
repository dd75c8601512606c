"""What is worth keeping between runs, under `$XDG_CACHE_HOME/jaxnmt`.

JAX's own compilation cache is a global setting, and still traces and lowers on every start. This
one holds finished programs. Whatever is wrong with it costs time and nothing else.
"""

import contextlib
import functools
import hashlib
import importlib.util
import logging
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable

from jaxnmt.errors import JaxnmtError
from jaxnmt.files import atomic_write
from jaxnmt.runtime.machine import identify

logger = logging.getLogger(__name__)

_MOST_ENTRIES = 1000
_TRACED_SOURCES = {
    "jaxnmt": ("model/**/*.py", "ops/*.py", "search/*.py", "runtime/*.py"),
    "cpu_kernels": ("*.py",),
    "pallas_kernels": ("**/*.py",),
}


def key(device: jax.Device, *parts: object) -> str:
    """A name for `parts`, by their `repr`, under this code on this hardware."""
    setting = (jax.__version__, jaxlib.__version__, os.environ.get("XLA_FLAGS"), _source_digest())
    return hashlib.sha256(repr((setting, identify(device), parts)).encode()).hexdigest()


def read(name: str) -> bytes | None:
    """The entry, if it is there and whole."""
    try:
        path = _directory() / name
        # Entries are code. Another user's could do anything.
        if hasattr(os, "getuid") and path.stat().st_uid not in (os.getuid(), 0):
            return None
        stored = path.read_bytes()
    except (OSError, RuntimeError):
        return None
    return stored[32:] if stored[:32] == _checksum(name, stored[32:]) else None


def write(name: str, content: bytes) -> None:
    try:
        directory = _directory()
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomic_write(directory / name) as file:
            file.write(_checksum(name, content) + content)
    except (OSError, RuntimeError, JaxnmtError) as error:
        logger.info("The next run will compile again: %s", error)
        return
    with contextlib.suppress(OSError):  # another process may be tidying too
        entries = sorted(directory.glob("?" * len(name)), key=lambda path: path.stat().st_mtime)
        for oldest in entries[:-_MOST_ENTRIES]:
            oldest.unlink()


def compiled(
    function: Callable[..., Any],
    static: tuple[Any, ...],
    args: tuple[Any, ...],
    device: jax.Device,
    tuning: dict[str, Any],
) -> jax.stages.Compiled:
    """`function(*static, *args)`, compiled for the shapes of `args`. Values are no part of it.

    `tuning` is compiler options that the program can do without.
    """
    leaves, structure = jax.tree.flatten(args)
    shapes = [(leaf.shape, leaf.dtype) for leaf in leaves]
    name = key(device, function.__qualname__, static, str(structure), shapes, tuning)
    if stored := read(name):
        try:
            code, inputs, outputs = pickle.loads(stored)
            return serialize_executable.deserialize_and_load(
                code, inputs, outputs, backend=device.client, execution_devices=[device]
            )
        except Exception as error:
            logger.info("Compiling again, as a cached program does not load: %s", error)

    logger.info("Compiling for a new shape of batch; later runs will not need to")
    with jax.default_device(device):
        lowered = jax.jit(functools.partial(function, *static)).lower(*args)
    try:
        program = lowered.compile(tuning)
    except jax.errors.JaxRuntimeError:  # XLA's options come and go; any other fault recurs
        program = lowered.compile()
    try:
        write(name, pickle.dumps(serialize_executable.serialize(program)))
    except Exception as error:
        logger.info("This program cannot be cached: %s", error)
    return program


def _directory() -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (home if home.is_absolute() else Path.home() / ".cache") / "jaxnmt"


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


@functools.cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for package, patterns in _TRACED_SOURCES.items():
        spec = importlib.util.find_spec(package)
        assert spec is not None and spec.origin is not None
        for pattern in patterns:
            for path in sorted(Path(spec.origin).parent.glob(pattern)):
                digest.update(path.read_bytes())
    return digest.hexdigest()
