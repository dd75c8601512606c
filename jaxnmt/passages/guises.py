"""What the model sees of something held, and finding that again in what it writes."""

import enum
import itertools
import re
from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias

from jaxnmt.passages import numbers
from jaxnmt.passages.alignment import FILLER
from jaxnmt.passages.alphabet import Alphabet
from jaxnmt.passages.events import HELD, Event, Held, flattened, rebuilt
from jaxnmt.passages.passage import plain
from jaxnmt.text.spacing import UNSPACED

Homes: TypeAlias = dict[Held, tuple[int, int]]


class Guise(enum.IntEnum):
    """What is held takes these in turn, until the model writes one back."""

    SOURCE = 0  # a term as it is
    LIKENESS = 1  # its translation, for other words to agree with; or a number of the same shape
    STAND_IN = 2  # a prefix and a count. There is a guise for each prefix
    HIDDEN = 5  # to be placed by alignment


_PREFIXES, _AMOUNT_PREFIXES = "X7Q", "7XQ"
_LEAST_SHARE = 0.25  # of the attention of a term's translation, on the term

_AMOUNT = re.compile(r"[^\w\s%@#]?\d[\d., ]*+[^\w\s]?|%[\d$.']*+[lhzj]*+[diuf]")
_PUNCTUATED = re.compile(r"[1-9][0-9]{0,9}(?:[.,][0-9]{1,9}){1,4}")
_EDGE = rf"(?!(?<=[^\W_{UNSPACED}])[^\W_{UNSPACED}])"
_STAND_IN = re.compile(r"(?<![A-Z\d])(?<!\d[.,])[XQ7]\d++(?![A-Z]|[.,]\d)", re.IGNORECASE)
_DEBRIS = re.compile(r"(?<![A-Z])[XQХ][ -]?\d|(?<!\w)[XQ](?![\w'’-])", re.IGNORECASE)


class Guises:
    """Those of one sentence."""

    def __init__(self, events: Iterable[Event], alphabet: Alphabet) -> None:
        self.names: dict[Held, str] = {}  # of all that the model sees, in the source's order
        self._alphabet, self._text = alphabet, ""
        self._respelled: dict[Event, Event] = {}
        self.worn: dict[Held, int] = {
            held: Guise(held.term.source == held.term.target) if held.term else Guise.STAND_IN
            for held in events
            if isinstance(held, Held) and not held.is_point
        }

    def name(self, events: Iterable[Event], text: str, *, hidden: bool) -> None:
        """Fills `names`. What is held only now is a number or a symbol that the model lost."""
        self.names, self._text, self._respelled, counts = {}, text, {}, itertools.count(1)
        for held in (x for x in events if isinstance(x, Held) and not x.is_point):
            content = plain(held.content)
            is_number = _PUNCTUATED.fullmatch(content) and content in flattened(held.content)
            guise = self.worn.setdefault(held, Guise.LIKENESS if is_number else Guise.STAND_IN)
            if hidden or guise >= Guise.HIDDEN:
                continue
            if guise >= Guise.STAND_IN:
                prefixes = _AMOUNT_PREFIXES if _AMOUNT.fullmatch(content) else _PREFIXES
                names = (f"{prefixes[guise - Guise.STAND_IN]}{count}" for count in counts)
                self.names[held] = next(name for name in names if name not in text.upper())
            elif held.term:
                name = held.term[guise]
                self.names[held] = self._alphabet.shown(name.lower() if text.isupper() else name)
            else:
                self.names[held] = numbers.with_digits(content, f"7{next(counts)}23456")

    def is_words(self, held: Held) -> bool:
        """Whether only the alignment can tell that the model wrote it back."""
        return bool(held.term) and held in self.names and self.worn[held] < Guise.STAND_IN

    def homes(self, text: str, share: Callable[[Held, tuple[int, int]], float]) -> Homes:
        """Where the translation has each name. `share` is a stretch's attention on a name."""
        homes: Homes = {}
        stand_ins = {x: name for x, name in self.names.items() if self.worn[x] >= Guise.STAND_IN}
        for held, name in self.names.items():
            if held in stand_ins:
                continue
            if held.term:  # its translation may also be there as that of some other word
                word = re.escape(self._alphabet.shown(held.term.target).strip())
                found = re.finditer(_EDGE + word + _EDGE, marked(text, homes), re.IGNORECASE)
                shares = [(share(held, x.span()), x.span()) for x in found if x[0].strip()]
                if shares and max(shares)[0] >= _LEAST_SHARE:
                    homes[held] = max(shares)[1]
            elif number := numbers.rewritten(plain(held.content), name, marked(text, homes)):
                homes[held], digits = number
                events = (digits if isinstance(x, str) else x for x in flattened(held.content))
                self._respelled[held] = Held(rebuilt(events))
        return homes | self._homes_of_stand_ins(marked(text, homes), stand_ins)

    def respelled(self, events: Iterable[Event]) -> list[Event]:
        """With each number's separators as the model wrote those of its likeness."""
        return [self._respelled.get(x, x) for x in events] if self._respelled else list(events)

    def _homes_of_stand_ins(self, text: str, names: Mapping[Held, str]) -> Homes:
        written = [(x[0].upper(), x.span()) for x in _STAND_IN.finditer(text)] if names else []
        found = {x: [at for its, at in written if its == name] for x, name in names.items()}
        homes = {held: places[0] for held, places in found.items() if len(places) == 1}
        if not homes or len(homes) < len(names):
            return homes
        # None may be left in the text, even in pieces.
        rest = marked(text, homes).upper()
        has_debris = len(_DEBRIS.findall(rest)) > len(_DEBRIS.findall(self._text))
        return {} if has_debris or any(name in rest for name in names.values()) else homes


def marked(text: str, homes: Homes) -> str:
    """With HELD over each home, and the same length."""
    for start, end in homes.values():
        text = text[:start] + HELD.ljust(end - start, FILLER) + text[end:]
    return text
