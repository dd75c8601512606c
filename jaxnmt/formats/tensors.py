"""Files of named arrays: NumPy's .npz and Marian's .bin. Tensors are read only on request."""

import contextlib
import io
import math
import re
import struct
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from typing import IO, NamedTuple

import numpy as np
from jaxtyping import Float32, Shaped

from jaxnmt import limits
from jaxnmt.errors import JaxnmtError

METADATA = "special:model.yml"

# Training state, other tools' notes, and an attention bias that the softmax cancels.
_SKIPPED = re.compile(
    r"(adam|adadelta|adagrad|rmsprop|sgdmomentum)_.*|special:(?!model\.yml$).*"
    r"|history_errs|uidx|zipped_params|decoder_c_tt"
)
_BIN_TYPES = {0x101: "i1", 0x201: "u1", 0x402: "<f2", 0x404: "<f4", 0x408: "<f8"}
_CHUNK_BYTES = 1 << 22


class Tensor(NamedTuple):
    """What a file's headers say of one array."""

    shape: tuple[int, ...]
    dtype: np.dtype | None  # None for a type that NumPy lacks, such as Marian's packed matrices
    fortran_order: bool
    open: Callable[[], contextlib.AbstractContextManager[IO[bytes]]]  # at its first byte


class Tensors(dict[str, Tensor]):
    """An open file's tensors, by name."""

    suffix = ".npz"  # the usual one for the format that the content turned out to have

    def __missing__(self, name: str) -> Tensor:
        raise JaxnmtError(f"tensor {name!r} is missing")

    def any_match(self, pattern: str) -> bool:
        return any(re.search(pattern, name) for name in self)

    def matrix_shape(self, name: str) -> tuple[int, int]:
        shape = self[name].shape
        if len(shape) != 2 or 0 in shape:
            raise JaxnmtError(f"tensor {name!r} has shape {list(shape)}, but should be a matrix")
        return shape

    def read_bytes(self, name: str) -> bytes:
        shape, dtype, _, open_data = self[name]
        size = math.prod(shape) * (1 if dtype is None else dtype.itemsize)
        if size > limits.MAX_MODEL_METADATA_BYTES:
            raise JaxnmtError(f"{name} is over {limits.MAX_MODEL_METADATA_BYTES:,} bytes long")
        with _decoding(name), open_data() as data:
            return data.read(size)

    def read_into(self, name: str, out: Float32[np.ndarray, "rows columns"]) -> None:
        """Fills `out`, which may be any view, a few megabytes at a time."""
        _, dtype, fortran_order, open_data = self[name]
        assert dtype is not None
        out = out.T if fortran_order else out
        rows = max(1, _CHUNK_BYTES // out[0].nbytes)
        with _decoding(name), open_data() as data, np.errstate(all="ignore"):
            for start in range(0, len(out), rows):
                part = out[start : start + rows]
                chunk = np.frombuffer(data.read(part.size * dtype.itemsize), dtype)
                chunk = chunk.astype(np.float32, copy=False)
                if not np.isfinite(chunk).all():
                    raise JaxnmtError(f"tensor {name!r} holds NaN or infinite values")
                part[...] = chunk.reshape(part.shape)


def index_tensors(file: IO[bytes]) -> Tensors:
    """Tells the format by content. Errors do not name the file: the caller adds that."""
    if not file.seekable():
        raise JaxnmtError("a model must be a file, not a pipe")
    start = file.read(8)
    with _decoding():
        if start.startswith(b"PK"):
            return _npz_tensors(zipfile.ZipFile(file))
        if start == struct.pack("<Q", 1):
            return _bin_tensors(file)
    raise JaxnmtError(_why_not_a_model(start))


def write_npz(file: IO[bytes], arrays: Mapping[str, Shaped[np.ndarray, "..."]]) -> None:
    """`np.savez`, without its time stamps or the Zip64 headers that older C++ readers lack."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            member = zipfile.ZipInfo(f"{name}.npy")
            member.file_size = array.nbytes  # decides whether Zip64 is needed
            with archive.open(member, "w") as data:
                np.lib.format.write_array(data, np.ascontiguousarray(array), allow_pickle=False)


@contextlib.contextmanager
def _decoding(name: str | None = None) -> Iterator[None]:
    """Zip, zlib and NumPy report damage in a dozen exception types, with no common base."""
    try:
        yield
    except JaxnmtError:
        raise
    except Exception as error:
        what = "the file" if name is None else f"tensor {name!r}"
        cause = " ".join(str(error).split())[:100] or type(error).__name__
        raise JaxnmtError(f"{what} is cut off or corrupt ({cause})") from None


def _npz_tensors(archive: zipfile.ZipFile) -> Tensors:
    tensors = Tensors()
    for member in archive.infolist():
        name = member.filename.removesuffix(".npy")
        if name != member.filename and not _SKIPPED.fullmatch(name):
            with _decoding(name):
                tensors[name] = _npy_tensor(archive, member)
    return tensors


def _npy_tensor(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Tensor:
    npy = np.lib.format
    with archive.open(member) as data, warnings.catch_warnings(action="ignore"):
        head = io.BytesIO(data.read(4096))  # bounded, whatever length the header claims
        first_version = npy.read_magic(head) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, fortran_order, dtype = read_header(head)
    offset = head.tell()
    if not dtype.hasobject:
        _check_length(shape, dtype, member.file_size - offset, padded=False)

    @contextlib.contextmanager
    def open_data() -> Iterator[IO[bytes]]:
        with archive.open(member) as data:
            data.read(offset)  # not a seek, which may turn the checksum off
            yield data

    return Tensor(shape, dtype, fortran_order, open_data)


def _bin_tensors(file: IO[bytes]) -> Tensors:
    size = file.seek(0, io.SEEK_END)
    file.seek(8)

    def take(length: int) -> bytes:
        if length > min(size - file.tell(), limits.MAX_MODEL_METADATA_BYTES):
            raise ValueError("its header gives an impossible length")
        return file.read(length)

    def opener(offset: int) -> Callable[[], contextlib.AbstractContextManager[IO[bytes]]]:
        def open_data() -> contextlib.AbstractContextManager[IO[bytes]]:
            file.seek(offset)
            return contextlib.nullcontext(file)

        return open_data

    headers = list(struct.iter_unpack("<4Q", take(32 * int.from_bytes(take(8), "little"))))
    names = [take(length).rstrip(b"\0").decode() for length, _, _, _ in headers]
    shapes = [struct.unpack(f"<{rank}i", take(4 * rank)) for _, _, rank, _ in headers]
    take(int.from_bytes(take(8), "little"))  # padding

    tensors = Tensors()
    tensors.suffix = ".bin"
    offset = file.tell()
    for name, shape, (_, code, _, length) in zip(names, shapes, headers, strict=True):
        dtype = np.dtype(_BIN_TYPES[code]) if code in _BIN_TYPES else None
        with _decoding(name):
            if offset + length > size:
                raise ValueError("it ends after the file does")
            if dtype is not None:
                _check_length(shape, dtype, length, padded=True)
        if not _SKIPPED.fullmatch(name):
            tensors[name] = Tensor(shape, dtype, False, opener(offset))
        offset += length
    return tensors


def _check_length(shape: tuple[int, ...], dtype: np.dtype, length: int, *, padded: bool) -> None:
    spare = length - math.prod(shape) * dtype.itemsize
    if min(shape, default=0) < 0 or spare < 0 or (spare and not padded):
        raise ValueError(f"shape {list(shape)} does not match its {length:,} bytes")


def _why_not_a_model(start: bytes) -> str:
    if not start:
        return "the file is empty"
    if start == struct.pack("<Q", 2):
        return "encrypted Marian models are not supported; use the .npz that it was made from"
    if start.startswith(b"\x1f\x8b"):
        return "the model is compressed with gzip; unpack it first"
    if start == b"version ":
        return "this is a Git LFS pointer, not the model; fetch it with `git lfs pull`"
    if start.startswith(b"{"):
        return "this is JSON, perhaps a model's options; name the model's .npz file instead"
    return "not a model: expected an .npz file, or Marian's .bin"
