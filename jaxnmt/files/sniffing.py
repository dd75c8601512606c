"""Tell compression and encoding from a stream's first bytes, never waiting past its first line."""

import codecs
import itertools
import re
import sys
import zlib
from collections.abc import Iterator

from jaxnmt.errors import JaxnmtError

CHUNK_BYTES = 1 << 16
PACKED_SUFFIXES = (".gz", ".zst")

# Magic, method and flags. A line feed as flags is legal, but no tool writes it: that is text.
_GZIP_HEADER = re.compile(rb"\x1f\x8b\x08[\x00-\x09\x0b-\x1f]")
_ZSTD_HEADER = re.compile(rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18")  # the second is pzstd's
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_ASCII = re.compile(r"[\t\n\r -~]")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def is_packed(head: bytes) -> bool:
    return bool(_GZIP_HEADER.match(head) or _ZSTD_HEADER.match(head))


def decompressed(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """The stream's content: unpacked if it is gzip or zstd, otherwise as it is."""
    head = read_head(chunks, 4)
    chunks = itertools.chain([head], chunks)
    if is_packed(head):
        chunks = (_from_gzip if _GZIP_HEADER.match(head) else _from_zstd)(chunks, name)
    yield from chunks


def sniff_encoding(
    chunks: Iterator[bytes], declared: str | None = None
) -> tuple[str, Iterator[bytes]]:
    """The stream's encoding, and the stream without its byte-order mark."""
    head = read_head(chunks)
    encoding, mark = detect_encoding(head, declared)
    return encoding, itertools.chain([head[mark:]], chunks)


def detect_encoding(head: bytes, declared: str | None = None) -> tuple[str, int]:
    """The encoding of text that starts with `head`, and the length of its byte-order mark.

    A mark comes first, then the declared encoding, then evident UTF-16 or UTF-32, then UTF-8.
    """
    head = head[:CHUNK_BYTES]
    if head.startswith(codecs.BOM_UTF8):
        return "utf-8", len(codecs.BOM_UTF8)
    for encoding in _WIDE_ENCODINGS:
        mark = "\ufeff".encode(encoding)
        is_declared = declared is not None and encoding.startswith(declared)
        if head.startswith(mark) and (is_declared or _bears_out_mark(head, encoding)):
            return encoding, len(mark)
    evident = next((wide for wide in _WIDE_ENCODINGS if _is_evidently(head, wide)), None)
    if declared in ("utf-16", "utf-32"):  # these names leave the byte order open
        return evident if evident == f"{declared}-be" else f"{declared}-le", 0
    return declared or evident or "utf-8", 0


def read_head(chunks: Iterator[bytes], size: int = CHUNK_BYTES) -> bytes:
    """Whole chunks, up to the end of the first line or to this size."""
    head = b""
    for chunk in chunks:
        head += chunk
        if len(head) >= size or b"\n" in head:
            break
    return head


def _from_gzip(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Unlike the gzip module, this gives up each byte before it asks a pipe for more."""
    member = zlib.decompressobj(wbits=31)
    try:
        for chunk in chunks:
            while True:
                if member.eof:  # another member may follow, perhaps after padding
                    if not (chunk := chunk.lstrip(b"\0")):
                        break
                    member = zlib.decompressobj(wbits=31)
                data = member.decompress(chunk, CHUNK_BYTES)
                chunk = member.unused_data if member.eof else member.unconsumed_tail
                if data:
                    yield data
                elif not chunk:
                    break
    except zlib.error as error:
        raise JaxnmtError(f"{name}: the gzip data is damaged ({error})") from None
    if not member.eof:
        raise JaxnmtError(f"{name}: the gzip data is cut off")


def _from_zstd(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """The library refuses a frame that needs a window of over 128 MiB, as `zstd -d` does."""
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd

    frame = zstd.ZstdDecompressor()
    try:
        for chunk in chunks:
            while chunk or not (frame.eof or frame.needs_input):
                if frame.eof:
                    frame = zstd.ZstdDecompressor()
                if data := frame.decompress(chunk, CHUNK_BYTES):
                    yield data
                chunk = frame.unused_data if frame.eof else b""
    except zstd.ZstdError as error:
        raise JaxnmtError(f"{name}: the zstd data cannot be unpacked ({error})") from None
    if not frame.eof:
        raise JaxnmtError(f"{name}: the zstd data is cut off")


def _decoded_start(head: bytes, encoding: str) -> str:
    """`head` up to its last whole character; empty if it is not valid."""
    try:
        return codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeDecodeError:
        return ""


def _bears_out_mark(head: bytes, encoding: str) -> bool:
    """False for lines of single bytes that only happen to start like a byte-order mark."""
    text = head.decode(encoding, "replace")
    if "\n" in text:
        return True
    if b"\n" not in head:
        return encoding.startswith("utf-16") or bool(_decoded_start(head, encoding))
    # The line-feed bytes either end narrow lines or are parts of wide characters.
    if _ASCII.search(text):
        return True
    narrow = _decoded_start(head[len("\ufeff".encode(encoding)) :], "utf-8")
    reads_as_narrow = bool(narrow) and not _CONTROL.search(narrow)
    return not (reads_as_narrow or head.endswith(b"\n") or "\ufffd" in text)


def _is_evidently(head: bytes, encoding: str) -> bool:
    """Whether unmarked bytes are wide text, rather than narrow text with a few NULs in it."""
    if b"\0" not in head:
        return False
    text = _decoded_start(head, encoding)
    plain, lines = len(_ASCII.findall(text)), text.count("\n")
    if plain < 2 or plain == lines or _CONTROL.search(text):
        return False
    narrow_lines = text.encode(encoding).count(b"\n")
    mostly_plain = 2 * plain > len(text)
    if lines == narrow_lines:
        return mostly_plain or lines > 0
    return mostly_plain and lines > 0
