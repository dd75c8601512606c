"""What goes to standard error: our own log, a progress bar, and the closing line."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

from jaxnmt.errors import JaxnmtError, LogFormatter, Notices
from jaxnmt.results import Translation

logger = logging.getLogger(__name__)

LINES_LEFT_EMPTY = 3  # an exit status

_OURS = [logging.getLogger(name) for name in ("jaxnmt", "decode")]
_CONSOLE = "console"
_LEVELS = {
    **dict.fromkeys(["trace", "debug"], logging.DEBUG),
    "info": logging.INFO,
    **dict.fromkeys(["warn", "warning"], logging.WARNING),
    **dict.fromkeys(["err", "error"], logging.ERROR),
    **dict.fromkeys(["critical", "off"], logging.CRITICAL),
}


class Log(contextlib.ExitStack):
    """Our loggers' handlers, for the length of one command."""

    def __enter__(self) -> Self:
        self._console = logging.StreamHandler(sys.stderr)
        self._console.name = _CONSOLE
        self._console.setFormatter(LogFormatter())
        self._attach(self._console, _OURS)
        return self

    def set_level(self, name: str, *, quiet: bool) -> None:
        if name not in _LEVELS:
            raise JaxnmtError(f"log-level must be debug, info, warn, error or off, not {name!r}")
        for ours in _OURS:
            self.callback(ours.setLevel, ours.level)
            ours.setLevel(_LEVELS[name])
        self._console.setLevel(logging.WARNING if quiet else logging.NOTSET)
        if _LEVELS[name] == logging.DEBUG:  # such as why JAX finds no GPU
            self._attach(self._console, [logging.getLogger("jax")])

    def also_to(self, path: str) -> None:
        try:
            handler = _FileHandler(path, encoding="utf-8", errors="backslashreplace")
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", error)
            raise JaxnmtError(f"{path}: cannot be written: {reason}") from None
        handler.setFormatter(LogFormatter("[%(asctime)s] %(message)s", "%Y-%m-%d %H:%M:%S"))
        self.callback(handler.close)
        self._attach(handler, _OURS)

        def record_failure(kind: object, error: BaseException | None, trace: object) -> None:
            if isinstance(error, JaxnmtError):
                handler.handle(logging.makeLogRecord({"msg": f"error: {error}"}))

        self.push(record_failure)

    def _attach(self, handler: logging.Handler, loggers: Sequence[logging.Logger]) -> None:
        for each in loggers:
            each.addHandler(handler)
            self.callback(each.removeHandler, handler)


class _FileHandler(logging.FileHandler):
    """A log that fills its disk is no reason to stop, nor for a traceback at every record."""

    def handleError(self, record: logging.LogRecord) -> None:
        self.setLevel(logging.CRITICAL + 1)
        logger.warning("%s: the log cannot be written: %s", self.baseFilename, sys.exception())

    def close(self) -> None:
        with contextlib.suppress(OSError):
            super().close()


@dataclass
class Tally:
    lines: int = 0
    words: int = 0
    failed: int = 0
    started: float = field(default_factory=time.perf_counter)

    def add(self, results: Sequence[Translation]) -> None:
        self.lines += len(results)
        self.words += sum(result.source_length for result in results)
        self.failed += sum(result.error is not None for result in results)

    def close(self, verb: str, notices: Notices) -> int:
        """Logs the closing line, and returns the exit status."""
        seconds = time.perf_counter() - self.started
        logger.info(
            f"{verb} {_lines(self.lines)} ({self.words:,} source tokens) in {seconds:.2f} s: "
            f"{self.words / seconds:,.0f} words per second"
        )
        for kind, tally in notices.tallies.items():
            logger.warning("%s %s", _lines(notices.counts[kind]), tally)
        if self.failed:
            logger.error("%s could not be %s", _lines(self.failed), verb.lower())
        return LINES_LEFT_EMPTY if self.failed else 0


@contextlib.contextmanager
def progress(
    *, wanted: bool = True, total: int | None = None, done: int = 0, unit: str = "line"
) -> Iterator[Callable[[int], object]]:
    """Gives a function that counts what is done, on a bar if standard error is a terminal."""
    console = next(handler for handler in _OURS[0].handlers if handler.name == _CONSOLE)
    verbose = logger.isEnabledFor(logging.INFO) and console.level <= logging.INFO
    if not (wanted and verbose and sys.stderr and sys.stderr.isatty()):
        yield lambda lines: None
        return
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    bar = tqdm(total=total, initial=done, unit=f" {unit}s", unit_scale=unit != "line", leave=False)
    with bar, logging_redirect_tqdm(_OURS):
        yield bar.update


def download_bar(total: int) -> contextlib.AbstractContextManager[Callable[[int], object]]:
    return progress(total=total, unit="byte")


@contextlib.contextmanager
def muted(name: str) -> Iterator[None]:
    logging.getLogger(name).disabled = True
    try:
        yield
    finally:
        logging.getLogger(name).disabled = False


def _lines(count: int) -> str:
    return f"{count:,} line{'s' * (count != 1)}"
