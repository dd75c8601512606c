"""The finished shards of a bulk job, in a directory beside its output.

A shard's file is a line with the format's version and a checksum of the rest, a line of JSON that
says which job it belongs to, and then its part of the output.
"""

import contextlib
import fcntl
import hashlib
import json
import logging
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from decode import streams
from decode.bulk.job import difference
from jaxnmt import files
from jaxnmt.errors import JaxnmtError

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
_FIRST_LINE = re.compile(rb"jaxnmt-shard (\d{1,9}) (\w*)")
_OWN_FILES = ("[0-9]*.shard", "whole", ".*.tmp")


class Header(NamedTuple):
    number: int
    job: dict[str, Any]  # all that decides the output
    failures: list[tuple[int, str]]


class Shards:
    def __init__(self, output: Path, name: str) -> None:
        self._output, self._name = output, name
        self.directory = output.with_name(output.name + ".shards")

    def finished(self) -> Iterator[Header]:
        """The shards that are whole. A damaged one is passed over, and so translated again."""
        for path in sorted(self.directory.glob(_OWN_FILES[0])):
            if (found := self._read(path)) and path == self._path(found[0].number):
                yield found[0]
            else:
                logger.warning("%s is damaged, and will be translated again", path)

    def check_same_job(self, stored: dict[str, Any], current: dict[str, Any]) -> None:
        if other := difference(stored, current):
            raise JaxnmtError(
                f"{self.directory} holds part of a job with another {other}; "
                "resume with the same one, or delete that directory to start again"
            )

    def keep(self, header: Header, output: bytes) -> None:
        content = json.dumps(header).encode() + b"\n" + output
        checksum = hashlib.sha256(content).hexdigest()
        with files.atomic_write(self._path(header.number)) as file:
            file.write(f"jaxnmt-shard {FORMAT_VERSION} {checksum}\n".encode() + content)

    def join(self, count: int) -> None:
        """Puts the output in place, all at once, and only then deletes the shards."""
        whole = self.directory / "whole"
        with files.atomic_write(whole) as file, streams.compressing(file, self._name) as stream:
            for path in map(self._path, range(count)):
                if not (found := self._read(path)):
                    raise JaxnmtError(f"{path} is damaged; run the same command again")
                stream.write(found[1])
        with _writing(self._output):
            if self._output.exists():
                shutil.copymode(self._output, whole)
            whole.replace(self._output)
            for pattern in _OWN_FILES:
                for path in self.directory.glob(pattern):
                    path.unlink()

    def _path(self, index: int) -> Path:
        return self.directory / f"{index:08}.shard"

    def _read(self, path: Path) -> tuple[Header, bytes] | None:
        with files.open_binary(path) as file:
            first, content = _FIRST_LINE.match(file.readline(100)), file.read()
        if first and int(first[1]) > FORMAT_VERSION:
            raise JaxnmtError(
                f"{path} has format version {int(first[1])}, and this jaxnmt reads up to "
                f"{FORMAT_VERSION}; upgrade it"
            )
        if not first or first[2].decode() != hashlib.sha256(content).hexdigest():
            return None
        header, output = content.split(b"\n", 1)
        return Header(*json.loads(header)), output


@contextlib.contextmanager
def locked(name: str) -> Iterator[Shards]:
    """The shards of this output. The system frees the lock however its holder ends."""
    with _writing(name):
        output = Path(os.path.realpath(name))
        if output.exists() and not output.is_file():
            raise JaxnmtError(f"--output {name} must be a regular file")
        shards = Shards(output, name)
        shards.directory.mkdir(exist_ok=True)
        path = shards.directory / "lock"
        lock = path.open("ab")
    with lock:
        with _writing(path):
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                ours = os.path.samestat(os.fstat(lock.fileno()), path.stat())  # or just deleted
            except (BlockingIOError, FileNotFoundError):
                ours = False
        if not ours:
            raise JaxnmtError(f"another jaxnmt bulk is writing {name}")
        try:
            yield shards
        finally:
            with contextlib.suppress(OSError):  # it stays if it holds anything
                path.unlink()
                shards.directory.rmdir()


@contextlib.contextmanager
def _writing(path: str | Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise JaxnmtError(f"{path}: cannot be written: {reason}") from None
