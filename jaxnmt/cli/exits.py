"""How our commands end: with an exit status, and for a failure with one line that says why."""

import contextlib
import sys
import traceback
from collections.abc import Callable

from jaxnmt.errors import JaxnmtError, OutOfMemory, printable
from jaxnmt.runtime import memory

FAILED = 1
INTERRUPTED = 130
OUTPUT_CLOSED = 141


def status_of(program: str, command: Callable[[], int], *, out_of_memory: str = "") -> int:
    """Runs `command`. Bad input, full memory, Ctrl-C and a closed pipe give no traceback.

    `out_of_memory` replaces the library's advice, which is for translating.
    """
    try:
        with memory.reported():
            return command()
    except JaxnmtError as error:
        advice = isinstance(error, OutOfMemory) and out_of_memory
        _tell(f"{program}: error: {advice or error}")
    except BrokenPipeError:
        return OUTPUT_CLOSED
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception:  # a fault of ours, whose message may hold a user's text
        _tell("\n".join(map(printable, traceback.format_exc().splitlines())))
    return FAILED


def _tell(message: str) -> None:
    if sys.stderr:
        with contextlib.suppress(OSError):
            print(message, file=sys.stderr)
