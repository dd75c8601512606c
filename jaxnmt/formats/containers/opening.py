"""Opening a file of tensors, whose kind is told by its content and never by its name."""

import contextlib
import itertools
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, BinaryIO

from jaxnmt import files, limits
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.sniffing import is_packed
from jaxnmt.formats.containers import marian_bin, npz, pytorch, safetensors
from jaxnmt.formats.tensors import Tensors, decoding

_ZIP = b"PK"
_INFLATED_IN_MEMORY_BYTES = 64 << 20


@contextlib.contextmanager
def open_tensors(file: BinaryIO) -> Iterator[Tensors]:
    """Errors do not name the file: the caller adds that."""
    if not file.seekable():
        raise JaxnmtError("a model must be a file, not a pipe")
    start = _start(file)
    if safetensors.is_start(start):  # first, as its header's length may look like another's magic
        yield safetensors.index(file)
    elif is_packed(start.ljust(4, b"\0")):  # so too if it is cut off within its header
        with tempfile.SpooledTemporaryFile(_INFLATED_IN_MEMORY_BYTES) as inflated:
            _inflate(file, inflated)
            yield _index(inflated)
    else:
        yield _index(file)


@contextlib.contextmanager
def open_shards(places: Mapping[str, Path]) -> Iterator[Tensors]:
    """The tensors of several files, given the file of each."""
    with contextlib.ExitStack() as stack:
        shards: dict[Path, Tensors] = {}
        for path in dict.fromkeys(places.values()):
            file = stack.enter_context(files.open_binary(path))
            try:
                shards[path] = stack.enter_context(open_tensors(file))
            except JaxnmtError as error:
                raise JaxnmtError(f"{path.name}: {error}") from None
        tensors = Tensors(next(iter(shards.values())).container)
        for name, path in places.items():
            if name not in shards[path]:
                raise JaxnmtError(f"tensor {name!r} is missing from {path.name}")
            tensors[name] = shards[path][name]
        yield tensors


def _start(file: IO[bytes]) -> bytes:
    file.seek(0)
    start = file.read(32)
    file.seek(0)
    return start


def _index(file: IO[bytes]) -> Tensors:
    start = _start(file)
    with decoding():
        if start.startswith(_ZIP):
            archive = zipfile.ZipFile(file)
            return pytorch.index_zip(archive) if pytorch.is_zip(archive) else npz.index(archive)
        if start.startswith(marian_bin.MAGIC):
            return marian_bin.index(file)
        if pytorch.LEGACY_MAGIC in start:
            return pytorch.index_legacy(file)
    raise JaxnmtError(_why_not_a_model(start))


def _inflate(file: BinaryIO, out: IO[bytes]) -> None:
    chunks = files.read_chunks(file, "cannot be unpacked")
    first = next(chunks, b"")
    if not first.startswith((_ZIP, marian_bin.MAGIC)):
        raise JaxnmtError("this gzip or zstd file holds neither an .npz file nor Marian's .bin")
    for chunk in itertools.chain([first], chunks):
        out.write(chunk)
        if out.tell() > 4 * limits.MAX_MODEL_PARAMETERS:
            raise JaxnmtError(f"the model has over {limits.MAX_MODEL_PARAMETERS:,} parameters")


def _why_not_a_model(start: bytes) -> str:
    if not start:
        return "the file is empty"
    if start.startswith(marian_bin.ENCRYPTED_MAGIC):
        return "encrypted Marian models are not supported; use the .npz that it was made from"
    if start.startswith(b"version "):
        return "this is a Git LFS pointer, not the model; fetch it with `git lfs pull`"
    if start.startswith(b"{"):
        return "this is JSON, perhaps a model's options; name the file of its weights instead"
    return "not a model: expected an .npz, Marian's .bin, model.safetensors or pytorch_model.bin"
