"""The entry point. Imports are late, so that the process is set up before NumPy and JAX start."""

import importlib
import sys
from collections.abc import Sequence
from typing import NoReturn

from decode import process


def main() -> NoReturn:
    process.start()
    process.leave(run(sys.argv[1:]))


def run(arguments: Sequence[str]) -> int:
    """Runs a command line, and returns its exit status."""
    from jaxnmt.cli import exits

    return exits.status_of("jaxnmt", lambda: _dispatch(arguments))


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
