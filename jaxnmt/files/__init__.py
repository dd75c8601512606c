"""Users' files: opening, decompressing, encodings, lines, YAML and pickles."""

from jaxnmt.files.access import (
    PathLike,
    atomic_write,
    decode_text,
    open_binary,
    read_bytes,
    read_chunks,
    read_text,
    read_yaml,
)

__all__ = [
    "PathLike",
    "atomic_write",
    "decode_text",
    "open_binary",
    "read_bytes",
    "read_chunks",
    "read_text",
    "read_yaml",
]
