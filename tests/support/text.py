"""What the tests of text files share."""

import gzip
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

from jaxnmt.errors import JaxnmtError

ZOO = Path(__file__).parents[1] / "zoo"

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

SAVED_AS = {
    "plain": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "no-final-newline": lambda text: text.removesuffix("\n").encode(),
    "utf-16-le": lambda text: text.encode("utf-16-le"),
    "utf-16-be": lambda text: text.encode("utf-16-be"),
    "utf-16-le-bom": lambda text: ("\ufeff" + text.replace("\n", "\r\n")).encode("utf-16-le"),
    "utf-16-be-bom": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "utf-32-le-bom": lambda text: ("\ufeff" + text).encode("utf-32-le"),
    "utf-32-be-bom": lambda text: ("\ufeff" + text).encode("utf-32-be"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzip-utf-16": lambda text: gzip.compress(text.encode("utf-16")),
    "zstd": lambda text: zstd.compress(text.encode()),
}

each_way_of_saving = pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def write(folder, content, name="file"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


_JUNK = st.binary(max_size=3) | st.sampled_from([bytes([c]) for c in b"\n\r\t \"'\\:-?[]{}&*!#|9"])


@st.composite
def damaged(draw, originals):
    """One of the files with a few short stretches replaced, and perhaps cut off."""
    data = originals[draw(st.integers(0, len(originals) - 1))]
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(data)))
        data = data[:start] + draw(_JUNK) + data[start + draw(st.integers(0, 3)) :]
    return data[: draw(st.none() | st.integers(0, len(data)))]


def loaded_or_refused(load, path):
    """What `load` returns, or None once it has named the file in one line."""
    try:
        return load(path)
    except JaxnmtError as error:
        assert str(path) in str(error)
        assert "\n" not in str(error)
        return None
