"""What only a real process shows: pipes, signals, terminals, and what start-up imports."""

import contextlib
import fcntl
import os
import pty
import signal
import struct
import termios

import pytest

from tests.support.command import (
    COMMAND,
    EXPECTED,
    GREEDY,
    MODEL,
    PATIENCE,
    SOURCE,
    started,
    text,
)


def ask(process, line):
    process.stdin.write(text([line]))
    process.stdin.flush()
    return process.stdout.readline()


def imports_of(*arguments):
    command = (COMMAND[0], "-X", "importtime", *COMMAND[1:])
    with started(*arguments, command=command) as process:
        _, log = process.communicate(text(SOURCE), PATIENCE)
    rows = [row for row in log.decode().splitlines() if row.startswith("import time:")]
    return process.returncode, {row.split("|")[-1].strip().split(".")[0] for row in rows}


def test_a_pipe_is_answered_line_by_line_until_ctrl_c():
    with started("decode", *GREEDY, "--quiet", "--backend", "xla") as process:
        for line, expected in zip(SOURCE[:3], EXPECTED, strict=False):
            assert ask(process, line) == text([expected])
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == -signal.SIGINT
        assert process.stderr.read() == b""


def test_a_closed_output_ends_it_quietly_while_the_input_is_open():
    with started("decode", *GREEDY, "--log-level", "error") as process:
        process.stdout.close()
        process.stdin.write(text(SOURCE[:1]))
        process.stdin.flush()
        assert process.wait(PATIENCE) == 141
        assert process.stderr.read() == b""


@pytest.mark.sweep
def test_a_config_from_a_pipe_and_a_bar_on_a_terminal():
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    config = f"models: [{MODEL}/model.npz]\nbeam-size: 1\ninput: {MODEL}/input.txt\n"
    with started("decode", "-c", "/dev/stdin", stderr=theirs) as process:
        os.close(theirs)
        assert process.communicate(config.encode(), PATIENCE)[0] == text(EXPECTED)
    shown = b""
    with open(ours, "rb", 0) as terminal, contextlib.suppress(OSError):  # noqa: PTH123
        while more := terminal.read(4096):
            shown += more
    assert b" lines/s" in shown and b"words per second" in shown


def test_redirected_input_is_not_overwritten(tmp_path):
    path = tmp_path / "text"
    path.write_bytes(text(SOURCE))
    with path.open() as file, started("decode", *GREEDY, "-o", path, stdin=file) as process:
        assert b"same file as stdin" in process.communicate(timeout=PATIENCE)[1]
    assert path.read_bytes() == text(SOURCE)


@pytest.mark.sweep
def test_start_up_imports_little():
    status, modules = imports_of("decode", *GREEDY, "-i", "missing")
    assert status == 1 and "yaml" in modules and "jax" not in modules
    imports_of("decode", *GREEDY)  # compiling may import more
    status, modules = imports_of("decode", *GREEDY)
    assert status == 0 and "jax" in modules
    assert not modules & {"flax", "optax", "sacrebleu", "matplotlib", "tqdm", "aiohttp", "dask"}
