"""Models named `hf:OWNER/NAME[@REVISION]`. No other part of jaxnmt downloads anything."""

import logging
import os
from pathlib import Path

from jaxnmt.config import hugging_face
from jaxnmt.errors import JaxnmtError, require_extra

logger = logging.getLogger(__name__)

_PREFIX = "hf:"


def is_name(path: Path) -> bool:
    return str(path).startswith(_PREFIX) and not os.path.lexists(path)


def fetch(name: Path) -> Path:
    """The model's folder in Hugging Face's cache. If it is whole there, the hub is not asked."""
    require_extra("hub", str(name))
    repository, _, revision = name.as_posix().removeprefix(_PREFIX).lstrip("/").partition("@")
    try:
        return _cached(repository, revision or None) or _download(repository, revision or None)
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
    has_text = all((folder / name).is_file() for name in hugging_face.REQUIRED_FILES)
    has_weights = any((folder / name).is_file() for name in hugging_face.WEIGHTS)
    return folder if has_text and has_weights else None


def _download(repository: str, revision: str | None) -> Path:
    """The weights come last, so that a folder that has them has everything."""
    from huggingface_hub import errors, hf_hub_download

    config = Path(hf_hub_download(repository, hugging_face.CONFIG, revision=revision))
    hugging_face.check_type(config, "the model")
    folder = config.parent  # named after its commit, from which the rest must come too
    logger.info("Fetching %s into %s", repository, folder)

    def fetched(name: str) -> bool:
        try:
            hf_hub_download(repository, name, revision=folder.name)
        except errors.LocalEntryNotFoundError:  # the hub did not answer, so it may yet exist
            raise
        except errors.EntryNotFoundError:
            return False
        return True

    for name in hugging_face.SIDE_FILES:
        if not fetched(name) and name in hugging_face.REQUIRED_FILES:
            raise JaxnmtError(f"the repository has no {name}")
    if not any(map(fetched, hugging_face.WEIGHTS)):
        raise JaxnmtError(f"the repository has neither {' nor '.join(hugging_face.WEIGHTS)}")
    return folder


def _reason(error: Exception) -> str:
    from huggingface_hub import errors

    if isinstance(error, errors.LocalEntryNotFoundError):
        if isinstance(answer := error.__cause__, errors.HfHubHTTPError):
            return f"the hub answered with HTTP status {answer.response.status_code}"
        return "it is not in the cache, and the hub is out of reach"
    if isinstance(error, errors.RepositoryNotFoundError):
        return "there is no such model, or it needs a login (hf auth login)"
    if isinstance(error, errors.RevisionNotFoundError):
        return "there is no such revision"
    if isinstance(error, errors.EntryNotFoundError):
        return f"the repository has no {hugging_face.CONFIG}"
    return str(error).strip().partition("\n")[0] or type(error).__name__
