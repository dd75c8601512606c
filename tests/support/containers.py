"""Writers of the files that other tools write and jaxnmt only reads."""

import collections
import io
import pickle
import struct
import zipfile
from typing import NamedTuple

import numpy as np

STORAGE_CLASSES = {"float32": "Float", "float16": "Half", "bfloat16": "BFloat16", "int64": "Long"}


def marian_bin(items):
    """`items` gives each name a type code, a shape and bytes."""
    padded = {name: data + bytes(-len(data) % 256) for name, (_, _, data) in items.items()}
    head = struct.pack("<2Q", 1, len(items))
    for name, (code, shape, _) in items.items():
        head += struct.pack("<4Q", len(name) + 1, code, len(shape), len(padded[name]))
    head += b"".join(f"{name}\0".encode() for name in items)
    head += b"".join(struct.pack(f"<{len(shape)}i", *shape) for _, shape, _ in items.values())
    return head + struct.pack("<Q", 5) + bytes(5) + b"".join(padded.values())


def quantised_items(tensors, code):
    """Items as Bergamot's converter makes them, and the float tensors that they stand for."""
    items, meant = {}, {}
    for name, tensor in tensors.items():
        if tensor.ndim == 1 or len(tensor) == 1:
            items[name] = (0x101 if tensor.ndim == 1 else 0x404, tensor.shape, tensor.tobytes())
            meant[name] = tensor
            continue
        eight_bits = code & 0xFF == 1
        multiplier = np.float32(127 / np.abs(tensor).max() if eight_bits else 1024)
        integers = np.rint(tensor * multiplier).astype("i1" if eight_bits else "<i2")
        stored = integers if "Wemb" in name else integers.T
        items[name] = (code, tensor.shape, stored.tobytes() + multiplier.tobytes())
        items[f"{name}_QuantMultA"] = (0x404, (1, 1), np.float32(3).tobytes())
        meant[name] = integers.astype(np.float32) * (np.float32(1) / multiplier)
    return items, meant


class Global(NamedTuple):
    """Pickles as a name in a module that need not exist."""

    module: str
    name: str

    def __call__(self):
        raise NotImplementedError


class View(NamedTuple):
    """A tensor as PyTorch sees it. Views of one array share a storage."""

    storage: np.ndarray
    offset: int
    shape: tuple
    strides: tuple

    @classmethod
    def of(cls, array):
        array = np.ascontiguousarray(array)
        return cls(array.ravel(), 0, array.shape, tuple(x // array.itemsize for x in array.strides))


class _TorchPickler(pickle._Pickler):
    def __init__(self, file, legacy):
        super().__init__(file, protocol=2)
        self.legacy, self.storages = legacy, {}

    def persistent_id(self, value):
        if not isinstance(value, np.ndarray):
            return None
        key, _ = self.storages.setdefault(id(value), (str(len(self.storages)), value))
        kind = Global("torch", f"{STORAGE_CLASSES[value.dtype.name]}Storage")
        return ("storage", kind, key, "cpu", value.size, *[None] * self.legacy)

    def save(self, value, save_persistent_id=True):
        if isinstance(value, Global):
            self.write(f"c{value.module}\n{value.name}\n".encode())
        elif isinstance(value, View):
            rebuild = Global("torch._utils", "_rebuild_tensor_v2")
            self.save_reduce(rebuild, (*value, False, collections.OrderedDict()))
        else:
            super().save(value, save_persistent_id)


def torch_file(values, *, legacy=False):
    """What `torch.save` writes of a state dict. Arrays among `values` get a storage each."""
    state = collections.OrderedDict(
        (name, View.of(x) if isinstance(x, np.ndarray) else x) for name, x in values.items()
    )
    state._metadata = {"": {"version": 1}}
    pickled, out = io.BytesIO(), io.BytesIO()
    pickler = _TorchPickler(pickled, legacy)
    pickler.dump(state)
    storages = dict(sorted(pickler.storages.values(), key=lambda pair: pair[0]))
    if legacy:
        for value in (0x1950A86A20F9469CFC6C, 1001, {"little_endian": True}):
            pickle.dump(value, out, 2)
        out.write(pickled.getvalue() + pickle.dumps(list(storages), 2))
        out.writelines(struct.pack("<Q", x.size) + x.tobytes() for x in storages.values())
        return out.getvalue()
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("archive/data.pkl", pickled.getvalue())
        for key, storage in storages.items():
            archive.writestr(f"archive/data/{key}", storage.tobytes())
    return out.getvalue()
