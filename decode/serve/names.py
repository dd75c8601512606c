"""What languages are called, and which ones a model's files are named after."""

import functools
import re
from pathlib import Path

from jaxnmt.config.merging import DEMO_CONFIG
from jaxnmt.languages.codes import Pair
from jaxnmt.languages.store import Store

UNNAMED = "und"  # BCP 47's code for a language that is not determined
BUNDLED = Pair("en", "de")

_PLAINER = {UNNAMED: "Unnamed", "el": "Greek", "Hans": "Simplified", "Hant": "Traditional"}
_NAMED_MODEL = re.compile(
    r"/model\.([a-z]{2})([a-z]{2})\.intgemm[^/]*$"  # Firefox's
    r"|opus-mt-(?:tc-[a-z]+-)?([a-z]{2})-([a-z]{2})/"
)


def english_name(code: str) -> str:
    """`Portuguese (Brazil)` for `pt-BR`."""
    language, *details = (_subtags().get(subtag, subtag) for subtag in code.split("-"))
    return f"{language} ({', '.join(details)})" if details else language


def is_bundled(model: Path) -> bool:
    return model.resolve().parent == DEMO_CONFIG.resolve().parent


def pair_of(model: Path) -> Pair | None:
    """A model for one pair does not say which, but its publisher's name for it may."""
    path = model.absolute()
    if is_bundled(path):
        return BUNDLED
    if path.parent.parent == Store().root:
        return Pair.named(path.parent.name)
    found = _NAMED_MODEL.search(path.as_posix())
    return Pair(*filter(None, found.groups())) if found else None


@functools.cache
def _subtags() -> dict[str, str]:
    """From IANA's registry, without remarks such as "(macrolanguage)"."""
    from langcodes.registry_parser import parse_registry

    entries = (x for x in parse_registry() if x["Type"] in ("language", "script", "region"))
    return {x["Subtag"]: x["Description"][0].partition(" (")[0] for x in entries} | _PLAINER
