"""What a model's vocabularies can spell, and what to do about the rest."""

import functools
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator

import regex

from jaxnmt.passages.events import HELD, Stretch
from jaxnmt.text.pieces import WORD_START
from jaxnmt.text.spacing import UNSPACED
from jaxnmt.text.vocabulary import Vocabulary

# These cut words up, even for a model that knows them.
_ALWAYS_PLAINER = "‘’\xad\u200b\u2060\ufeff"
_PLAINER = {
    fancy: plain
    for plain, fancies in {
        '"': "“”„‟«»「」『』",
        "'": "‘’‚‛‹›ʼ´",
        "-": "‐‑‒–−",
        " - ": "—―",
        "...": "…",
        ". ": "。",
        ", ": "、",
        "": "¿¡\xad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff",
    }.items()
    for fancy in fancies
}
_FALSIFYING = ("<super>", "<sub>", "<fraction>", "<circle>", "<square>")
_ORDINALS = "ªº"
_EMOJI = regex.compile(
    r"[\p{Extended_Pictographic}\p{Emoji_Modifier}\p{RI}\ufe0f\u20e3\U000e0020-\U000e007f]"
)
_UNSPACED = re.compile(f"[{UNSPACED}]")
_BYTE = re.compile("<0x..>")

# Each character has a class. Known: a letter, 0 digit, `.` in numbers, space, z invisible, o other.
# Lacking: L letter, U letter of a script without spaces, S symbol.
_NUMBER = r"0++(?:\.0++)*+"
_FOREIGN = rf"(?<![a0])(?:(?<!0\.){_NUMBER})?[a0z]*+L[a0Lz]*+"
_CARRIED = re.compile(
    rf"{_FOREIGN}(?:\.? {_FOREIGN})*+|U[Uz]*+(?: U[Uz]*+)*+"
    rf"|(?:(?<![a0])(?<!0\.){_NUMBER})?z?S[Sz]*+(?:{_NUMBER}(?:aa?(?![aL]))?)?"
)
_WORD = regex.compile(r"\p{L}[\p{L}\p{M}]*+(?:['’]\p{L}++)*+")
_CAPITAL = r"[A-Z\xc0-\xde\u0100-\u042f]"  # at least; `isupper` decides
_CAPITALS = re.compile(
    rf"{_CAPITAL}(?<!\w.){_CAPITAL}*+(?:[ ,:'’-]{{1,2}}{_CAPITAL}++(?!\w)){{2,}}+"
)


class _Memo(dict[int, str]):
    """A table for `str.translate` that fills itself."""

    def __init__(self, compute: Callable[[str], str]) -> None:
        self._compute = compute

    def __missing__(self, code: int) -> str:
        return self.setdefault(code, self._compute(chr(code)))


