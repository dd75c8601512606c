"""Finding a model's own code for a language that is named in the ordinary way, as `pt-BR` is."""

import difflib
import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

AUTO = "auto"  # in place of a source language, which is then detected

_NEAR = 8
# Models' codes that no standard has, or that the standard has for something else.
_ODD = {"ns": "nso", "pob": "pt-BR", "zht": "zh-Hant", "kor_Hang": "ko", "ar_AR": "ar"}
_ODD |= {"pb": "pt-BR", "zt": "zh-Hant"}  # LibreTranslate's
# What a model may have in a language's place. Not all kin will do: Indonesian is no Malay.
_STAND_INS = {"no": ("nb", "nn"), "nb": ("no",), "ps": ("pbt",), "qu": ("quy",), "ff": ("fuv",)}


class _Tag(NamedTuple):
    """The parts of a code, as BCP 47 spells them."""

    language: str
    script: str | None
    region: str | None
    likely_script: str | None
    group: str  # the macrolanguage that it belongs to, or else the language itself


def standard(code: str) -> str | None:
    """As BCP 47, such as `de` for `deu_Latn`. None if it is not shaped like a language's code."""
    if not (tag := _parsed(code)):
        return None
    implied = tag.language != "zh" and tag.script == _likely_script(tag.language, tag.region)
    return "-".join(filter(None, (tag.language, None if implied else tag.script, tag.region)))


def script(code: str) -> str | None:
    """The one that it names, or else the usual one."""
    return tag.likely_script if (tag := _parsed(code)) else None


def matching(code: str, own: Sequence[str]) -> list[str]:
    """The model's codes that `code` may stand for. Several mean that it is ambiguous."""
    if code in own:
        return [code]
    if spelled := [x for x in own if _folded(x) == _folded(code)]:
        return spelled[:1]
    if not (wanted := _parsed(code)):
        return []
    tags = {x: tag for x in own if (tag := _parsed(x))}
    others = _STAND_INS.get(wanted.language, ())
    found = {x: tag for x, tag in tags.items() if tag.language == wanted.language} or {
        x: tag for x, tag in tags.items() if tag.language in others
    }
    if wanted.script or wanted.region:
        found = {x: tag for x, tag in found.items() if tag.likely_script == wanted.likely_script}
    found = (
        {x: tag for x, tag in found.items() if tag.region == wanted.region}
        or {x: tag for x, tag in found.items() if not tag.region}
        or found
    )
    return [x for x, tag in found.items() if tag.script == wanted.script] or list(found)


def near(code: str, own: Sequence[str]) -> list[str]:
    """Codes of the same language or its kin, and then those that are spelled much like it."""

    def kin(name: str) -> str:
        """Many a language's English name starts with its code, as German does with `ger`."""
        return tag.group if (tag := _parsed(name) or _parsed(name[:3])) else name

    def likeness(other: str) -> float:
        spellings = (_folded(other), _folded(other).partition("-")[0], standard(other) or "")
        return max(difflib.SequenceMatcher(None, _folded(code), x).ratio() for x in spellings)

    return sorted(own, key=lambda other: (kin(other) != kin(code), -likeness(other)))[:_NEAR]


def _folded(code: str) -> str:
    return code.lower().replace("_", "-")


@functools.lru_cache(maxsize=2048)
def _parsed(code: str) -> _Tag | None:
    import langcodes  # late, as most runs name no language
    from langcodes.data_dicts import MACROLANGUAGES

    try:
        tag = langcodes.Language.get(re.sub("_XX$", "", _ODD.get(code, code)))
    except ValueError:
        return None
    # Standard Arabic is `ar` and Mandarin `zh`, as most people write them.
    language = tag.prefer_macrolanguage().language
    if not language or len(language) > 3 or tag.variants or tag.extlangs:  # such as `srp_Latin`
        return None
    script = tag.script or _likely_script(language, tag.territory)
    return _Tag(language, tag.script, tag.territory, script, MACROLANGUAGES.get(language, language))


def _likely_script(language: str, region: str | None) -> str | None:
    import langcodes

    return langcodes.Language.make(language, territory=region).maximize().script
