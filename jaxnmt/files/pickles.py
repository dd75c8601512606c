"""Python 2 and 3 pickles of dictionaries, read without running anything they name."""

import io
import pickle
import re
import warnings
from typing import Any

from jaxnmt.errors import JaxnmtError

# Protocols 2 to 5 announce themselves; 0 and 1 start with a dict or with a class's name.
_START = re.compile(
    rb"\x80[\x02-\x05]|\(dp\d+\r?\n|\}q[\x00\x01]|c[\w.]+\r?\n\w+\r?\n(p\d|q[\0\1])"
)


def is_pickle(data: bytes) -> bool:
    return _START.match(data) is not None


def parse_pickle(data: bytes, name: str) -> dict[Any, Any]:
    """The pickled dictionary. Python 2's byte strings are read as UTF-8, keeping invalid bytes."""
    if data[:1] in b"(c" and data.partition(b"\n")[0].endswith(b"\r"):
        data = data.replace(b"\r\n", b"\n")  # protocol 0 is text, and gets Windows line ends
    unpickler = _DataUnpickler(io.BytesIO(data), encoding="utf-8", errors="surrogateescape")
    try:
        with warnings.catch_warnings(action="ignore"):  # about odd escapes in strings
            value = unpickler.load()
    except JaxnmtError as error:
        raise JaxnmtError(f"{name}: {error}") from None
    except Exception as error:  # pickle documents that damage may raise anything
        raise JaxnmtError(f"{name}: a damaged or cut-off pickle ({type(error).__name__})") from None
    if not isinstance(value, dict):
        raise JaxnmtError(f"{name}: the pickle holds a {type(value).__name__}, not a dictionary")
    return value


# The unpickler written in C allocates as much memory as a damaged index asks for.
class _DataUnpickler(pickle._Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("collections", "OrderedDict"):
            return dict
        raise JaxnmtError(
            f"the pickle asks for {f'{module}.{name}'[:80]!r}, and only plain data is read; "
            "save it as JSON"
        )
