"""Errors and log messages. Each is one line, whatever a user's file names or text hold."""

import collections
import importlib.util
import logging
import re
import threading
from typing import Literal, NamedTuple

logger = logging.getLogger(__name__)

# What moves a terminal's cursor, ends a line or reorders it, and what no encoding can write.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")

# Each extra's module, and its requirement as pyproject.toml has it.
EXTRAS = {
    "plot": ("matplotlib", "matplotlib>=3.8"),
    "serve": ("aiohttp", "aiohttp>=3.10"),
    "dask": ("distributed", "dask[distributed]>=2025.1"),
    "hub": ("huggingface_hub", "huggingface_hub>=0.30"),
}


class JaxnmtError(Exception):
    """A file, option or line that cannot be used. The message is one line, and names it."""

    def __str__(self) -> str:
        return printable(super().__str__())


class OutOfMemory(JaxnmtError, MemoryError):
    def __str__(self) -> str:
        return "out of memory; try a smaller mini-batch, beam-size or max-length, or fewer threads"


class Notice(NamedTuple):
    """A warning about a line."""

    kind: str
    line: int
    message: str  # it follows "Line 7 "
    once: bool = False  # only the first of its kind is logged
    tally: str = ""  # if given, a command ends with it, after the number of such lines


class Notices:
    """Logs one run's warnings about lines. Several threads may share it."""

    def __init__(self) -> None:
        self.counts: collections.Counter[str] = collections.Counter()
        self.tallies: dict[str, str] = {}  # by kind
        self._counting = threading.Lock()

    def add(self, notice: Notice) -> None:
        with self._counting:
            self.counts[notice.kind] += 1
            if notice.tally:
                self.tallies[notice.kind] = notice.tally
            if notice.once and self.counts[notice.kind] > 1:
                return
        data = {"kind": notice.kind, "line": notice.line}
        logger.warning("Line %d %s", notice.line, notice.message, extra=data)


def printable(text: str) -> str:
    """With control characters spelled as Python spells them. A second pass changes nothing."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def require_extra(extra: Literal["plot", "serve", "dask", "hub"], needed_by: str) -> None:
    """Raises unless the extra is installed. No index has jaxnmt, so we name the package itself."""
    module, requirement = EXTRAS[extra]
    if importlib.util.find_spec(module) is None:
        raise JaxnmtError(f"{needed_by} needs {module}: pip install '{requirement}'")


class LogFormatter(logging.Formatter):
    """For all that the commands log. A traceback is indented, so it cannot pass for a record."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))

    def format(self, record: logging.LogRecord) -> str:
        return "\n  ".join(map(printable, super().format(record).split("\n")))


class LogEscaper(logging.Handler):
    """Escapes the library's records on their way to a program's own handlers.

    It is a handler because a logger's filters do not see the records of its children.
    """

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if (escaped := printable(message)) != message:
            record.msg, record.args = escaped, ()
        fallback = logging.lastResort  # which Python uses only if it finds no handler at all
        if fallback and record.levelno >= fallback.level and self._is_alone(record.name):
            fallback.handle(record)

    def _is_alone(self, name: str) -> bool:
        logger: logging.Logger | None = logging.getLogger(name)
        while logger and all(handler is self for handler in logger.handlers):
            logger = logger.parent if logger.propagate else None
        return logger is None
