"""The codes of pairs, which are spelled as Mozilla's list spells them: `de`, `zh_hant`, `hbs`."""

import re
from collections.abc import Iterable
from typing import NamedTuple, Self

from jaxnmt.errors import JaxnmtError
from jaxnmt.text import language_codes

AUTO = language_codes.AUTO
ENGLISH = "en"

_OWN = re.compile(r"[a-z]{2,3}(?:_[a-z0-9]{2,8}){0,2}")
_TYPED = r"[a-z]{2,3}(?:_[A-Za-z0-9]+|-[A-Z0-9][A-Za-z0-9]+)*"
_SERBO_CROATIAN = "hbs"  # one model reads all of these
_ITS_LANGUAGES = ("bs", "hr", "sr")


class Pair(NamedTuple):
    source: str
    target: str

    def __str__(self) -> str:
        return f"{self.source}-{self.target}"

    @classmethod
    def named(cls, name: str) -> Self | None:
        """Only if it is spelled as we spell it, and so is safe as a folder's name."""
        sides = name.split("-")
        return cls(*sides) if len(sides) == 2 and all(map(_OWN.fullmatch, sides)) else None

    @classmethod
    def typed(cls, name: str) -> Self:
        """As a user may write it: `de-en`, `en-zh_hant` or `pt-BR-en`."""
        found = re.fullmatch(f"({_TYPED})-({_TYPED})", name)
        if not found or not (pair := cls.named("-".join(map(_own, found.groups())))):
            raise JaxnmtError(f"{name!r} is not a pair of languages, such as de-en or en-zh-Hant")
        return pair


def match(code: str, among: Iterable[str]) -> str | None:
    """The one that stands for the same language, in the same script: `pt` for `pt-BR`."""
    own = sorted(among)
    if code in own:
        return code
    script = language_codes.script(code)
    alike = [x for x in own if x != _SERBO_CROATIAN and language_codes.script(x) == script]
    if found := language_codes.matching(code, alike):
        return min(found, key=lambda x: language_codes.standard(x) or x)  # Bokmål, for `no`
    language = (language_codes.standard(code) or "").partition("-")[0]
    return _SERBO_CROATIAN if _SERBO_CROATIAN in own and language in _ITS_LANGUAGES else None


def match_pair(source: str, target: str, among: Iterable[Pair]) -> Pair | None:
    pairs = set(among)
    fitting = {x for x in {pair.target for pair in pairs} if match(target, [x])}
    pairs = {pair for pair in pairs if pair.target in fitting}
    if not (out_of := match(source, {pair.source for pair in pairs})):
        return None
    into = match(target, {pair.target for pair in pairs if pair.source == out_of})
    return Pair(out_of, into) if into else None


def is_same(source: str, target: str) -> bool:
    """Whether text in the one needs no translation into the other."""
    return match(source, [target]) is not None


def _own(code: str) -> str:
    """`de` for `deu`. No standard code says what `hbs` does."""
    usual = None if code == _SERBO_CROATIAN else language_codes.standard(code)
    return (usual or code).lower().replace("-", "_").replace("zh_hans", "zh")
