"""NumPy's .npz: a zip of .npy files."""

import io
import itertools
import math
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from typing import IO

import numpy as np
from jaxtyping import Shaped

from jaxnmt.formats.containers.chunks import check_length, stream_chunks
from jaxnmt.formats.tensors import SKIPPED, Tensor, Tensors, decoding


def index(archive: zipfile.ZipFile) -> Tensors:
    tensors = Tensors(".npz")
    for member in archive.infolist():
        name = member.filename.removesuffix(".npy")
        if name != member.filename and not SKIPPED.fullmatch(name):
            with decoding(name):
                tensors[name] = _tensor(archive, member)
    return tensors


def write(file: IO[bytes], arrays: Mapping[str, Shaped[np.ndarray, "..."]]) -> None:
    """`np.savez`, without its time stamps or the Zip64 headers that older C++ readers lack."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            member = zipfile.ZipInfo(f"{name}.npy")
            member.file_size = array.nbytes  # decides whether Zip64 is needed
            with archive.open(member, "w") as data:
                np.lib.format.write_array(data, np.ascontiguousarray(array), allow_pickle=False)


def _tensor(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Tensor:
    npy = np.lib.format
    with archive.open(member) as data, warnings.catch_warnings(action="ignore"):
        head = io.BytesIO(data.read(4096))  # bounded, whatever length the header claims
        first_version = npy.read_magic(head) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, fortran_order, dtype = read_header(head)
    offset = head.tell()
    if not dtype.hasobject:
        check_length(shape, dtype, member.file_size - offset, padded=False)

    def chunks(count: int) -> Iterator[Shaped[np.ndarray, " values"]]:
        # A seek past the header may turn the checksum off, and a read of its own costs a copy.
        skips = itertools.chain([offset], itertools.repeat(0))

        def read(length: int) -> memoryview:
            skip = next(skips)
            return memoryview(data.read(skip + length))[skip:]

        with archive.open(member) as data:
            yield from stream_chunks(read, math.prod(shape), dtype, count)

    return Tensor(shape, dtype, chunks, fortran_order)
