"""Running out of memory, and handing back what is free."""

import contextlib
import ctypes
import re
from collections.abc import Iterator

from jaxnmt.errors import OutOfMemory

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
    with contextlib.suppress(AttributeError, OSError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)
