"""Running out of memory, and handing back what is free."""

import contextlib
import ctypes
import platform
import re
import sys
from collections.abc import Iterator

from jaxnmt.errors import OutOfMemory

# From glibc's malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -3, -4, -8
_SIGNS = re.compile("RESOURCE_EXHAUSTED|out of memory|bad_alloc|can't start new thread", re.I)


@contextlib.contextmanager
def reported() -> Iterator[None]:
    """Turns XLA's, NumPy's and Python's ways of running out into one."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, MemoryError) or _SIGNS.search(str(error)):
            raise OutOfMemory from error
        raise


def give_back() -> None:
    """glibc keeps what a thread has freed for that thread, though its work may be over."""
    _call_glibc("malloc_trim", 0)


def limit_arenas(count: int) -> None:
    """Makes threads share their heaps, so that one reuses what another has freed."""
    _call_glibc("mallopt", _M_ARENA_MAX, count)


def keep_freed(*, any_size: bool = False) -> None:
    """XLA allocates its scratch space anew for each run, and glibc would unmap it each time.

    Blocks over 32 MB are kept only with `any_size`, as they leave large holes unless all are alike.
    """
    if any_size:
        _call_glibc("mallopt", _M_MMAP_MAX, 0)
        limit_arenas(1)  # the arenas of other threads map large blocks regardless
    _call_glibc("mallopt", _M_MMAP_THRESHOLD, 32 << 20)
    _call_glibc("mallopt", _M_TRIM_THRESHOLD, 2**31 - 1)


def _call_glibc(function: str, *arguments: int) -> None:
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        getattr(ctypes.CDLL(None), function)(*arguments)
