"""No kernel trusts the sizes of its arrays."""

import re

import jax.numpy as jnp
import numpy as np
import pytest

from cpu_kernels import calls, instruction_sets, output, products

TYPES = {"b": bool, "i": np.int32, "l": np.int64, "u": np.uint8, "f": np.float32, "h": jnp.bfloat16}
SIZES = {"rows": 3, "width": 4, "gates": 12, "classes": 9, "time": 5, "sentences": 2, "k": 2}

TABLE = "f[classes,width] f[0] f[classes]"
BEST = "f[rows,k] i[rows,k]"
MIXTURE = (
    "b[classes] i[rows,2?] i[0?,0?] i[rows] b[rows] i[rows,2] f[] f[1] "
    f"f[rows,width] {TABLE} u[screen] -> {BEST} f[rows,k,1]"
)
SOURCE = "f[time,sentences,width]"
SENTENCES = "i[sentences] i[rows] b[rows]"
ROWS = "f[rows,width]"
OWN = "f[time,rows,width]"

# Each kernel's operands -> results, and its settings. An axis with ? may have another size.
CALLS = {
    "attend": (f"{ROWS} f[width] {SOURCE} {SOURCE} {SENTENCES} -> {ROWS} f[rows,time]", []),
    "attend_gradients": (
        f"{ROWS} f[width] {OWN} {OWN} i[rows] b[rows] f[rows,time] {ROWS} f[rows,time] "
        f"-> {ROWS} {ROWS} {OWN}",
        [],
    ),
    "attend_within": (
        "f[10,width] i[sentences] u[bytes] f[width] f[width] f[gates] f[2,9] -> f[10,width]",
        [0, 1e-6, 2, 0.5],
    ),
    "average": (f"f[rows,time] {SOURCE} {SENTENCES} -> {ROWS}", []),
    "best_classes": (
        f"{ROWS} {TABLE} b[classes] i[rows,2?] u[screen] i[0?,0?] i[rows] b[rows] -> {BEST}",
        [True, False],
    ),
    "dense": (f"{ROWS} f[width,gates] f[gates] b[rows] -> f[rows,gates]", []),
    "dense_gradients": (
        f"{ROWS} f[width,gates] b[rows] f[rows,gates] -> {ROWS} f[width,gates] f[gates]",
        [],
    ),
    "feed_forward": (
        f"{ROWS} b[rows] f[rows,gates] f[width] f[width] f[gates] f[gates] forms[1,2] "
        "u[bytes] f[gates] -> f[rows,gates]",
        [0, False, 1e-6, 1e-6],
    ),
    "gru": (f"f[rows,gates] {ROWS} u[bytes] f[gates] b[rows] -> {ROWS}", [0]),
    "mixture_highest": (MIXTURE, [True, False]),
    "mixture_nucleus": (f"f[] {MIXTURE} f[rows,2,256?]", [True, False]),
    "multi_head": (
        f"f[rows,width?] f[7?,8?] i[sentences,time] {SENTENCES} f[2,9] i[rows] "
        f"-> {ROWS} f[rows,time]",
        [2, True, False],
    ),
    "pack_matrix": ("f[width,gates?] -> u[bytes]", [False, 0]),
    "pack_screen": ("f[classes,width?] f[0] f[classes] -> u[screen] b[1]", [False]),
    "packed_size": ("-> l[1]", [4, 12, 0]),
    "partition": (
        f"{ROWS} f[classes,width] f[classes] b[rows] -> f[rows] f[rows] f[2,rows,8?]",
        [],
    ),
    "partition_gradients": (
        f"{ROWS} f[classes,width] b[rows] f[2,rows,8?] f[rows] f[rows] f[rows] "
        f"-> {ROWS} f[classes,width] f[classes]",
        [],
    ),
    "remember": ("h[7,width] f[rows?,gates?] i[1] -> h[7,width]", []),
    "screen_size": ("-> l[1]", [9, 4, False]),
    "ssru": (
        f"f[rows,6] f[rows,6] u[wider] f[gates] b[rows] f[rows,6] {'f[6] ' * 4}"
        "-> f[rows,6] f[rows,6]",
        [0, 1e-6, 1e-6],
    ),
}


def packed_sizes():
    """These depend on the instruction set."""
    width, gates, classes = SIZES["width"], SIZES["gates"], SIZES["classes"]
    panels = products.pack_matrix(np.ones((width, gates)), "float32").panels
    table = np.ones((classes, width), np.float32)
    screen = output.pack_screen(table, table[:, 0], listed=False)
    return {"bytes": len(panels), "wider": len(panels) * 6 // width, "screen": len(screen)}


class Call:
    """One that fits its kernel."""

    def __init__(self, kernel):
        self.kernel, (signature, self.settings) = kernel, CALLS[kernel]
        self.operands = signature.partition("->")[0].count("[")
        self.kinds, axes = zip(*re.findall(r"(\w+)\[(.*?)\]", signature), strict=True)
        self.axes = [re.findall(r"[\w?]+", names) for names in axes]
        self.sizes = SIZES | packed_sizes()

    def shapes(self, **sizes):
        sizes = self.sizes | sizes
        names = [[name.rstrip("?") for name in array] for array in self.axes]
        return [[sizes[x] if x in sizes else int(x) for x in array] for array in names]

    def run(self, shapes):
        arrays = list(map(make_array, self.kinds, shapes))
        operands, results = arrays[: self.operands], arrays[self.operands :]
        calls.call_on_host(self.kernel, results, *operands, settings=self.settings)


def make_array(kind, shape):
    if kind == "forms":
        return np.resize(np.int32([SIZES["gates"], 0]), shape)
    return np.full(shape, kind == "b", TYPES[kind])


def test_every_kernel_is_listed():
    sources = "".join(path.read_text() for path in instruction_sets.SOURCES.rglob("*.cc"))
    assert sorted(re.findall(r"JAXNMT_KERNEL\((\w+)", sources)) == sorted(CALLS)


@pytest.mark.parametrize("kernel", CALLS)
def test_an_array_of_another_size_is_refused(kernel, native):
    call = Call(kernel)
    call.run(call.shapes())
    fixed = [
        (array, axis)
        for array, names in enumerate(call.axes)
        for axis, name in enumerate(names)
        if not name.endswith("?")
    ]
    for array, axis in fixed:
        for change in (-1, 1):
            shapes = call.shapes()
            shapes[array][axis] += change
            if shapes[array][axis] >= 0:
                with pytest.raises(ValueError, match=f"^{kernel}: "):
                    call.run(shapes)
                    pytest.fail(f"array {array} was taken with the shape {shapes[array]}")


@pytest.mark.parametrize(
    ("kernel", "empty"),
    [
        *((kernel, "k") for kernel in ("best_classes", "mixture_highest", "mixture_nucleus")),
        *((kernel, "time") for kernel in ("attend", "attend_gradients", "average", "multi_head")),
        *((kernel, "sentences") for kernel in ("attend", "average", "multi_head")),
    ],
)
def test_an_axis_that_is_read_may_not_be_empty(kernel, empty, native):
    call = Call(kernel)
    with pytest.raises(ValueError, match=r"no class is asked for|nothing to attend to"):
        call.run(call.shapes(**{empty: 0}))
