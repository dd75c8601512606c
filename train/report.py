"""What a run tells: a progress bar, log lines, and a file of metrics as JSON lines."""

import collections
import contextlib
import json
import logging
import math
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import jax
import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from jaxnmt.errors import JaxnmtError
from jaxnmt.files.lines import read_lines
from train.learner import Outcome
from train.options import Options
from train.progress import Progress

logger = logging.getLogger(__name__)

VERSION = 1


class Report:
    """It reads each batch's outcome one batch late, so that the devices never wait for the host."""

    def __init__(self, file: BinaryIO, options: Options) -> None:
        self._file, self._options = file, options
        self._bar: tqdm.tqdm | None = None
        self._pending: collections.deque[tuple[int, Outcome]] = collections.deque()
        self._unreported: list[Outcome] = []
        self._since = time.perf_counter()

    def rewind(self, progress: Progress) -> None:
        """Drops what a killed run logged after its last checkpoint, as that will be done again."""
        self._file.truncate(min(progress.log_bytes, self.size()))

    def size(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def started(self, progress: Progress, compile_seconds: float) -> None:
        self._write("start", progress, {"version": VERSION, "compile-seconds": compile_seconds})
        self._since = time.perf_counter()

    def batch(self, progress: Progress, epoch_length: int, rate: float, outcome: Outcome) -> None:
        self._pending.append((progress.batches, outcome))
        self._collect(leave=1)
        epoch = progress.epochs + bool(progress.position)
        self._advance_bar(epoch, progress.position or epoch_length, epoch_length)
        last = progress.reason_to_stop(self._options)
        if progress.batches % self._options.disp_freq and not last:
            return

        self._collect(leave=0)
        outcomes, self._unreported = self._unreported, []
        seconds = time.perf_counter() - self._since
        self._since += seconds
        words = sum(int(x.words) for x in outcomes)
        cross_entropy = sum(float(x.cross_entropy) for x in outcomes) / words
        values = {
            "cross-entropy": cross_entropy,
            "gradient-norm": sum(float(x.gradient_norm) for x in outcomes) / len(outcomes),
            "learn-rate": rate,
            "words": words,
            "seconds": seconds,
        }
        self._write("train", progress, values)
        logger.info(
            "Epoch %d, batch %d: cross-entropy %.3f, %.0f words/s",
            *(epoch, progress.batches, cross_entropy, words / seconds),
        )

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Checks every batch so far, and keeps the time spent inside out of the speed."""
        self._collect(leave=0)
        start = time.perf_counter()
        yield
        self._since += time.perf_counter() - start

    def validated(self, progress: Progress, scores: dict[str, float], improved: list[str]) -> None:
        self._write("valid", progress, scores)
        parts = (f"{name} {x:.3f}{' (best)' * (name in improved)}" for name, x in scores.items())
        logger.info("Validation at batch %d: %s", progress.batches, ", ".join(parts))

    def compare_with_start(self) -> None:
        """Sums up a run that was validated before its first batch."""
        records = [record for record in self._records() if record["event"] == "valid"]
        if len(records) < 2 or records[0]["batches"]:
            return
        before, after = records[0], records[-1]
        for metric in self._options.valid_metrics:
            logger.info(
                "Validation %s: %.3f before, %.3f after", metric, before[metric], after[metric]
            )
        if after.get("cross-entropy", 0) > before.get("cross-entropy", 0):
            logger.warning(
                "The model fits the validation text worse than the original did: start again with "
                "a lower learn-rate or fewer after-epochs"
            )

    def plot(self) -> None:
        if self._options.plot:
            from train.plot import plot_metrics

            plot_metrics(self._records(), Path(self._options.plot))

    def close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None

    def _advance_bar(self, epoch: int, done: int, total: int) -> None:
        if self._bar is None:
            hidden = self._options.quiet or None  # None: unless there is a terminal
            self._bar = tqdm.tqdm(
                desc=f"Epoch {epoch}", initial=done - 1, total=total, leave=False, disable=hidden
            )
        self._bar.update()
        if done == total:
            self.close_bar()

    def _collect(self, leave: int) -> None:
        while len(self._pending) > leave:
            number, outcome = jax.device_get(self._pending.popleft())
            if not math.isfinite(outcome.cross_entropy):
                raise diverged("the loss", number)
            if not math.isfinite(outcome.gradient_norm):
                raise diverged("the gradient", number)
            self._unreported.append(outcome)

    def _records(self) -> list[dict[str, Any]]:
        records = []
        for line in read_lines(self._file.name):
            with contextlib.suppress(json.JSONDecodeError):  # a damaged line is no reason to stop
                records.append(json.loads(line))
        return records

    def _write(self, event: str, progress: Progress, values: dict[str, Any]) -> None:
        record = {"event": event, "batches": progress.batches, "epochs": progress.epochs} | values
        try:
            self._file.write(f"{json.dumps(record)}\n".encode())
        except OSError as error:
            raise JaxnmtError(f"{self._file.name}: cannot be written: {error.strerror}") from None


def diverged(what: str, batch: int) -> JaxnmtError:
    return JaxnmtError(
        f"{what} is NaN or infinite at batch {batch}, so training has diverged. Anything saved "
        "is from before that. Start again with a lower learn-rate or a longer lr-warmup"
    )


@contextlib.contextmanager
def open_report(path: Path, options: Options) -> Iterator[Report]:
    """The metrics file is also the lock that keeps a second process out of this run."""
    try:
        file = path.open("ab", buffering=0)
    except OSError as error:
        raise JaxnmtError(f"{path}: cannot be written: {error.strerror}") from None
    with file, logging_redirect_tqdm():
        _lock(file, options.model)
        report = Report(file, options)
        try:
            yield report
        finally:
            report.close_bar()


def _lock(file: BinaryIO, model: str) -> None:
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise JaxnmtError(f"another process is training {model}") from None
    except OSError as error:  # some network file systems have no locks
        logger.warning("%s cannot be locked against a second run: %s", file.name, error.strerror)
