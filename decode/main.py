"""The entry point. Imports are late, so that the process is set up before NumPy and JAX start."""

import contextlib
import importlib
import sys
import traceback
from collections.abc import Sequence
from typing import NoReturn

from decode import process

FAILED = 1
INTERRUPTED = 130
OUTPUT_CLOSED = 141


def main() -> NoReturn:
    process.start()
    try:
        status = run(sys.argv[1:])
    except Exception:  # a fault of ours
        from jaxnmt.errors import printable

        print(*map(printable, traceback.format_exc().splitlines()), sep="\n", file=sys.stderr)
        status = FAILED
    process.leave(status)


def run(arguments: Sequence[str]) -> int:
    """Runs a command line, and returns its exit status."""
    from jaxnmt.errors import JaxnmtError, OutOfMemory

    try:
        return _dispatch(arguments)
    except JaxnmtError as error:
        message = str(error)
    except MemoryError:
        message = str(OutOfMemory())
    except BrokenPipeError:
        return OUTPUT_CLOSED
    except KeyboardInterrupt:
        return INTERRUPTED
    if sys.stderr:
        with contextlib.suppress(OSError):
            print("jaxnmt: error:", message, file=sys.stderr)
    return FAILED


def _dispatch(arguments: Sequence[str]) -> int:
    from decode import commands, logs, streams
    from decode.invocation import Invocation
    from jaxnmt import __version__
    from jaxnmt.errors import JaxnmtError, require_extra

    name, *rest = arguments or ["--help"]
    if "--version" in arguments:
        streams.show(f"jaxnmt {__version__}")
    elif name in ("-h", "--help", "help"):
        streams.show(commands.overview())
    elif name not in commands.COMMANDS:
        raise JaxnmtError(f"expected a command ({', '.join(commands.COMMANDS)}), not {name!r}")
    elif {"-h", "--help"} & set(rest):
        streams.show(commands.help_text(name))
    else:
        if extra := commands.COMMANDS[name].extra:
            require_extra(extra, name)
        with logs.Log() as log:
            invocation = Invocation.parse(name, rest, log)
            process.limit_threads(invocation.options.model.cpu_threads)
            return importlib.import_module(commands.COMMANDS[name].module).run(invocation)
    return 0
