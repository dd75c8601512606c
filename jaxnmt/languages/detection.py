"""Telling which language a text is in, with py3langid."""

import collections
import functools
import logging
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

from jaxnmt.errors import JaxnmtError
from jaxnmt.languages.codes import match
from jaxnmt.passages.passage import Passage

if TYPE_CHECKING:
    from py3langid.langid import LanguageIdentifier

logger = logging.getLogger(__name__)

_SURE = 0.6
_SAMPLE_PARTS, _PART_CHARS = 16, 256
_NO_LANGUAGE = "zxx"
_CHINESE = ("zh", "yue", "wuu")  # the detector often takes Traditional Chinese for Cantonese
_LETTER = re.compile(r"[^\W\d_]")
_NOT_WORDS = re.compile(r"(?<!\S)\S*?(?:://|@)\S*")  # addresses look English in any text
# So alike that even a long text may leave them level, and a model for one can read the others.
_TWINS = ({"bs", "hr", "sr"}, {"id", "ms"})


class Guess(NamedTuple):
    language: str
    confidence: float  # from 0 to 1

    def __str__(self) -> str:
        return f"{self.language} ({self.confidence:.0%})"


def detect(text: str, among: Iterable[str] | None = None) -> list[Guess]:
    """Best first, and none for a text without letters.

    The confidences add up to 1. With `among`, the guesses are of those codes alone.
    """
    if not (sample := _sample(text)):
        return []
    names = {"no": "nb"} | dict.fromkeys(_CHINESE, _chinese(sample))
    candidates = None if among is None else tuple(among)
    shares: dict[str, float] = collections.defaultdict(float)
    for label, confidence in _identifier().rank(sample):
        language = names.get(label, label)
        code = language if candidates is None else _candidate(language, candidates)
        if code and confidence:
            shares[code] += confidence
    total = sum(shares.values())
    return sorted((Guess(x, p / total) for x, p in shares.items()), key=lambda x: -x.confidence)


def is_sure(guesses: list[Guess]) -> bool:
    if not guesses or (best := guesses[0].language) == _NO_LANGUAGE:
        return False
    twins = next((group for group in _TWINS if best in group), {best})
    return sum(x.confidence for x in guesses if x.language in twins) >= _SURE


def language_of(text: str, name: str) -> str | None:
    """Says what it found, and raises if it is unsure. None if there are no words to translate."""
    if not (guesses := detect(text)):
        return None
    if not is_sure(guesses):
        likeliest = [str(x) for x in guesses if x.language != _NO_LANGUAGE][:3]
        raise JaxnmtError(
            f"{name}: its language is unclear, and may be {', '.join(likeliest)} or another; "
            "name it with --from (in Python, source_language)"
        )
    logger.info("Detected the language of %s: %s", name, guesses[0])
    return guesses[0].language


def prose(passages: Iterable[Passage]) -> str:
    """The text without what is kept as it is, such as code."""

    def words(passage: Passage) -> str:
        return "".join(
            x if isinstance(x, str) else " " if x.kept else words(x.content) for x in passage
        )

    return "\n".join(map(words, passages))


def _sample(text: str) -> str:
    """Parts from all over a long text, whose start may be a menu or a licence."""
    if len(text) > _SAMPLE_PARTS * _PART_CHARS:
        first = _LETTER.search(text)  # so that a table of figures does not hide its few words
        text = " ".join(text[first.start() :].split()) if first else ""
        step = max(len(text) // _SAMPLE_PARTS, _PART_CHARS)
        text = " ".join(text[at : at + _PART_CHARS] for at in range(0, len(text), step))
    return " ".join(filter(_LETTER.search, _NOT_WORDS.sub("", text).split()))


def _chinese(sample: str) -> str:
    """Each script has a legacy encoding, which lacks the other's characters."""
    simplified, traditional = (len(sample.encode(x, "ignore")) for x in ("gb2312", "big5"))
    return "zh-Hant" if traditional > simplified else "zh-Hans"


@functools.lru_cache(maxsize=4096)
def _candidate(language: str, among: tuple[str, ...]) -> str | None:
    """If only the other script of Chinese is on offer, that is still the best guess."""
    either = ("zh-Hans", "zh-Hant") if language.startswith("zh-") else ()
    return next(filter(None, (match(x, among) for x in (language, *either))), None)


@functools.cache
def _identifier() -> "LanguageIdentifier":
    from py3langid.langid import MODEL_FILE, LanguageIdentifier

    return LanguageIdentifier.from_model_file(MODEL_FILE, norm_probs=True)
