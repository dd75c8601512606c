"""Builds the C++ kernels. Where that fails, the install goes on without them and XLA serves."""

import importlib.util
import os
import platform
import runpy
from pathlib import Path
from types import SimpleNamespace

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCES = Path("cpu_kernels/src")
sets = SimpleNamespace(**runpy.run_path("cpu_kernels/instruction_sets.py"))


def library(name: str, sources: list[str], *flags: str) -> Extension:
    return Extension(
        f"cpu_kernels.{name}",
        sources,
        include_dirs=[str(SOURCES)],
        depends=sorted(str(path) for path in SOURCES.rglob("*") if path.is_file()),
        extra_compile_args=[*sets.FLAGS, *flags],
        language="c++",
        optional=True,
    )


def libraries() -> list[Extension]:
    """The binding to XLA, which any CPU runs, and the kernels for each instruction set."""
    jaxlib = importlib.util.find_spec("jaxlib")
    if not sets.of_this_machine() or jaxlib is None or jaxlib.origin is None:
        return []
    binding = sorted(map(str, SOURCES.glob("binding/*.cc")))
    return [
        *(library(sets.module(name), [], *sets.ALL[name].flags) for name in sets.of_this_machine()),
        library("_binding", binding, "-isystem", str(Path(jaxlib.origin).parent / "include")),
    ]


class BuildKernels(build_ext):
    def build_extension(self, extension: Extension) -> None:
        if not extension.sources:
            source = Path(self.build_temp, f"{extension.name}.cc")
            source.parent.mkdir(parents=True, exist_ok=True)
            source.write_text(sets.all_kernels())
            extension.sources = [str(source)]
        super().build_extension(extension)


# A universal Python on macOS would build for both families of CPU, with the flags of one.
os.environ.setdefault("ARCHFLAGS", f"-arch {platform.machine()}")

setup(
    ext_modules=libraries(),
    cmdclass={"build_ext": BuildKernels},
    options={"build_ext": {"parallel": 4}},
)
