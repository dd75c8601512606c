"""Where sentences end.

sentencex proposes the places, since it knows every script's stops and the common abbreviations.
It would keep a quotation of many sentences in one piece, so it is shown no quotes or brackets.
We are not told the language, so we drop the proposals that look like an unknown abbreviation's.
"""

import re
from collections.abc import Iterator

from jaxnmt.text.abbreviations import Abbreviations
from jaxnmt.text.pieces import WORD_START
from jaxnmt.text.spacing import HAN_AND_KANA

_QUOTES = "\"'`“”„‘’‚«»‹›"  # each opens in some language and closes in another
_WIDE_CLOSERS = "”’」』）】》〉〕"
_BRACKETS = r"()\[\]{}「『（【《〈〔" + _WIDE_CLOSERS
_APOSTROPHE = r"(?<=\w)['’]\w"
_HIDDEN = re.compile(rf"(?!{_APOSTROPHE})[{_QUOTES}{_BRACKETS}\s\ud800-\udfff]")
_CLOSERS = re.compile(rf"(?:[{_QUOTES}{_WIDE_CLOSERS})\]}}]|\[\d[\d, ]{{0,20}}\]|\s»(?!\w))*")
_CLOSERS_WITHOUT_SPACE = re.compile(rf"[{_WIDE_CLOSERS})\]]*")
_NEXT_WORD = re.compile(r"\W{0,16}(\w)")
_LAST_WORD = re.compile(r"\w\S*$")
_LONGEST_ABBREVIATION = 40
# sentencex's English rules lack some of these, and end a sentence within "Dr. Who".
_TITLES = frozenset("Mr Mrs Ms Mx Dr Prof Hr Fr Mme Mlle Sr Sra Srta Dra z.B डॉ".split())  # noqa: SIM905
_GERMAN_ORDINAL = re.compile(r"\b(?i:am|im|vom|zum|zur|der|die|das|dem|den|des) \d{1,3}\.$")
_LETTER = re.compile(r"[^\W\d_]")
_UNSPACED_SCRIPT = re.compile(f"[{HAN_AND_KANA}]")
# Unicode has Georgian's letters for lower case, but its sentences start with them.
_GEORGIAN = re.compile("[ა-ჿ]")
_GEORGIAN_ABBREVIATION = re.compile(r"(?<!\w)([ა-ჿ]|ძვ|ახ|წწ|სს|მაგ|იხ|გვ|დაახლ|პროფ|წმ)\.$")
# Where sentencex would miss an end, and the character that it is shown there instead.
_SHOWN_AS = (
    (re.compile("(?<!។ល)។(?!ល។)|៕"), "。"),  # Khmer's stops, but not its "etc."
    (re.compile("(?<=[ա-և]):"), "։"),  # Armenian's, as most people type it
    (_GEORGIAN, "字"),  # any letter that has no case
    (re.compile("(?<=[。！？])[a-z]"), "字"),
)
_JAPANESE_QUOTATIVE = ("と", "って")
# The scripts that need rules of their own. Any other text gets the English ones.
_LANGUAGES = {"ru": re.compile("[\u0400-\u04ff]"), "el": re.compile("[\u0370-\u03ff]")}
_FACTORS = re.compile(r"\|\S*")


def sentence_ends(text: str, abbreviations: Abbreviations, *, factors: bool = False) -> list[int]:
    """The offset after each sentence but the last. The text may be SentencePiece's pieces."""
    if text.startswith(WORD_START):
        places = [index for index, character in enumerate(text) if character != " "]
        raw = text.replace(" ", "").replace(WORD_START, " ")
        return _between_tokens(text, [places[end - 1] + 1 for end in _ends(raw, abbreviations)])
    if factors:
        words = _FACTORS.sub(lambda match: " " * len(match[0]), text)
        ends = [(_FACTORS.match(text, end), end) for end in _ends(words, abbreviations)]
        return _between_tokens(text, [match.end() if match else end for match, end in ends])
    return list(_ends(text, abbreviations))


def _between_tokens(text: str, ends: list[int]) -> list[int]:
    return [end for end in ends if text[end : end + 1].isspace()]


def _ends(text: str, abbreviations: Abbreviations) -> Iterator[int]:
    import sentencex

    shown = _HIDDEN.sub(" ", text)
    for pattern, character in () if text.isascii() else _SHOWN_AS:
        shown = pattern.sub(character, shown)
    first_letter = _LETTER.search(text)
    for sentence in sentencex.get_sentence_boundaries(_language(text), shown)[:-1]:
        stop = sentence["start_index"] + len(sentence["text"].rstrip())
        if not first_letter:
            return
        if first_letter.start() >= stop:  # a list's number, say, stays with what follows
            continue
        end = _after_closers(text, stop)
        if end is not None and not _goes_on(text, stop, end, abbreviations):
            first_letter = _LETTER.search(text, end)
            if first_letter:
                yield end


def _language(text: str) -> str:
    if not text.isascii():
        for language, letters in _LANGUAGES.items():
            if 3 * len(letters.findall(text)) > len(text):
                return language
    return "en"


def _after_closers(text: str, stop: int) -> int | None:
    """Past any closing quotes, brackets and footnote. None if a needed space does not follow."""
    end = _skipped(_CLOSERS, text, stop)
    if text[end : end + 1].isspace():
        return end
    mark = text[stop - 1]
    if not mark.isascii() or (mark != "." and _UNSPACED_SCRIPT.match(text, end)):
        return _skipped(_CLOSERS_WITHOUT_SPACE, text, stop)
    return None


def _skipped(pattern: re.Pattern[str], text: str, start: int) -> int:
    return match.end() if (match := pattern.match(text, start)) else start


def _goes_on(text: str, stop: int, end: int, abbreviations: Abbreviations) -> bool:
    following = match[1] if (match := _NEXT_WORD.match(text, end)) else ""
    before = text[max(0, stop - _LONGEST_ABBREVIATION) : stop]
    if end > stop and (before.endswith("[...") or text.startswith(_JAPANESE_QUOTATIVE, end)):
        return True
    is_lower = following.islower() and not _GEORGIAN.match(following)
    if before.endswith(" ."):  # tokenised text, which may be in lower case throughout
        return before.endswith(". .") and is_lower
    if is_lower and before[-1].isascii():
        return True
    word = match[0][:-1] if before[-1] == "." and (match := _LAST_WORD.search(before)) else None
    if word in abbreviations.before_numbers and following.isdigit():
        return True
    if word in abbreviations.always or word in _TITLES:
        return True
    return bool(_GERMAN_ORDINAL.search(before) or _GEORGIAN_ABBREVIATION.search(before))
