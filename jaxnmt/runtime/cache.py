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
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable

import cpu_kernels
from jaxnmt.errors import JaxnmtError
from jaxnmt.files import atomic_write
from jaxnmt.runtime.machine import identify, xla_threads

logger = logging.getLogger(__name__)

_MOST_ENTRIES = 1000
_PACKAGES = ("jaxnmt", "cpu_kernels", "pallas_kernels")
# All our other code counts as part of a program, so that a new room cannot be forgotten.
_NEVER_TRACED = {
    *("cli", "config", "documents", "files", "formats"),
    *("loading", "passages", "pipeline", "text"),
}
# So do all of JAX's settings, but for those of its logs, its checks of types, its own cache and the
# choice of devices, and 64-bit mode, which is off whenever we compile.
_IDLE_SETTING = re.compile("_log_|_logging_|_dump_|_promotion|_cache|_platform|_device|_x64$")
_JAX_SETTINGS = sorted(name for name in jax.config.values if not _IDLE_SETTING.search(name))


def key(device: jax.Device, *parts: object) -> str:
    """A name for `parts`, by their `repr`, under this code on this hardware."""
    code = jax.__version__, jaxlib.__version__, _source_digest()
    values = jax.config.values
    settings = os.environ.get("XLA_FLAGS"), [(name, values[name]) for name in _JAX_SETTINGS]
    machine = identify(device), xla_threads(), _instruction_set()
    return hashlib.sha256(repr((code, settings, machine, parts)).encode()).hexdigest()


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


class Entry:
    """`function(*static, *args)`, as compiled for the shapes of `args`. Values are no part of it.

    `tuning` is compiler options that the program can do without.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        static: tuple[Any, ...],
        args: tuple[Any, ...],
        device: jax.Device,
        tuning: dict[str, Any],
    ) -> None:
        leaves, structure = jax.tree.flatten(args)
        shapes = [(leaf.shape, leaf.dtype) for leaf in leaves]
        self._name = key(device, function.__qualname__, static, str(structure), shapes, tuning)
        self._function = functools.partial(function, *static)
        self._args, self._device, self._tuning = args, device, tuning

    def load(self) -> jax.stages.Compiled | None:
        if not (stored := read(self._name)):
            return None
        try:
            code, inputs, outputs = pickle.loads(stored)
            return serialize_executable.deserialize_and_load(
                code, inputs, outputs, backend=self._device.client, execution_devices=[self._device]
            )
        except Exception as error:
            logger.info("Compiling again, as a cached program does not load: %s", error)
            return None

    def compile(self) -> jax.stages.Compiled:
        """Afresh, and for later runs too."""

        def function(*args: Any) -> Any:
            return self._function(*args)

        # What JAX's own cache hands back serialises without its code. It cannot know this name.
        function.__name__ = f"jaxnmt_{os.urandom(8).hex()}"
        logger.info("Compiling for a new shape of batch; later runs will not need to")
        with jax.default_device(self._device):
            lowered = jax.jit(function).lower(*self._args)
        program = _compiled(lowered, self._tuning)
        try:
            write(self._name, pickle.dumps(serialize_executable.serialize(program)))
        except Exception as error:
            logger.info("This program cannot be cached: %s", error)
        return program

    def drop(self) -> None:
        with contextlib.suppress(OSError, RuntimeError):
            (_directory() / self._name).unlink()


def _compiled(lowered: jax.stages.Lowered, tuning: dict[str, Any]) -> jax.stages.Compiled:
    """XLA's options come and go. One that has gone should not take the others with it."""
    try:
        return lowered.compile(tuning)
    except jax.errors.JaxRuntimeError as error:
        if not tuning:
            raise
        others = {name: value for name, value in tuning.items() if name not in str(error)}
    return _compiled(lowered, others if len(others) < len(tuning) else {})


def _directory() -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (home if home.is_absolute() else Path.home() / ".cache") / "jaxnmt"


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _instruction_set() -> str | None:
    try:
        return cpu_kernels.instruction_set()
    except cpu_kernels.Unavailable:
        return None


@functools.cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for package in _PACKAGES:
        spec = importlib.util.find_spec(package)
        assert spec is not None and spec.origin is not None
        root = Path(spec.origin).parent
        for path in sorted([*root.rglob("*.py"), *root.glob("*.so")]):
            if path.relative_to(root).parts[0] not in _NEVER_TRACED:
                digest.update(path.read_bytes())
    return digest.hexdigest()
