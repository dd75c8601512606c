"""The space between two translations, where their script and the source's differ in its use."""

import re
import unicodedata

from jaxnmt.text.pieces import WORD_START

HAN_AND_KANA = "\u3005\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff\uff66-\uff9f\U00020000-\U0003ffff"
"""For a pattern's character class."""
UNSPACED = f"{HAN_AND_KANA}\u0e00-\u109f\u1780-\u17ff"
"""With Thai, Lao, Tibetan, Burmese and Khmer, which have no spaces between words either."""

_EDGE = 8  # characters on either side that decide
_WIDE_STOPS = "。｡．！？，、；："
_CLOSERS = "\"'”’)」』）】》〉〕"
_ENDS_WIDE = re.compile(f"[{_WIDE_STOPS}][{_CLOSERS}]*$")
# SentencePiece's normalising leaves many a Chinese or Japanese sentence with a narrow `!` or `?`.
_ENDS_IN_HAN = re.compile(f"[{HAN_AND_KANA}][!?,;:…{_CLOSERS}]*$")
_STARTS_WITH_HAN = re.compile(f"[“‘「『（【《〈〔]*[{HAN_AND_KANA}]")
_TOKENISED = re.compile(f"{WORD_START}|[{HAN_AND_KANA}] [{HAN_AND_KANA}]| [{_WIDE_STOPS}!?]")
_UNSPACED = re.compile(f"[{UNSPACED}]")


def gap_between(translations: tuple[str, str], sources: tuple[str, str], gap: str) -> str:
    """What takes the place of `gap`, the whitespace between the sources.

    Line breaks and tabs stay, and so does the gap in a text that was only copied.
    """
    if not all(translations) or translations == sources or gap.strip(" "):
        return gap
    left, right = translations[0][-_EDGE:], translations[1][:_EDGE]
    is_tight = _ENDS_WIDE.search(left) or (
        _ENDS_IN_HAN.search(left) and _STARTS_WITH_HAN.match(right)
    )
    if is_tight:
        return gap if _TOKENISED.search(left + right[:1]) else ""
    return gap or ("" if _is_within_word(*sources) else " ")


def _is_within_word(left: str, right: str) -> bool:
    """Whether texts with no space between them are the halves of a word that was too long."""
    has_stop = any(not c.isascii() and unicodedata.category(c) == "Po" for c in left[-_EDGE:])
    return not has_stop and not _UNSPACED.search(left[-_EDGE:] + right[:1])
