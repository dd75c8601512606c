"""The instruction sets that the kernels are built for, and how. `setup.py` reads this too."""

import platform
import sys
from pathlib import Path
from typing import NamedTuple

SOURCES = Path(__file__).with_name("src")
SYSTEMS = ("linux", "darwin")

# Only the fused multiply-adds that the source spells out, so tiles of any shape round alike.
FLAGS = ("-std=c++17", "-O2", "-g0", "-fvisibility=hidden", "-ffp-contract=off", "-fno-math-errno")


class InstructionSet(NamedTuple):
    machine: str
    flags: tuple[str, ...]


_AVX2 = ("-mavx2", "-mfma")
_AVX512 = (*_AVX2, "-mavx512f", "-mavx512bw", "-mavx512dq", "-mavx512vl", "-mavx512vnni")

# The fastest first.
ALL = {
    "avx512-vnni": InstructionSet("x86_64", _AVX512),
    "avx-vnni": InstructionSet("x86_64", (*_AVX2, "-DJAXNMT_AVX_VNNI")),
    "avx2": InstructionSet("x86_64", _AVX2),
    "neon-dotprod": InstructionSet("aarch64", ("-march=armv8.2-a+dotprod",)),
}


def of_this_machine() -> list[str]:
    """Those of its family of CPUs, whether or not this one runs them."""
    machine = platform.machine().replace("arm64", "aarch64")
    if sys.platform not in SYSTEMS:
        return []
    return [name for name, each in ALL.items() if each.machine == machine]


def compiler_flags(name: str) -> list[str]:
    return [*FLAGS, *ALL[name].flags, f"-I{SOURCES}"]


def module(name: str) -> str:
    return "_" + name.replace("-", "_")


def all_kernels() -> str:
    """C++ that includes every kernel. As one file, the system's headers are parsed only once."""
    paths = (path.relative_to(SOURCES) for path in sorted(SOURCES.rglob("*.cc")))
    return "".join(f'#include "{path}"\n' for path in paths if path.parts[0] != "binding")