class Alphabet:
    """Asks the vocabularies about each character once."""

    def __init__(self, source: Vocabulary, target: Vocabulary) -> None:
        self._source, self._target = source, target
        self._classes = _Memo(self._class)
        self._forms = _Memo(self._form)
        self._cased = functools.lru_cache(1 << 16)(self._likeliest_case)
        self._plain = frozenset(c for c in map(chr, range(128)) if self._knows(c)) | {"\n", HELD}

    @functools.cached_property
    def source_particles(self) -> frozenset[str]:
        return _particles(self._source)

    @functools.cached_property
    def target_particles(self) -> frozenset[str]:
        return _particles(self._target)

    def carried(self, text: str) -> Iterator[Stretch]:
        """What the model would lose or falsify: whole words, and symbols with their numbers."""
        if self._plain.issuperset(text):
            return
        for match in _CARRIED.finditer(text.translate(self._classes)):
            composed = unicodedata.normalize("NFC", text[match.start() : match.end()])
            if _CARRIED.search(composed.translate(self._classes)):
                yield Stretch(*match.span(), ornament=not match[0].strip("Sz"))

    def shown(self, text: str) -> str:
        """With typography that the model knows."""
        if self._plain.issuperset(text):
            return text
        return unicodedata.normalize("NFC", text).translate(self._forms)

    def restored(self, source: str, translation: str) -> str:
        """With the capitals that the model lacks and was not shown: in names, and at the start."""
        if not any(c.isupper() and self._forms[ord(c)] != c for c in {*source} - self._plain):
            return translation
        for word in _WORD.finditer(source):
            if word[0][0].isupper() and (shown := self.shown(word[0]))[0].islower():
                if len(shown) == len(word[0]) > 2:
                    translation = translation.replace(shown, word[0])
                if word.start() <= 1 and (first := _WORD.search(translation, 0, 2)):
                    translation = translation.replace(first[0][0], first[0][0].upper()[0], 1)
        return translation

    def capitals(self, text: str) -> list[tuple[int, int]]:
        """Where the text is in capitals: throughout, or for three words or more."""
        if text.isupper():
            cased = sum(map(str.isupper, text))
            is_latin_aside = 2 * cased <= sum(map(str.isalpha, text))  # as in Chinese
            is_acronym = self.lowered(text, is_start=True) == text
            return [] if is_latin_aside or is_acronym else [(0, len(text))]
        runs = _CAPITALS.finditer(text)
        return [x.span() for x in runs if x[0].isupper() and self._is_prose(x[0])]

    def lowered(self, capitals: str, *, is_start: bool) -> str:
        """As ordinary text would have it, with the same length."""
        text = _WORD.sub(lambda word: self._cased(word[0]), capitals)
        if is_start and (first := _WORD.search(text)) and HELD not in text[: first.start()]:
            at = first.start()
            return text[:at] + capitals[at] + text[at + 1 :]
        return text

    def _is_prose(self, capitals: str) -> bool:
        """Rather than a list of acronyms."""
        words = _WORD.findall(capitals)
        return 2 * sum(self._cased(word).islower() for word in words) > len(words)

    def _likeliest_case(self, word: str) -> str:
        """A vocabulary has the fewest pieces for the form that it saw most."""
        forms = [x for x in (word.lower(), word.capitalize(), word) if len(x) == len(word)]
        return min(forms, key=lambda form: len(self._source.encode(self.shown(form))))

    def _knows(self, character: str) -> bool:
        if character.isspace() or character == HELD:
            return character in (" ", HELD)
        is_word = _is_word(character)
        ids = self._source.encode(character)
        if _EMOJI.match(character) or character in _ALWAYS_PLAINER or self._source.unk in ids:
            return False
        if not (read := self._source.decode(ids).strip()):
            return False
        if read != character and character not in _ORDINALS:
            kind = unicodedata.decomposition(character)
            if kind.startswith(_FALSIFYING) or (kind.startswith("<compat>") and not is_word):
                return False
        if is_word:
            return True
        # The model would have to write a symbol too, where it translates punctuation.
        is_symbol = unicodedata.category(character)[0] == "S"
        by_bytes = any(map(_BYTE.fullmatch, self._source.tokens(ids)))
        return not by_bytes and not (
            is_symbol and self._target.unk in self._target.encode(character)
        )

    def _form(self, character: str) -> str:
        if self._knows(character):
            return character
        if character.isspace():
            return " "
        plainer = _PLAINER.get(character, character.lower())
        return plainer if all(map(self._knows, plainer)) else character

    def _class(self, character: str) -> str:
        form = self._forms[ord(character)]
        is_word = _is_word(character)
        is_unspaced = bool(_UNSPACED.match(character))
        if form == character and not self._knows(character):
            return ("U" if is_unspaced else "L") if is_word else "S"
        if is_word and not is_unspaced:
            return "0" if character.isdecimal() else "a"
        return {"": "z", " ": " ", ".": ".", ",": "."}.get(form, "o")


def _is_word(character: str) -> bool:
    """A byte that could not be decoded was most likely a letter."""
    kind = unicodedata.category(character)
    is_letter = kind[0] in "LMN" or kind == "Cs" or character == "\ufffd"
    return is_letter and not _EMOJI.match(character)


def _particles(vocabulary: Vocabulary) -> frozenset[str]:
    """Articles, prepositions and the like: short words that a vocabulary lists early."""
    pieces = (x for x in vocabulary.tokens(range(len(vocabulary) // 50)) if not _BYTE.fullmatch(x))
    commonest = itertools.islice(pieces, len(vocabulary) // 200)
    words = (piece[1:] for piece in commonest if piece.startswith(WORD_START))
    return frozenset(word for word in words if word.islower() and len(word) <= 4)
