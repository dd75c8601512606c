"""Models named `hf:OWNER/NAME[@REVISION]`."""

import contextlib
import logging
import os
import re
from pathlib import Path

from jaxnmt import files, limits
from jaxnmt.config import hugging_face
from jaxnmt.config.kinds import listed
from jaxnmt.errors import JaxnmtError, require_extra
from jaxnmt.files.yaml_data import parse_yaml

logger = logging.getLogger(__name__)

_PREFIX = "hf:"
_CARD = "README.md"
_FRONT_MATTER = re.compile(r"\s*---[ \t]*\n(.*?)\n---", re.DOTALL)


def is_name(path: Path) -> bool:
    return str(path).startswith(_PREFIX) and not os.path.lexists(path)


def fetch(name: Path, *, offline: bool = False) -> Path:
    """The model's folder in Hugging Face's cache. If it is whole there, the hub is not asked."""
    require_extra("hub", str(name))
    repository, _, revision = name.as_posix().removeprefix(_PREFIX).lstrip("/").partition("@")
    try:
        if (folder := _cached(repository, revision or None)) and (folder / _CARD).is_file():
            _log_licence(repository, folder)
        if offline and not folder:
            raise JaxnmtError("it is not in the cache, and --offline forbids fetching it")
        return folder or _download(repository, revision or None)
    except JaxnmtError as error:
        raise JaxnmtError(f"{name}: {error}") from None
    except Exception as error:  # of the library, the disk, or whichever HTTP client it uses
        raise JaxnmtError(f"{name}: cannot be fetched: {_reason(error)}") from error


def _cached(repository: str, revision: str | None) -> Path | None:
    from huggingface_hub import try_to_load_from_cache

    config = try_to_load_from_cache(repository, hugging_face.CONFIG, revision=revision)
    if not isinstance(config, str):
        return None
    folder = Path(config).parent
    if not any((folder / name).is_file() for name in hugging_face.WEIGHTS):
        return None
    weights = hugging_face.weight_files(hugging_face.weights_in(folder))
    with contextlib.suppress(JaxnmtError):  # another program may have fetched only the weights
        if all(path.is_file() for path in (*_text_files(folder), *weights)):
            return folder
    return None


def _download(repository: str, revision: str | None) -> Path:
    """The weights come last, so that a folder that has them has everything.

    On a terminal, the library shows each file's progress.
    """
    from huggingface_hub import hf_hub_download

    config = Path(hf_hub_download(repository, hugging_face.CONFIG, revision=revision))
    model_type = hugging_face.check_type(config, "the model")
    folder = config.parent  # named after its commit, from which the rest must come too
    logger.info("Fetching %s into %s", repository, folder)

    def fetched(name: str) -> bool:
        try:
            hf_hub_download(repository, name, revision=folder.name)
        except Exception as error:
            if not _is_absent(error):
                raise
            return False
        return True

    with contextlib.suppress(OSError):  # the model runs without it
        fetched(_CARD)
    for name in hugging_face.side_files(model_type):
        fetched(name)
    if missing := [path.name for path in _text_files(folder) if not path.is_file()]:
        raise JaxnmtError(f"the repository has no {missing[0]}")
    _log_licence(repository, folder)
    if not (form := next(filter(fetched, hugging_face.WEIGHTS), None)):
        raise JaxnmtError(f"the repository has neither {' nor '.join(hugging_face.WEIGHTS[::2])}")
    weights = hugging_face.weight_files(folder / form)
    for number, path in enumerate(weights, 1):
        if not fetched(path.name):
            raise JaxnmtError(f"the repository has no {path.name}")
        size = path.stat().st_size / 1e6
        logger.info("Fetched %s, %.0f MB (%d of %d)", path.name, size, number, len(weights))
    return folder


def _text_files(folder: Path) -> list[Path]:
    return [path for paths in hugging_face.text_files(folder).values() for path in paths]


def _log_licence(repository: str, folder: Path) -> None:
    stated = None
    with contextlib.suppress(JaxnmtError):  # no card, or a damaged one
        card = _FRONT_MATTER.match(files.read_text(folder / _CARD, limits.MAX_CONFIG_BYTES))
        if card and isinstance(facts := parse_yaml(card[1], _CARD), dict):
            stated = facts.get("license_name") or facts.get("license")
    if stated:
        licence = ", ".join(map(str, listed(stated)))
        limit = ", which forbids commercial use" if "-nc-" in f"{licence.lower()}-" else ""
        logger.info("The card of %s gives its licence as %.80s%s", repository, licence, limit)
    else:
        logger.info("Found no licence on the card of %s", repository)


def _status(error: Exception) -> int | None:
    """Of the hub's answer, where the library says only that the file is not in its cache."""
    from huggingface_hub import errors

    answer = error.__cause__ if isinstance(error, errors.LocalEntryNotFoundError) else None
    return answer.response.status_code if isinstance(answer, errors.HfHubHTTPError) else None


def _is_absent(error: Exception) -> bool:
    """A mirror's 404 may lack the header by which the library knows what was not found."""
    from huggingface_hub import errors

    if isinstance(error, errors.LocalEntryNotFoundError):
        return _status(error) == 404
    return isinstance(error, errors.EntryNotFoundError)


def _reason(error: Exception) -> str:
    from huggingface_hub import errors

    if _is_absent(error):
        return f"there is no such model, or it has no {hugging_face.CONFIG}"
    if status := _status(error):
        return f"the hub answered with HTTP status {status}"
    if isinstance(error, errors.LocalEntryNotFoundError):
        return "it is not in the cache, and the hub is out of reach"
    if isinstance(error, errors.RepositoryNotFoundError):
        return "there is no such model, or it needs a login (hf auth login)"
    if isinstance(error, errors.RevisionNotFoundError):
        return "there is no such revision"
    return str(error).strip().partition("\n")[0] or type(error).__name__
