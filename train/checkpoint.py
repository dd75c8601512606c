"""All that a run needs to go on, in one .npz file of plain arrays and a JSON header."""

import dataclasses
import json
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxnmt.errors import JaxnmtError
from jaxnmt.files import atomic_write, open_binary
from train.progress import Progress

VERSION = 1


class Checkpoint(NamedTuple):
    identity: dict[str, Any]  # the options and the digests of the data, which must not change
    progress: Progress
    arrays: list[np.ndarray]


def save_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    progress = dataclasses.asdict(checkpoint.progress)
    header = {"version": VERSION, "identity": checkpoint.identity, "progress": progress}
    with atomic_write(path) as file:
        np.savez(file, *checkpoint.arrays, header=np.frombuffer(json.dumps(header).encode(), "u1"))


def load_checkpoint(path: Path) -> Checkpoint:
    try:
        with open_binary(path) as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
            header = json.loads(stored["header"].tobytes())
            if header["version"] != VERSION:
                raise JaxnmtError(
                    f"{path} has checkpoint format version {header['version']!r}, and this "
                    f"jaxnmt reads version {VERSION}: upgrade jaxnmt"
                )
            arrays = [stored[f"arr_{index}"] for index in range(len(stored.files) - 1)]
            return Checkpoint(dict(header["identity"]), Progress(**header["progress"]), arrays)
    except (zipfile.BadZipFile, OSError, EOFError, KeyError, TypeError, ValueError) as error:
        raise JaxnmtError(f"{path} is damaged, or not a checkpoint: {error}") from None


def check_same_run(path: Path, stored: dict[str, Any], current: dict[str, Any]) -> None:
    stored, current = json.loads(json.dumps([stored, current]))  # which makes tuples lists
    for name, value in current.items():
        if stored.get(name) != value:
            was = f" ({stored.get(name)}, not {value})" if "content" not in name else ""
            raise JaxnmtError(
                f"{path} is from a run that differs in {name}{was}: "
                "undo the change to resume it, or choose another --model"
            )
