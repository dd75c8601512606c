"""Marian's .bin, with the quantised matrices of Firefox's and Bergamot's models."""

import io
import math
import struct
from collections.abc import Iterator
from typing import IO

import numpy as np
from jaxtyping import Shaped

from jaxnmt import limits
from jaxnmt.errors import JaxnmtError
from jaxnmt.formats.containers.chunks import check_length, reader_at, stream_chunks
from jaxnmt.formats.tensors import SKIPPED, Tensor, Tensors, decoding

MAGIC = struct.pack("<Q", 1)  # the format's version
ENCRYPTED_MAGIC = struct.pack("<Q", 2)

_PLAIN_TYPES = {0x101: "i1", 0x201: "u1", 0x402: "<f2", 0x404: "<f4", 0x408: "<f8"}
# intgemm8 and intgemm16, as Bergamot and as Marian number them. Other codes are tiled for one CPU.
_BERGAMOT_TYPES = {0x4101: "i1", 0x4102: "<i2"}
_MARIAN_TYPES = {0x10001: "i1", 0x10002: "<i2"}


def index(file: IO[bytes]) -> Tensors:
    size = file.seek(0, io.SEEK_END)
    file.seek(len(MAGIC))

    def take(length: int) -> bytes:
        if length > min(size - file.tell(), limits.MAX_MODEL_METADATA_BYTES):
            raise ValueError("its header gives an impossible length")
        return file.read(length)

    headers = list(struct.iter_unpack("<4Q", take(32 * int.from_bytes(take(8), "little"))))
    names = [take(length).rstrip(b"\0").decode() for length, _, _, _ in headers]
    shapes = [struct.unpack(f"<{rank}i", take(4 * rank)) for _, _, rank, _ in headers]
    take(int.from_bytes(take(8), "little"))  # padding

    tensors = Tensors(".bin")
    offset = file.tell()
    for name, shape, (_, code, _, length) in zip(names, shapes, headers, strict=True):
        with decoding(name):
            if offset + length > size:
                raise ValueError("it ends after the file does")
            if not SKIPPED.fullmatch(name):
                tensors[name] = _tensor(file, name, shape, code, range(offset, offset + length))
        offset += length
    return tensors


def _tensor(file: IO[bytes], name: str, shape: tuple[int, ...], code: int, span: range) -> Tensor:
    known = (_PLAIN_TYPES | _BERGAMOT_TYPES | _MARIAN_TYPES).get(code)
    if known is None:
        return Tensor(shape, None, lambda _: iter(()))
    dtype = np.dtype(known)

    def chunks(count: int) -> Iterator[Shaped[np.ndarray, " values"]]:
        return stream_chunks(reader_at(file, span.start), math.prod(shape), dtype, count)

    if code in _PLAIN_TYPES:
        check_length(shape, dtype, len(span), padded=True)
        return Tensor(shape, dtype, chunks)

    if code in _MARIAN_TYPES and any(length % 16 for length in shape):
        raise JaxnmtError(
            f"marian-conv has scrambled tensor {name!r}, as it does unless both sides are "
            "multiples of 16; use the float model that it read"
        )
    # After the integers comes the number that the weights were multiplied by.
    check_length(shape, dtype, len(span) - 4, padded=True)
    file.seek(span.start + math.prod(shape) * dtype.itemsize)
    (multiplier,) = struct.unpack("<f", file.read(4))
    if not multiplier > 0:
        raise ValueError(f"its multiplier is {multiplier}")
    # Whatever the header says, all but embeddings are stored transposed.
    return Tensor(shape, dtype, chunks, fortran_order="Wemb" not in name, step=1 / multiplier)
