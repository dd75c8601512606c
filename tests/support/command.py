"""Running the command, in this process or in its own."""

import contextlib
import io
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from decode import main

ROOT = Path(__file__).parents[2]
ZOO = ROOT / "tests" / "zoo"
PATIENCE = 120  # seconds; only a failing test waits this long

# Most tests share this model and search, and so its compiled programs.
MODEL = ZOO / "s2s-gru"
GREEDY = ("--config", MODEL / "decoder.yml", "--beam-size", 1)
SOURCE = (MODEL / "input.txt").read_text("utf-8").splitlines()
EXPECTED = (MODEL / "greedy.expected").read_text("utf-8").splitlines()

_SCRIPT = f"""
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore it
signal.alarm({3 * PATIENCE})  # so that no read from this process can hang for ever
from decode.main import main
main()
"""
# As with an installed script, the working directory is not on the path.
COMMAND = (sys.executable, "-P", "-c", _SCRIPT)


class Outcome(NamedTuple):
    status: int
    stdout: bytes
    stderr: str

    @property
    def lines(self):
        assert self.status == 0, self.stderr
        return self.stdout.decode().split("\n")[:-1]

    @property
    def log(self):
        """Less the warnings of lost text: the zoo's inputs have letters that its models lack."""
        return [line for line in self.stderr.splitlines() if "jaxnmt translate" not in line]

    @property
    def refusal(self):
        assert (self.status, self.stdout) == (1, b""), self.stderr
        assert "Traceback" not in self.stderr
        *_, last = self.stderr.splitlines()
        assert last.startswith("jaxnmt: error: ")
        return last


def text(lines):
    return "".join(f"{line}\n" for line in lines).encode()


def run(*arguments, stdin=b""):
    """In this process, where the streams claim to be ASCII: the command must not care."""
    streams = {
        "stdin": io.TextIOWrapper(io.BytesIO(stdin), "ascii"),
        "stdout": io.TextIOWrapper(io.BytesIO(), "ascii"),
        "stderr": io.StringIO(),
    }
    with mock.patch.multiple(sys, **streams):
        status = main.run([str(argument) for argument in arguments])
    log = streams["stderr"].getvalue()
    assert "\nTraceback" not in f"\n{log}", log
    return Outcome(status, streams["stdout"].buffer.getvalue(), log)


@contextlib.contextmanager
def started(*arguments, command=COMMAND, **options):
    """A process that, with all its children, does not outlive the block."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    with subprocess.Popen(
        [*command, *map(str, arguments)],
        env={**os.environ, "PYTHONPATH": path},
        start_new_session=True,
        **pipes | options,
    ) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return result
