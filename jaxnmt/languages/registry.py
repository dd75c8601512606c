"""Mozilla's list of models, or another like it, and fetching what it lists."""

import contextlib
import dataclasses
import hashlib
import json
import logging
import os
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import quote, urljoin, urlsplit

from jaxnmt import limits
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.sniffing import decompressed
from jaxnmt.languages.codes import Pair

logger = logging.getLogger(__name__)

MOZILLA = (
    "https://storage.googleapis.com/moz-fx-translations-data--303e-prod-translations-data"
    "/db/models.json"
)
_WEB = ("http", "https")
_RELEASED = ("Release", "Release Desktop")  # "Release Android" is the lesser of a pair's two
# Our name for each kind of file. With the model's hash in it, two releases' files can never mix.
_NAMES = {
    "vocab": "vocab.{}.spm",
    "srcVocab": "srcvocab.{}.spm",
    "trgVocab": "trgvocab.{}.spm",
    "lexicalShortlist": "lex.{}.bin",
    "model": "model.{}.bin",
}

Advance: TypeAlias = Callable[[int], object]


@dataclasses.dataclass(frozen=True)
class Release:
    pair: Pair
    urls: Mapping[str, str]  # by kind of file
    size: int  # of the model, unpacked
    sha256: str  # likewise

    def fetch(self, folder: Path, advance: Advance) -> None:
        """`advance` is told of the model's bytes. No name in the list becomes a file's."""
        for kind, url in self.urls.items():
            is_model, digest = kind == "model", hashlib.sha256()
            with (folder / _NAMES[kind].format(self.sha256[:8])).open("xb") as file:
                for data in _unpacked(url, limits.MAX_DOWNLOAD_BYTES):
                    file.write(data)
                    if is_model:
                        digest.update(data)
                        advance(len(data))
                        if file.tell() > self.size:
                            break
                if is_model and file.tell() != self.size:
                    raise JaxnmtError(f"{url}: its size is not the list's {self.size:,} bytes")
                if is_model and digest.hexdigest() != self.sha256:
                    raise JaxnmtError(f"{url}: its SHA-256 is not the one in the list")


def address() -> str:
    """The list's URL. JAXNMT_REGISTRY may also name a file."""
    named = os.environ.get("JAXNMT_REGISTRY") or MOZILLA
    if "://" not in named:
        return Path(named).absolute().as_uri()
    if not named.lower().startswith(("http://", "https://", "file://")):
        raise JaxnmtError(f"JAXNMT_REGISTRY must be an HTTP or HTTPS URL or a file, not {named!r}")
    return named


def licence() -> str:
    if address() == MOZILLA:
        return "MPL-2.0, that of Mozilla's translations project"
    return "this list does not say; Mozilla's translations project is under MPL-2.0"


def read_releases() -> dict[Pair, Release]:
    """The released model of each pair. A faulty entry costs only itself."""
    url = address()
    content = b"".join(_unpacked(url, limits.MAX_REGISTRY_BYTES))
    try:
        document = json.loads(content)
        base, listed = urljoin(url, document["baseUrl"]), document["models"].items()
        scheme = urlsplit(base).scheme
    except json.JSONDecodeError as error:
        raise JaxnmtError(f"{url}: not a list of models in JSON: {error}") from None
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise JaxnmtError(f"{url}: not a list of models, with a baseUrl and models") from None
    if scheme not in (*_WEB, urlsplit(url).scheme):  # so the web cannot name a local file
        raise JaxnmtError(f"{url}: its baseUrl is not an HTTP or HTTPS URL")
    releases = {}
    for name, entries in listed:
        try:
            if released := [x for x in entries if x.get("releaseStatus") in _RELEASED]:
                release = _release(name, released[0]["files"], base.rstrip("/"))
                releases[release.pair] = release
        except (ValueError, TypeError, KeyError, AttributeError):
            logger.warning("%s: the entry %.40r is faulty, and is left out", url, name)
    return releases


def _release(name: str, files: Mapping[str, Any], base: str) -> Release:
    pair = Pair.named(name.lower())
    size, sha256 = files["model"]["uncompressedSize"], files["model"]["uncompressedHash"].lower()
    urls = {kind: f"{base}/{quote(files[kind]['path'])}" for kind in _NAMES if kind in files}
    if not (
        pair
        and type(size) is int
        and 0 < size <= limits.MAX_DOWNLOAD_BYTES
        and re.fullmatch("[0-9a-f]{64}", sha256)
        and ("vocab" in urls or {"srcVocab", "trgVocab"} <= urls.keys())
    ):
        raise ValueError
    return Release(pair, urls, size, sha256)


def _unpacked(url: str, limit: int) -> Iterator[bytes]:
    from jaxnmt.languages import download  # late: an installed pair needs no HTTP client

    size = 0
    with contextlib.closing(download.chunks(url, limit)) as chunks:
        for data in decompressed(chunks, url):
            if (size := size + len(data)) > limit:
                raise JaxnmtError(f"{url}: larger than the limit of {limit:,} bytes")
            yield data
