"""What `torch.save` writes of a model's tensors, read without torch and running nothing in it.

A pickle describes each tensor as a view of a storage. The storages' bytes are further members
of a zip or, before PyTorch 1.6, follow the pickle.
"""

import collections
import contextlib
import functools
import io
import math
import pickle
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Shaped

from jaxnmt import limits
from jaxnmt.errors import JaxnmtError
from jaxnmt.formats.containers.chunks import (
    check_length,
    named_dtype,
    reader_at,
    sliced_chunks,
    stream_chunks,
)
from jaxnmt.formats.tensors import Tensor, Tensors, decoding

CONTAINER = "PyTorch .bin"
LEGACY_MAGIC = (0x1950A86A20F9469CFC6C).to_bytes(10, "little")

_TYPES = {
    "DoubleStorage": "float64",
    "FloatStorage": "float32",
    "HalfStorage": "float16",
    "BFloat16Storage": "bfloat16",
    "LongStorage": "int64",
    "IntStorage": "int32",
    "CharStorage": "int8",
    "ByteStorage": "uint8",
    "BoolStorage": "bool",
}


class _Storage(NamedTuple):
    key: str
    type_name: str
    size: int  # in values, as are a view's offset and strides


class _View(NamedTuple):
    storage: _Storage
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    @property
    def is_whole_storage(self) -> bool:
        steps = [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        axes = zip(self.shape, self.strides, steps, strict=True)
        in_order = all(length == 1 or stride == step for length, stride, step in axes)
        return in_order and self.offset == 0 and math.prod(self.shape) == self.storage.size


_Opener: TypeAlias = Callable[[_Storage], contextlib.AbstractContextManager[Callable[[int], bytes]]]
"""Gives a function that reads a storage from its start."""


def is_zip(archive: zipfile.ZipFile) -> bool:
    return any(name.endswith("/data.pkl") for name in archive.namelist())


def index_zip(archive: zipfile.ZipFile) -> Tensors:
    names = archive.namelist()
    folder = next(name for name in names if name.endswith("/data.pkl")).removesuffix("data.pkl")

    def start_of(name: str) -> bytes:
        with archive.open(folder + name) as data:
            return data.read(limits.MAX_MODEL_METADATA_BYTES)

    @contextlib.contextmanager
    def open_storage(storage: _Storage) -> Iterator[Callable[[int], bytes]]:
        member = archive.getinfo(f"{folder}data/{storage.key}")
        check_length(
            (storage.size,), named_dtype(storage.type_name), member.file_size, padded=False
        )
        with archive.open(member) as data:
            yield data.read

    if f"{folder}byteorder" in names and start_of("byteorder") != b"little":
        raise JaxnmtError("PyTorch files of big-endian machines are not supported")
    return _tensors(_Unpickler(io.BytesIO(start_of("data.pkl"))).load(), open_storage)


def index_legacy(file: IO[bytes]) -> Tensors:
    head = io.BytesIO(file.read(limits.MAX_MODEL_METADATA_BYTES))
    _magic, _version, _machine = (_Unpickler(head).load() for _ in range(3))
    unpickler = _Unpickler(head)
    views, keys = unpickler.load(), _Unpickler(head).load()

    offsets, offset = {}, head.tell()
    for key in keys:  # each storage is its size, and then its values
        storage = unpickler.storages[key]
        if int.from_bytes(reader_at(file, offset)(8), "little") != storage.size:
            raise ValueError("a storage does not have the size that was announced")
        offsets[storage] = offset + 8
        offset += 8 + storage.size * named_dtype(storage.type_name).itemsize
    if offset > file.seek(0, io.SEEK_END):
        raise ValueError("its last storage ends after the file does")
    return _tensors(
        views, lambda storage: contextlib.nullcontext(reader_at(file, offsets[storage]))
    )


def _tensors(views: object, open_storage: _Opener) -> Tensors:
    if not isinstance(views, dict) or not all(isinstance(x, _View) for x in views.values()):
        raise JaxnmtError("this PyTorch file holds no model's tensors; is it a trainer's state?")

    @functools.lru_cache(maxsize=1)  # the views of one storage tend to be read together
    def contents(storage: _Storage) -> bytes:
        with open_storage(storage) as read:
            return read(storage.size * named_dtype(storage.type_name).itemsize)

    @functools.cache  # so that tied weights are one tensor
    def tensor(view: _View) -> Tensor:
        dtype = named_dtype(view.storage.type_name)

        def chunks(count: int) -> Iterator[Shaped[np.ndarray, " values"]]:
            if view.is_whole_storage:
                with open_storage(view.storage) as read:
                    yield from stream_chunks(read, view.storage.size, dtype, count)
                return
            offset, *strides = (x * dtype.itemsize for x in (view.offset, *view.strides))
            array = np.ndarray(view.shape, dtype, contents(view.storage), offset, strides)
            yield from sliced_chunks(array, view.shape, count)

        return Tensor(view.shape, dtype, chunks)

    tensors = Tensors(CONTAINER)
    for name, view in views.items():
        with decoding(name):
            _check_bounds(view)
        tensors[str(name)] = tensor(view)
    return tensors


def _check_bounds(view: _View) -> None:
    numbers = (view.storage.size, view.offset, *view.shape, *view.strides)
    if not all(type(number) is int and 0 <= number < 2**48 for number in numbers):
        raise ValueError("its sizes are impossible")
    steps = zip(view.shape, view.strides, strict=True)
    last = view.offset + sum((length - 1) * stride for length, stride in steps)
    if 0 not in view.shape and last >= view.storage.size:
        raise ValueError("it reaches beyond its storage")


# The unpickler written in C allocates as much memory as a damaged index asks for.
class _Unpickler(pickle._Unpickler):
    """Answers the few names that tensors need with stand-ins of our own, and refuses the rest."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file)
        self.storages: dict[str, _Storage] = {}

    def load(self) -> Any:
        with warnings.catch_warnings(action="ignore"):  # about odd escapes in strings
            return super().load()

    def find_class(self, module: str, name: str) -> Any:
        if module == "torch" and name in _TYPES:
            return _TYPES[name]
        if (module, name) == ("collections", "OrderedDict"):
            return collections.OrderedDict
        if (module, name) == ("torch._utils", "_rebuild_tensor_v2"):
            return lambda *arguments: _View(*arguments[:4])
        if (module, name) == ("torch._utils", "_rebuild_parameter"):
            return lambda view, *_: view
        raise JaxnmtError(
            f"its pickle asks for {f'{module}.{name}'[:80]!r}, and only plain tensors are read"
        )

    def persistent_load(self, pid: Any) -> _Storage:
        kind, type_name, key, _device, size, *part_of = pid
        if kind != "storage" or type_name not in _TYPES.values() or any(part_of):
            raise ValueError("a storage is of no known kind")
        return self.storages.setdefault(key, _Storage(key, type_name, size))
