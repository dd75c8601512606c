"""Freeing the MKL in Marian's wheel to use all of an AMD CPU's instructions."""

import os
import re
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

_MKL_BANNER = re.compile(r"^MKL_VERBOSE .*? architecture (.+?), Lnx", re.MULTILINE)


def unrestricted(directory: Path) -> dict[str, str]:
    """What to add to Marian's environment. It names a library, which is built in `directory`."""
    source, library = Path(__file__).with_name("mkl_vendor.c"), directory / "mkl_vendor.so"
    subprocess.run(
        [os.environ.get("CC", "cc"), "-shared", "-fPIC", source, "-o", library], check=True
    )
    return {"LD_PRELOAD": str(library.absolute())}


def mkl_instructions(command: Sequence[object], environment: Mapping[str, str]) -> str:
    """What MKL says that it uses, as this Marian command decodes a line. Exits if it is generic."""
    output = subprocess.check_output(
        [*map(str, command)],
        input="A dog.\n",
        env={**os.environ, **environment, "MKL_VERBOSE": "1"},
        encoding="utf-8",
    )
    banner = _MKL_BANNER.search(output)
    if not banner or not (used := re.search(r"AVX[-\w]*", banner[1])):
        sys.exit(f"Marian's MKL is held back, or silent: {banner[1] if banner else output[:200]}")
    return used[0]
