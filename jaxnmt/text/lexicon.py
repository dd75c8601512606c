"""Files that say which target words may translate each source word."""

import collections
import itertools
import struct
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float32, Int, Integer

from jaxnmt import files
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.sniffing import detect_encoding

NULL = -1  # the id of the aligner's empty word

_BLOCK_BYTES = 1 << 18  # keeps a block's Python objects in the processor's cache
_BINARY_MAGIC = struct.pack("<Q", 0xF11A48D5013417F5)
_BINARY_HEADER = struct.Struct("<6Q")

Lookup = Callable[[Iterable[str]], list[int]]


class Lexicon(NamedTuple):
    """One entry for each line, in the file's order."""

    source: Int[np.ndarray, " pairs"]
    target: Int[np.ndarray, " pairs"]
    probability: Float32[np.ndarray, " pairs"]


class Lists(NamedTuple):
    """Source word s has the targets from `offsets[s]` to `offsets[s + 1]`."""

    offsets: Int[np.ndarray, " bounds"]
    targets: Integer[np.ndarray, " pairs"]

    def keeping(self, wanted: Bool[np.ndarray, " pairs"]) -> "Lists":
        dropped_before = np.searchsorted(np.flatnonzero(~wanted), self.offsets)
        return Lists(self.offsets - dropped_before, self.targets[wanted])

    def for_sources(self, count: int) -> "Lists":
        """Cut to so many source words, or extended with empty lists."""
        offsets = self.offsets[np.minimum(np.arange(count + 1), len(self.offsets) - 1)]
        return Lists(offsets, self.targets[: offsets[-1]])


class BinaryLexicon(NamedTuple):
    """A table that marian-conv has already pruned, and the setting it was made for."""

    lists: Lists
    first: int


def parse_lexicon(data: bytes, name: str, source_ids: Lookup, target_ids: Lookup) -> Lexicon:
    """Read lines of `target source probability`."""
    if detect_encoding(data) != ("utf-8", 0):
        data = files.decode_text(data, name).encode("utf-8", "surrogateescape")
    # Words are numbered as they come, so that a vocabulary is asked about each only once.
    numbers: dict[bytes, int] = collections.defaultdict(itertools.count(1).__next__, {b"NULL": 0})

    def numbered(words: list[bytes]) -> Int[np.ndarray, " words"]:
        return np.fromiter(map(numbers.__getitem__, words), np.int32, len(words))

    parts = []
    for offset, block in _blocks(data):
        fields = block.split()
        probabilities = _probabilities(fields[2::3])
        if probabilities is None or not _has_three_fields_a_line(block):
            raise _first_fault(block, name, first_line=data.count(b"\n", 0, offset) + 1)
        parts.append((numbered(fields[1::3]), numbered(fields[0::3]), probabilities))
    if len(numbers) == 1:
        raise JaxnmtError(f"{name}: the shortlist is empty")
    sources, targets, probabilities = map(np.concatenate, zip(*parts, strict=True))
    words = b" ".join(numbers).decode("utf-8", "surrogateescape").split(" ")[1:]
    return Lexicon(
        np.array([NULL, *source_ids(words)], np.int32)[sources],
        np.array([NULL, *target_ids(words)], np.int32)[targets],
        probabilities,
    )


def is_binary_lexicon(data: bytes) -> bool:
    return data.startswith(_BINARY_MAGIC)


def parse_binary_lexicon(data: bytes, name: str, *, verify: bool = True) -> BinaryLexicon:
    """Read a header, the offset of each source word's targets, and then all the targets."""
    damaged = JaxnmtError(f"{name}: a damaged or cut-off binary shortlist")
    if len(data) < _BINARY_HEADER.size:
        raise damaged
    _, checksum, first, _, offset_count, pair_count = _BINARY_HEADER.unpack_from(data)
    pairs_start = _BINARY_HEADER.size + 8 * offset_count
    if not offset_count or len(data) != pairs_start + 4 * pair_count:
        raise damaged
    if verify and _hash(data) != checksum:
        raise damaged
    offsets = np.frombuffer(data, "<i8", offset_count, _BINARY_HEADER.size)
    targets = np.frombuffer(data, "<u4", pair_count, pairs_start)
    if offsets[0] != 0 or offsets[-1] != pair_count or (offsets[1:] < offsets[:-1]).any():
        raise damaged
    return BinaryLexicon(Lists(offsets, targets), first)


def _blocks(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Runs of whole lines, with their offsets."""
    start = 0
    while start < len(data):
        end = data.find(b"\n", start + _BLOCK_BYTES) + 1 or len(data)
        yield start, data[start:end]
        start = end


def _probabilities(fields: list[bytes]) -> Float32[np.ndarray, " fields"] | None:
    try:
        values = np.fromiter(map(float, fields), np.float64, len(fields))
    except ValueError:
        return None
    with np.errstate(over="ignore"):
        return values.astype(np.float32) if np.isfinite(values).all() else None


def _has_three_fields_a_line(block: bytes) -> bool:
    """Blank lines aside."""
    text = np.frombuffer(block + b"\n", np.uint8)
    is_space = (text == ord(" ")) | ((text >= ord("\t")) & (text <= ord("\r")))
    field_ends = np.flatnonzero(is_space[1:] > is_space[:-1])
    counts = np.diff(np.searchsorted(field_ends, np.flatnonzero(text == ord("\n"))), prepend=0)
    return bool(((counts == 3) | (counts == 0)).all())


def _first_fault(block: bytes, name: str, first_line: int) -> JaxnmtError:
    number, line = next(
        (number, line)
        for number, line in enumerate(block.split(b"\n"), first_line)
        if (fields := line.split()) and (len(fields) != 3 or _probabilities(fields[2:]) is None)
    )
    shown = line[:80].decode("utf-8", "replace")
    return JaxnmtError(
        f"{name}, line {number}: expected 'target source probability', not {shown!r}"
    )


def _hash(data: bytes) -> int:
    """Marian's checksum: Boost's hash_combine over the 64-bit words that follow it."""
    seed = 0
    for (word,) in struct.iter_unpack("<Q", memoryview(data)[16 : len(data) // 8 * 8]):
        seed ^= (word + 0x9E3779B9 + (seed << 6) + (seed >> 2)) & 0xFFFF_FFFF_FFFF_FFFF
    return seed
