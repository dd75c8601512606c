"""Hugging Face's .safetensors, through its library, which is imported only for such a file."""

import functools
from collections.abc import Iterator, Mapping
from typing import IO

import numpy as np
from jaxtyping import Shaped

from jaxnmt.formats.containers.chunks import named_dtype, sliced_chunks
from jaxnmt.formats.tensors import Tensor, Tensors, decoding

CONTAINER = ".safetensors"
_TYPES = {"F64": "float64", "F32": "float32", "F16": "float16", "BF16": "bfloat16", "I8": "int8"}


def is_start(start: bytes) -> bool:
    """The file opens with the length of a JSON header, and then the header."""
    return 1 < int.from_bytes(start[:8], "little") < 2**32 and start[8:9] == b"{"


def index(path: str) -> Tensors:
    from safetensors import safe_open

    def chunks(name: str, count: int) -> Iterator[Shaped[np.ndarray, " values"]]:
        # The library maps the file, and every page that it reads counts as ours until it closes.
        with safe_open(path, "numpy") as file:
            tensor = file.get_slice(name)
            yield from sliced_chunks(tensor, tuple(tensor.get_shape()), count)

    tensors = Tensors(CONTAINER)
    with decoding(), safe_open(path, "numpy") as file:
        for name in file.keys():  # noqa: SIM118 (it is no dictionary)
            header = file.get_slice(name)
            known = _TYPES.get(header.get_dtype())
            dtype = named_dtype(known) if known else None
            tensors[name] = Tensor(
                tuple(header.get_shape()), dtype, functools.partial(chunks, name)
            )
    return tensors


def write(file: IO[bytes], arrays: Mapping[str, Shaped[np.ndarray, "..."]]) -> None:
    from safetensors.numpy import save

    contiguous = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    file.write(save(contiguous, {"format": "pt"}))  # transformers asks whose layout it is
