"""The `jaxnmt-train` command."""

import logging
import signal
import sys
from typing import NoReturn

from jaxnmt.cli import exits
from jaxnmt.errors import LogFormatter
from jaxnmt.runtime import memory
from train.options import parse_options

_OUT_OF_MEMORY = "out of memory: lower mini-batch-words or the model's size"


def main() -> NoReturn:
    console = logging.StreamHandler()
    console.setFormatter(LogFormatter())
    logging.basicConfig(handlers=[console], level=logging.WARNING)
    sys.exit(exits.status_of("jaxnmt-train", _command, out_of_memory=_OUT_OF_MEMORY))


def _command() -> int:
    options = parse_options(sys.argv[1:])
    logging.getLogger("train").setLevel(logging.WARNING if options.quiet else logging.INFO)
    memory.keep_freed(any_size=True)  # faulting pages back in takes a fifth of a step on the CPU

    # Late, so that --help and mistakes in the flags need not wait for JAX.
    import jax

    from train.loop import open_run

    if options.cpu_threads:
        jax.config.update("jax_platforms", "cpu")
        jax.config.update("jax_num_cpu_devices", options.cpu_threads)
    with open_run(options) as run:
        signals = _defer_signals()
        run.train(interrupted=lambda: bool(signals))
    return 128 + signals[0] if signals else 0


def _defer_signals() -> list[int]:
    """Collects a first Ctrl-C or SIGTERM, so that the run can save. A second ends it at once."""
    received: list[int] = []

    def receive(number: int, _: object) -> None:
        received.append(number)
        signal.signal(number, signal.SIG_DFL)

    signal.signal(signal.SIGINT, receive)
    signal.signal(signal.SIGTERM, receive)
    return received


if __name__ == "__main__":
    main()
