"""Lines of a corpus or of standard input: one out for each one in, whatever the bytes."""

import codecs
import logging
import os
from collections.abc import Iterator
from typing import BinaryIO

from jaxnmt import files, limits
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.sniffing import sniff_encoding

logger = logging.getLogger(__name__)

_INVALID = "\udcff"  # stands for undecodable bytes until their line's number is known
_MARK_INVALID = "jaxnmt.mark-invalid"
_FULL_WARNINGS = 10


class TruncatedLine(str):
    """The beginning of a line of more than `limits.MAX_LINE_CHARS` characters."""


def read_lines(
    source: files.PathLike | BinaryIO, *, encoding: str | None = None, name: str | None = None
) -> Iterator[str]:
    """Each line without its ending, as soon as its line feed arrives.

    A missing file or unknown encoding is refused at once, not at the first line. Invalid bytes
    become U+FFFD, with a warning. A stream that is passed in stays open.
    """
    encoding = None if encoding is None else _codec_name(encoding)
    if isinstance(source, str | os.PathLike):
        return _closing_lines(files.open_binary(source), encoding, name or str(source))
    return _lines(source, encoding, name or "input")


def _closing_lines(stream: BinaryIO, encoding: str | None, name: str) -> Iterator[str]:
    with stream:
        yield from _lines(stream, encoding, name)


def _lines(stream: BinaryIO, declared: str | None, name: str) -> Iterator[str]:
    encoding, chunks = sniff_encoding(files.read_chunks(stream, name), declared)
    invalid, has_lone_cr = 0, False
    for number, line in enumerate(_split(_decoded(chunks, encoding, name)), 1):
        if _INVALID in line:
            invalid += 1
            if invalid <= _FULL_WARNINGS:
                logger.warning(
                    "%s, line %d: replaced bytes that are not valid %s; "
                    "if the text has another encoding, name it with --input-encoding",
                    *(name, number, encoding),
                )
            elif str(invalid).rstrip("0") == "1":
                logger.warning("%s, line %d: %d such lines so far", name, number, invalid)
            line = line.replace(_INVALID, "\ufffd")
        if not has_lone_cr and "\r" in line.rstrip("\r"):
            has_lone_cr = True
            logger.warning("%s, line %d: a carriage return alone does not end a line", name, number)
        if len(line) > limits.MAX_LINE_CHARS:
            line = TruncatedLine(line[: limits.MAX_LINE_CHARS])
        yield line
    if invalid > _FULL_WARNINGS:
        logger.warning("%s: %d lines in all were not valid %s", name, invalid, encoding)


def _decoded(chunks: Iterator[bytes], encoding: str, name: str) -> Iterator[str]:
    decoder = codecs.getincrementaldecoder(encoding)(_MARK_INVALID)
    try:
        yield from map(decoder.decode, chunks)
        yield decoder.decode(b"", final=True)
    except UnicodeError as error:  # a few codecs cannot go on past a fault
        raise JaxnmtError(f"{name}: cannot be read as {encoding}: {error}") from None


def _split(texts: Iterator[str]) -> Iterator[str]:
    """Lines, of which an over-long one keeps only enough to show that it is."""
    keep = limits.MAX_LINE_CHARS + 2  # one more would be a carriage return at most
    pending = ""
    for text in texts:
        *lines, pending = (pending + text).split("\n")
        pending = pending[:keep]
        for line in lines:
            yield line if len(line) >= keep else line.rstrip("\r")
    if pending:
        yield pending if len(pending) >= keep else pending.rstrip("\r")


def _codec_name(encoding: str) -> str:
    try:
        "\n".encode(encoding)  # also fails for codecs that are not for text, such as base64
    except (LookupError, ValueError):
        raise JaxnmtError(f"--input-encoding: {encoding!r} is not a known encoding") from None
    return codecs.lookup(encoding).name


def _mark_invalid(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    # A broken multi-byte sequence must not take the line feed after it along.
    line_feed = error.object.find(b"\n", error.start + 1, error.end)
    is_wide = error.encoding.startswith(("utf-16", "utf-32"))
    return _INVALID, error.end if line_feed < 0 or is_wide else line_feed


codecs.register_error(_MARK_INVALID, _mark_invalid)
