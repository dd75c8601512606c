"""Hugging Face's .safetensors. Its library is imported only for such a file."""

import functools
import json
import math
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np
from jaxtyping import Shaped

from jaxnmt.formats.containers.chunks import named_dtype, reader_at, stream_chunks
from jaxnmt.formats.tensors import Tensor, Tensors, decoding

CONTAINER = ".safetensors"
_TYPES = {"F64": "float64", "F32": "float32", "F16": "float16", "BF16": "bfloat16", "I8": "int8"}


def is_start(start: bytes) -> bool:
    """The file opens with the length of a JSON header, and then the header."""
    return 1 < int.from_bytes(start[:8], "little") < 2**32 and start[8:9] == b"{"


def index(file: IO[bytes]) -> Tensors:
    """The library checks the header. Its own reads would map the file, and copy far more slowly."""
    from safetensors import safe_open

    def chunks(
        start: int, size: int, dtype: Any, count: int
    ) -> Iterator[Shaped[np.ndarray, " values"]]:
        return stream_chunks(reader_at(file, start), size, dtype, count)

    tensors = Tensors(CONTAINER)
    with decoding(), safe_open(file.name, "numpy") as checked:
        read = reader_at(file, 0)
        length = int.from_bytes(read(8), "little")
        header = json.loads(read(length))
        for name in checked.keys():  # noqa: SIM118 (it is no dictionary)
            shape, known = tuple(header[name]["shape"]), _TYPES.get(header[name]["dtype"])
            dtype = named_dtype(known) if known else None
            start = 8 + length + header[name]["data_offsets"][0]
            values = functools.partial(chunks, start, math.prod(shape), dtype)
            tensors[name] = Tensor(shape, dtype, values)
    return tensors


def write(file: IO[bytes], arrays: Mapping[str, Shaped[np.ndarray, "..."]]) -> None:
    from safetensors.numpy import save

    contiguous = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    file.write(save(contiguous, {"format": "pt"}))  # transformers asks whose layout it is
