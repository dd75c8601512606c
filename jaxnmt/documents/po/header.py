"""A catalogue's header: the plural forms that it has or needs, and keeping it true."""

import functools
import gettext
import logging
import re

from jaxnmt import limits
from jaxnmt.documents.document import Document, primary_language
from jaxnmt.documents.encodings import codec_named
from jaxnmt.documents.po.entries import Entry
from jaxnmt.errors import JaxnmtError

logger = logging.getLogger(__name__)

_FEW = "n%10>=2 && n%10<=4 && (n%100<10 || n%100>=20)"
_RULES = {
    "id ja km ko lo ms my th vi zh": (1, "0"),
    "af az bg bn ca da de el en eo es et eu fi gl gu he hi hu it kk kn ml mr nb nl nn no pt sq sv "
    "sw ta te tr ur": (2, "(n != 1)"),
    "fa fr oc pt-br": (2, "(n > 1)"),
    "is mk": (2, "(n%10!=1 || n%100==11)"),
    "be bs hr ru sr uk": (3, f"(n%10==1 && n%100!=11 ? 0 : {_FEW} ? 1 : 2)"),
    "cs sk": (3, "(n==1 ? 0 : n>=2 && n<=4 ? 1 : 2)"),
    "pl": (3, f"(n==1 ? 0 : {_FEW} ? 1 : 2)"),
    "lt": (3, "(n%10==1 && n%100!=11 ? 0 : n%10>=2 && (n%100<10 || n%100>=20) ? 1 : 2)"),
    "lv": (3, "(n%10==1 && n%100!=11 ? 0 : n != 0 ? 1 : 2)"),
    "ro": (3, "(n==1 ? 0 : n==0 || (n%100>0 && n%100<20) ? 1 : 2)"),
    "sl": (4, "(n%100==1 ? 0 : n%100==2 ? 1 : n%100==3 || n%100==4 ? 2 : 3)"),
    "ga": (5, "(n==1 ? 0 : n==2 ? 1 : n>2 && n<7 ? 2 : n>6 && n<11 ? 3 : 4)"),
    "ar": (6, "(n==0 ? 0 : n==1 ? 1 : n==2 ? 2 : n%100>=3 && n%100<=10 ? 3 : n%100>=11 ? 4 : 5)"),
}
_RULE_OF = {code: rule for codes, rule in _RULES.items() for code in codes.split()}
_PLURAL_FORMS = re.compile(r"nplurals\s*=\s*(\d{1,9})\s*;\s*plural\s*=([^;]+)")
_CHARSET = re.compile(r"(?<=charset=)[\w.:-]+")


class Header:
    def __init__(self, document: Document, entry: Entry | None) -> None:
        self._name = document.name
        self._text = entry.translations[0].text if entry else ""
        self._language = self._value("Language") or document.target_language or ""
        self._stated = _PLURAL_FORMS.search(self._value("Plural-Forms"))
        code = self._language.lower().replace("_", "-")
        self._known = _RULE_OF.get(code) or _RULE_OF.get(primary_language(code))

    @functools.cached_property
    def plurals(self) -> list[list[int]]:
        """For each plural form, the small numbers that take it."""
        count, rule = self._plural_rule()
        try:
            if not 0 < count <= limits.MAX_PLURAL_FORMS:
                raise ValueError
            forms = list(map(gettext.c2py(rule.strip()), range(200)))
        except (ValueError, ArithmeticError):
            raise JaxnmtError(f"{self._name}: the header's Plural-Forms is not valid") from None
        return [[n for n, form in enumerate(forms) if form == index] for index in range(count)]

    def updated(self, field: str, added: str, has_plurals: bool, newline: str) -> str:
        """The header's `msgstr`, as it must be written once the text `added` is in the file."""
        values = {}
        charset = _CHARSET.search(self._value("Content-Type"))
        codec = codec_named(charset[0]) if charset else None
        if not codec or added.encode(codec, "ignore").decode(codec) != added:
            values["Content-Type"] = "text/plain; charset=UTF-8"
            if codec:
                logger.warning("%s: written as UTF-8, as %s lacks characters", self._name, codec)
        if self._language and not self._value("Language"):
            values["Language"] = self._language.replace("-", "_")
        if not self._stated and (has_plurals or self._value("Plural-Forms")):
            values["Plural-Forms"] = "nplurals={}; plural={};".format(*self._plural_rule())
            if not self._known:
                logger.warning("%s: Plural-Forms is now English's; check it", self._name)
        for name, value in values.items():
            old = re.search(rf'(?:(?<=")|(?<=\\n)){name}:(?:[^\\]|\\[^n])*', field[:-1])
            if old:
                field = f"{field[: old.start()]}{name}: {value}{field[old.end() :]}"
            else:
                ending = "" if field.endswith(('\\n"', '""')) else "\\n"
                field = f'{field[:-1]}{ending}"{newline}"{name}: {value}\\n"'
        return field

    def _plural_rule(self) -> tuple[int, str]:
        if self._stated:
            return int(self._stated[1]), self._stated[2]
        return self._known or _RULE_OF["en"]

    def _value(self, name: str) -> str:
        match = re.search(rf"^{name}:(.*)", self._text, re.MULTILINE)
        return match[1].strip() if match else ""
