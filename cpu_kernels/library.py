"""Finding the compiled kernels, and choosing among their instruction sets."""

import contextlib
import ctypes
import dataclasses
import functools
import importlib.util
import os
import platform
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax

from cpu_kernels import instruction_sets

TARGET = "jaxnmt_kernel"
_VARIABLE = "JAXNMT_CPU_KERNELS"
_NOT_BUILT = "they were not built at install, which needs x86-64 or ARM64 and a C++ compiler"


class Unavailable(Exception):
    """Why the kernels cannot run here."""


class BadChoice(Unavailable):
    """The environment asks for an instruction set that cannot serve. No other should instead."""


@dataclasses.dataclass(frozen=True)
class Library:
    """The kernels for one instruction set."""

    name: str
    run: Callable[[Any], bytes | None]  # `jaxnmt_run` of src/binding/call.h

    @classmethod
    def open(cls, name: str, path: str | None = None) -> "Library":
        with _loading():
            run = ctypes.CDLL(path or _path(instruction_sets.module(name))).jaxnmt_run
        run.argtypes, run.restype = [ctypes.c_void_p], ctypes.c_char_p
        return cls(name, run)


_substitutes: list[Library] = []


@functools.cache
def load() -> Library:
    """The fastest kernels that this CPU runs, or those that the environment names."""
    library = Library.open(_choose())
    _binding().jaxnmt_set_runner(library.run)
    with _loading():
        jax.devices("cpu")  # once XLA has started, it checks a handler as it is registered
        handler = jax.ffi.pycapsule(_binding().jaxnmt_handler)
        jax.ffi.register_ffi_target(TARGET, handler, platform="cpu")
    return library


def in_use() -> Library:
    return _substitutes[-1] if _substitutes else load()


def instruction_set() -> str:
    """The name of the one in use. Packed weights suit no other."""
    return in_use().name


def has_fast_int16() -> bool:
    """NEON multiplies 16-bit numbers no faster than floats."""
    return instruction_sets.ALL[instruction_set()].machine == "x86_64"


def runnable() -> list[str]:
    """The instruction sets that were built and that this CPU runs, fastest first."""
    return [name for name in _supported() if _find(instruction_sets.module(name))]


@contextlib.contextmanager
def using(library: Library) -> Iterator[None]:
    """For tests: runs every kernel, even in programs already compiled, from another library."""
    load()
    _substitutes.append(library)
    _binding().jaxnmt_set_runner(library.run)
    try:
        yield
    finally:
        _substitutes.pop()
        _binding().jaxnmt_set_runner(in_use().run)


_lock = threading.Lock()
_running = 0


@contextlib.contextmanager
def share_threads(threads: int) -> Iterator[None]:
    """Marks a program as running. Programs that run at the same time divide `threads` evenly."""

    def count(change: int) -> None:
        global _running
        with _lock:
            _running += change
            _binding().jaxnmt_set_thread_limit(max(1, threads // max(1, _running)))

    count(+1)
    try:
        yield
    finally:
        count(-1)


def _choose() -> str:
    if sys.platform not in instruction_sets.SYSTEMS:
        system = platform.system() or sys.platform
        hint = "; WSL runs them" if system == "Windows" else ""
        raise Unavailable(f"they are only for Linux and macOS, and this is {system}{hint}")
    if forced := os.environ.get(_VARIABLE):
        usable = runnable() if _find("_binding") else []
        if forced in usable:
            return forced
        fault = "cannot run here" if forced in instruction_sets.ALL else "is no instruction set"
        choices = f"use {' or '.join(usable)}, or unset it" if usable else "unset it"
        raise BadChoice(f"{_VARIABLE} is {forced!r}, which {fault}; {choices}")
    if not _supported():
        x86 = "avx2" in instruction_sets.of_this_machine()
        raise Unavailable(f"this CPU lacks {'AVX2 and FMA' if x86 else 'NEON dot products'}")
    if not runnable():
        raise Unavailable(_NOT_BUILT)
    return runnable()[0]


def _supported() -> list[str]:
    runs = _binding().jaxnmt_cpu_runs
    runs.restype = ctypes.c_bool
    return [name for name in instruction_sets.of_this_machine() if runs(name.encode())]


@functools.cache
def _binding() -> ctypes.CDLL:
    with _loading():
        return ctypes.CDLL(_path("_binding"))


@contextlib.contextmanager
def _loading() -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError, AttributeError) as error:
        raise Unavailable(f"they do not load ({error}); reinstall jaxnmt") from error


def _find(module: str) -> str | None:
    spec = importlib.util.find_spec(f"{__package__}.{module}")
    return spec.origin if spec else None


def _path(module: str) -> str:
    if path := _find(module):
        return path
    raise Unavailable(_NOT_BUILT)
