"""The one place that opens users' files. Every failure is a JaxnmtError that names the file."""

import contextlib
import io
import logging
import os
import re
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from jaxnmt.errors import JaxnmtError
from jaxnmt.files.sniffing import CHUNK_BYTES, decompressed, detect_encoding
from jaxnmt.files.yaml_data import parse_yaml

logger = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]


def open_binary(path: PathLike) -> BinaryIO:
    """The file, open for reading as it is stored."""
    try:
        return Path(path).open("rb")
    except (OSError, ValueError) as error:  # ValueError: a NUL or a surrogate in the name
        raise _failure(path, "read", error) from None


def read_chunks(stream: BinaryIO, name: str) -> Iterator[bytes]:
    """The stream's content as it arrives, unpacked if it is gzip or zstd. Never seeks."""
    read = getattr(stream, "read1", stream.read)
    try:
        yield from decompressed(iter(lambda: read(CHUNK_BYTES), b""), name)
    except OSError as error:
        raise _failure(name, "read", error) from None


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The file's content, unpacked if need be, and at most `limit` bytes either way."""
    too_large = JaxnmtError(f"{path}: larger than the limit of {limit:,} bytes for such a file")
    content = io.BytesIO()
    with open_binary(path) as stream:
        if os.fstat(stream.fileno()).st_size > limit:
            raise too_large
        for chunk in read_chunks(stream, str(path)):
            if content.tell() + len(chunk) > limit:
                raise too_large
            content.write(chunk)
    return content.getvalue()


def read_text(path: PathLike, limit: int) -> str:
    """The file's text, as `decode_text` reads it."""
    return decode_text(read_bytes(path, limit), str(path))


def read_yaml(path: PathLike, limit: int) -> Any:
    """The value in a YAML or JSON file."""
    return parse_yaml(read_text(path, limit), str(path))


def decode_text(data: bytes, name: str) -> str:
    """Text with no byte-order mark or CRLF. Bytes that are not UTF-8 become lone surrogates."""
    encoding, mark = detect_encoding(data)
    data = data[mark:]
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding).count("\n") + 1
        if encoding != "utf-8":
            raise JaxnmtError(f"{name}, line {line}: damaged or cut-off {encoding}") from None
        logger.warning("%s, line %d: not valid UTF-8; such bytes are kept as they are", name, line)
        text = data.decode(encoding, "surrogateescape")
    return re.sub(r"(?<!\r)\r+(?=\n|\Z)", "", text) if "\r" in text else text


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only once it is complete and on disk.

    A replaced file keeps its permissions, and a symbolic link keeps pointing at it. A device or
    a pipe cannot be replaced, so it is written directly.
    """
    try:
        if Path(path).exists() and not Path(path).is_file():
            with Path(path).open("wb") as stream:
                yield stream
        else:
            with _replacing(Path(os.path.realpath(path))) as replacement:
                yield replacement
    except OSError as error:
        raise _failure(path, "written", error) from None


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    # Not tempfile, whose files are private to their owner whatever the umask says.
    temporary = path.with_name(f".{path.name[:40]}.{os.urandom(6).hex()}.tmp")
    try:
        with temporary.open("xb") as stream:
            if path.exists():
                temporary.chmod(stat.S_IMODE(path.stat().st_mode))
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _failure(path: PathLike, verb: str, error: Exception) -> JaxnmtError:
    name = str(path) if str(path).isprintable() else repr(str(path))
    return JaxnmtError(f"{name}: cannot be {verb}: {getattr(error, 'strerror', None) or error}")
