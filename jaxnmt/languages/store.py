"""The installed models: a folder for each pair, under `$XDG_DATA_HOME/jaxnmt/models`.

A folder is filled under another name and then renamed, so it is whole or absent. Writers take
turns, by a lock that ends with their process. Readers need none.
"""

import contextlib
import dataclasses
import json
import logging
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxnmt import files, limits
from jaxnmt.errors import JaxnmtError
from jaxnmt.languages.codes import Pair

logger = logging.getLogger(__name__)

VERSION = 1
_RECORD = "installed.json"
_INCOMING, _OUTGOING = ".incoming", ".outgoing"


@dataclasses.dataclass(frozen=True)
class Model:
    pair: Pair
    folder: Path  # which -m takes
    sha256: str | None  # of a fetched model's weights. None for the user's own folder

    @property
    def is_adopted(self) -> bool:
        return self.sha256 is None


class Store:
    def __init__(self) -> None:
        home = Path(os.environ.get("XDG_DATA_HOME", ""))
        home = home if home.is_absolute() else Path.home() / ".local" / "share"
        self.root = home / "jaxnmt" / "models"

    def pairs(self) -> list[Pair]:
        with self._reported("read"):
            names = [path.parent.name for path in self.root.glob(f"*/{_RECORD}")]
        return sorted(filter(None, map(Pair.named, names)))

    def get(self, pair: Pair) -> Model | None:
        """None if it is absent, or has been damaged since it was installed."""
        folder = self.root / str(pair)
        try:
            record = json.loads((folder / _RECORD).read_bytes())
            if record["version"] > VERSION:
                raise JaxnmtError(f"{folder}: installed by a later release of jaxnmt")
            if "folder" in record:
                return Model(pair, Path(record["folder"]), None)
            if all((folder / x).stat().st_size == size for x, size in record["sizes"].items()):
                return Model(pair, folder, record["sha256"])
        except (OSError, ValueError, TypeError, KeyError, AttributeError):
            pass
        return None

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """The turn that `installing` and `remove` need. It clears what a killed process left."""
        with self._reported("written"):
            self.root.mkdir(parents=True, exist_ok=True)
            with self._turn():
                self._clear()
                try:
                    yield
                finally:
                    self._clear()

    @contextlib.contextmanager
    def installing(self, pair: Pair, **facts: Any) -> Iterator[Path]:
        """Gives an empty folder, which becomes the pair's if the block ends well."""
        folder, incoming = self.root / str(pair), self.root / _INCOMING
        if os.path.lexists(folder) and not (folder / _RECORD).exists():
            raise JaxnmtError(f"{folder}: jaxnmt did not install this; move it elsewhere")
        incoming.mkdir()
        yield incoming
        sizes = {path.name: _synced(path).st_size for path in sorted(incoming.iterdir())}
        with files.atomic_write(incoming / _RECORD) as file:
            file.write(json.dumps({"version": VERSION, **facts, "sizes": sizes}, indent=1).encode())
        if os.path.lexists(folder):
            folder.rename(self.root / _OUTGOING)
        incoming.rename(folder)
        self._clear()

    def remove(self, pair: Pair) -> None:
        """Of an adopted folder, only our record goes."""
        (self.root / str(pair)).rename(self.root / _OUTGOING)
        self._clear()

    def _clear(self) -> None:
        for path in (self.root / _INCOMING, self.root / _OUTGOING):
            if path.is_symlink():
                path.unlink()
            shutil.rmtree(path, ignore_errors=True)

    def _turn(self) -> contextlib.AbstractContextManager[object]:
        import filelock  # late: an installed pair needs none

        lock = filelock.FileLock(self.root / ".lock")
        with contextlib.suppress(filelock.Timeout):
            return lock.acquire(timeout=0)
        logger.info("Waiting for another process, which is installing a model")
        with contextlib.suppress(filelock.Timeout):
            return lock.acquire(timeout=limits.MAX_STORE_WAIT_SECONDS)
        raise JaxnmtError(
            f"{self.root}: another process is still installing a model after "
            f"{limits.MAX_STORE_WAIT_SECONDS:g} seconds; try again when it has ended"
        )

    @contextlib.contextmanager
    def _reported(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise JaxnmtError(f"{self.root}: cannot be {verb}: {error.strerror}") from None


def _synced(path: Path) -> os.stat_result:
    """Waits until it is on disk, so that a power cut cannot leave a name without its content."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())
    return path.stat()
