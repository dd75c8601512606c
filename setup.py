"""Builds the C++ kernels. Where that fails, the install goes on without them and XLA serves."""

import importlib.util
import platform
from pathlib import Path

from setuptools import Extension, setup

SOURCES = Path("cpu_kernels/src")


def kernels() -> list[Extension]:
    jaxlib = importlib.util.find_spec("jaxlib")
    if platform.machine() != "x86_64" or jaxlib is None or jaxlib.origin is None:
        return []
    probe = SOURCES / "probe.cc"
    ffi_headers = Path(jaxlib.origin).parent / "include"
    flags = ["-std=c++17", "-O2", "-g0", "-mavx2", "-mfma", "-fvisibility=hidden"]
    # Only the fused multiply-adds that the source spells out, so tiles of any shape round alike.
    flags += ["-ffp-contract=off", "-fno-math-errno"]
    return [
        Extension("cpu_kernels._probe", [str(probe)], optional=True),
        Extension(
            "cpu_kernels._kernels",
            sorted(str(source) for source in SOURCES.glob("*.cc") if source != probe),
            depends=sorted(map(str, SOURCES.glob("*.h"))),
            extra_compile_args=[*flags, "-isystem", str(ffi_headers)],
            optional=True,
        ),
    ]


setup(ext_modules=kernels())
