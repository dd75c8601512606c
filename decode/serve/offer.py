"""The languages that are served, and which of them a request means."""

import functools
import re
import threading
from collections.abc import Mapping, Sequence
from typing import Any

from decode.serve.names import UNNAMED
from jaxnmt.languages import detection
from jaxnmt.languages.codes import ENGLISH, Pair, match
from jaxnmt.languages.detection import Guess
from jaxnmt.text import language_codes

_CODE = re.compile(r"[A-Za-z]{2,3}(?:[-_][A-Za-z0-9]{2,8}){0,2}")
_NO_PAIR = Pair(UNNAMED, UNNAMED)
_RIVALS = 10  # the detector's later guesses count as no confidence
_TELLING_CHARACTERS = 40  # a shorter text is too easily taken for a language that is not served


class Offer:
    """Where a side of a model is `UNNAMED`, a client may call it any language."""

    def __init__(
        self,
        routes: Mapping[Pair, Sequence[Any]],
        usual: Pair = _NO_PAIR,
        fault: str | None = None,
    ) -> None:
        """A route names each model on the way. `fault` says why there is none at all."""
        self.routes, self.fault = routes, fault
        self.usual = usual if usual in routes else next(iter(routes), usual)
        self.targets: dict[str, list[str]] = {code: [] for pair in routes for code in pair}
        for source, target in routes:
            self.targets[source].append(target)
        self._sides = [tuple(dict.fromkeys(pair[side] for pair in routes)) for side in (0, 1)]
        self._detecting = threading.Lock()  # or each of the first requests would load the detector

    def source(self, given: str) -> str | None:
        """Our code for it, if it is one of our languages."""
        return self._code(given, self._sides[0])

    def target(self, given: str) -> str | None:
        return self._code(given, self._sides[1])

    def route(self, pair: Pair) -> Sequence[Any] | None:
        """Text that is in the target language already needs no model."""
        return self.routes.get(pair, () if pair.source == pair.target else None)

    def guesses(self, text: str, target: str | None = None) -> list[Guess]:
        """Best first. In doubt, they are of our languages: with a target, those that reach it."""
        named = tuple(code for code in self.targets if code != UNNAMED)
        among = [code for code in named if target is None or target in self.targets[code]]
        with self._detecting:
            if detection.is_sure(found := detection.detect(text)):
                language, confidence = found[0]
                if (own := _match(language, named)) or len(text) >= _TELLING_CHARACTERS:
                    return [Guess(own or language, confidence)]
            likely = [x.language for x in detection.detect(text, among) if x.confidence >= 0.01]
        likely = likely or [ENGLISH if ENGLISH in among or not among else among[0]]
        # Against all languages: to be the likeliest of ours, or the only one, is no certainty.
        confidences = {_match(x.language, named): x.confidence for x in found[:_RIVALS][::-1]}
        return [Guess(code, confidences.get(code, 0.0)) for code in likely]

    def _code(self, given: str, side: tuple[str, ...]) -> str | None:
        if not _CODE.fullmatch(given):
            return None
        if own := _match(given, side):
            return own
        if UNNAMED in side and language_codes.standard(given):
            return UNNAMED
        return _match(given, tuple(self.targets))


@functools.lru_cache(maxsize=1024)
def _match(code: str, among: tuple[str, ...]) -> str | None:
    return match(code.lower(), among)
