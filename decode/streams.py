"""Input and output by name: files, or the standard streams, as bytes whatever the locale."""

import contextlib
import gzip
import io
import os
import stat
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, cast

from jaxnmt import files
from jaxnmt.cli.printing import encode
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.lines import read_lines

STDIN = ("stdin", "-")
STDOUT = ("stdout", "-", "")


def read_inputs(names: Sequence[str], encoding: str | None) -> list[Iterator[str]]:
    """Each one's lines. A missing file is refused now, rather than after the model has loaded."""
    piped = sum(name in STDIN for name in names)
    if piped > 1:
        raise JaxnmtError("only one of the inputs can be standard input")
    if piped and sys.stdin is None:
        raise JaxnmtError("standard input is closed")
    return [
        read_lines(sys.stdin.buffer, encoding=encoding, name="stdin")
        if name in STDIN
        else read_lines(name, encoding=encoding)
        for name in names
    ]


def read_chunks(name: str) -> Iterator[bytes]:
    """A file's content or standard input's, as it arrives."""
    if name not in STDIN:
        with files.open_binary(name) as file:
            yield from files.read_chunks(file, name)
    elif sys.stdin is None:
        raise JaxnmtError("standard input is closed")
    else:
        yield from files.read_chunks(sys.stdin.buffer, "stdin")


def check_distinct(flag: str, name: str, sources: Iterable[str | Path]) -> None:
    """Refuses to write to a file that is read, under whatever name or link."""
    if identity := _identity(name):
        for source in sources:
            if _identity(source) == identity:
                raise JaxnmtError(f"{flag} {name} is the same file as {source}, which is in use")


@contextlib.contextmanager
def open_output(
    name: str, sources: Iterable[str | Path], *, whole: bool = False
) -> Iterator[BinaryIO]:
    """With `whole`, a file appears only once it is complete.

    Any OSError within is taken for the output's: all else that we do raises JaxnmtError.
    """
    name = "stdout" if name in STDOUT else name
    check_distinct("--output", name, sources)
    try:
        if name != "stdout":
            with _created(name, whole=whole) as file, compressing(file, name) as stream:
                yield stream
        elif sys.stdout is None:
            raise BrokenPipeError
        elif isinstance(sys.stdout.buffer, io.RawIOBase):  # python -u, where writes may fall short
            with open(sys.stdout.fileno(), "wb", closefd=False) as stream:
                yield stream
        else:
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise JaxnmtError(f"{name}: cannot be written: {error.strerror}") from None


def compressing(file: BinaryIO, name: str) -> contextlib.AbstractContextManager[BinaryIO]:
    """As in Marian, a name that ends in .gz asks for gzip."""
    if name.endswith(".gz"):
        return cast(BinaryIO, gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0))
    return contextlib.nullcontext(file)


def show(text: str) -> None:
    with open_output("stdout", ()) as output:
        output.write(encode(text + "\n"))


def _created(name: str, *, whole: bool) -> contextlib.AbstractContextManager[BinaryIO]:
    try:
        return files.atomic_write(Path(name).resolve()) if whole else Path(name).open("wb")
    except ValueError:  # a NUL or a surrogate
        raise JaxnmtError(f"{name!r} is not a possible file name") from None


def _identity(name: str | Path) -> tuple[int, int] | None:
    """None for anything but an existing regular file: a terminal may well be read and written."""
    try:
        if name in STDIN or name == "stdout":
            status = os.fstat((sys.stdout if name == "stdout" else sys.stdin).fileno())
        else:
            status = Path(name).stat()
    except (OSError, ValueError, AttributeError):
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
