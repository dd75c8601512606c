"""What a name on the command line stands for: a model file, or a config, written or implied."""

import logging
import os
import zipfile
from collections.abc import Sequence
from pathlib import Path

from jaxnmt.config import bergamot, hub, hugging_face
from jaxnmt.config.reader import Config, read_config
from jaxnmt.errors import JaxnmtError

logger = logging.getLogger(__name__)

_CONFIGS = ("decoder.yml", "amun.yml", "*.decoder.yml")
_BERGAMOT_CONFIGS = ("config.intgemm8bitalpha.yml", "config.bergamot.yml", "config*.yml")


def models_and_configs(
    paths: Sequence[Path], *, relative_paths: bool = False, offline: bool = False
) -> tuple[list[Path], list[Config]]:
    """Tells the two apart by their names. A folder stands for one or the other."""
    found = [_meaning(path, relative_paths, offline) for path in paths]
    configs = [item for item in found if isinstance(item, Config)]
    if len(folders := [config.folder for config in configs if config.folder]) > 1:
        logger.warning(
            "%s overrides %s: for an ensemble, name the model files", folders[-1], folders[0]
        )
    return [item for item in found if isinstance(item, Path)], configs


def _meaning(path: Path, relative_paths: bool, offline: bool) -> Path | Config:
    if hub.is_name(path):
        return hugging_face.weights_in(hub.fetch(path, offline=offline))
    if os.path.isdir(path):  # noqa: PTH112, as Path.is_dir raises for some names
        return _in_folder(path, relative_paths)
    if path.suffix in (".yml", ".yaml"):
        return read_config(path, relative_paths=relative_paths)
    if path.suffix == ".zip" and _holds_config(path):
        raise JaxnmtError(f"{path}: unpack this zip into a folder, and name the folder")
    return path


def _in_folder(folder: Path, relative_paths: bool) -> Path | Config:
    if path := _first_alone(folder, _CONFIGS):
        return read_config(path, relative_paths=relative_paths).standing_for(folder)
    if several := sorted(folder.glob(_CONFIGS[-1])):
        raise JaxnmtError(
            f"{folder}: a directory without one decoder.yml; name the file, such as {several[0]}"
        )
    if hugging_face.is_folder(folder) and not any(folder.glob("*vocab*.spm*")):
        return hugging_face.weights_in(folder)
    path = _first_alone(folder, _BERGAMOT_CONFIGS)
    if path and (config := read_config(path, relative_paths=True)).tool == "bergamot":
        return config.standing_for(folder)
    if values := bergamot.implied_values(folder):
        return Config("bergamot", folder, values, folder)
    raise JaxnmtError(
        f"{folder}: a directory without one decoder.yml, Hugging Face's config.json "
        "or Firefox's model*.bin; name the file"
    )


def _first_alone(folder: Path, patterns: Sequence[str]) -> Path | None:
    matches = (list(folder.glob(pattern)) for pattern in patterns)
    return next((found[0] for found in matches if len(found) == 1), None)


def _holds_config(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.endswith("decoder.yml") for name in archive.namelist())
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False  # reading it as a model will say what is wrong
