"""LibreTranslate's API: its parameters, replies and errors."""

from collections.abc import Callable, Mapping
from http import HTTPStatus
from typing import Any, NamedTuple, Self

from decode.serve.batcher import Batcher
from decode.serve.names import english_name
from decode.serve.offer import Offer
from decode.serve.replies import Refusal
from decode.serve.shelf import Shelf
from decode.serve.texts import Conversation, Model, Texts
from decode.serve.threads import in_thread
from jaxnmt.languages.codes import AUTO, Pair
from jaxnmt.languages.detection import Guess

_TYPING_PAUSE_MS = 200
_SHOWN_CHARACTERS = 40  # of a value that is refused


class _Parameters(NamedTuple):
    texts: list[str]
    source: str
    target: str
    format: str
    alternatives: int

    @classmethod
    def read(cls, fields: Mapping[str, Any]) -> Self:
        texts, source, target = _texts(fields), _string(fields, "source"), _string(fields, "target")
        if (format := fields.get("format") or "text") not in ("text", "html"):
            raise _invalid(f"{str(format)[:_SHOWN_CHARACTERS]} format is not supported")
        try:
            alternatives = max(0, int(fields.get("alternatives") or 0))
        except (ValueError, TypeError, OverflowError):
            raise _invalid("Invalid request: alternatives parameter is not a number") from None
        return cls(texts, source, target, format, alternatives)


class LibreTranslate:
    """Each method gives the JSON of a reply."""

    def __init__(self, offer: Offer, shelf: Shelf[Any, Model], batcher: Batcher) -> None:
        self._offer, self._shelf, self._batcher = offer, shelf, batcher

    def languages(self) -> list[dict[str, Any]]:
        targets = self._offer.targets
        return [_named(code) | {"targets": targets[code]} for code in targets]

    def settings(self, needs_key: bool) -> dict[str, Any]:
        source, target = map(_named, self._offer.usual)
        return {
            "charLimit": -1,  # ours is in bytes
            "frontendTimeout": _TYPING_PAUSE_MS,
            "apiKeys": needs_key,
            "keyRequired": needs_key,
            "suggestions": False,
            "filesTranslation": False,
            "supportedFilesFormat": [],
            "language": {"source": source, "target": target},
        }

    async def detect(self, fields: Mapping[str, Any]) -> list[dict[str, Any]]:
        return list(map(_verdict, await in_thread(self._offer.guesses, "\n".join(_texts(fields)))))

    async def translate(self, fields: Mapping[str, Any], *, is_form: bool) -> dict[str, Any]:
        asked, offer = _Parameters.read(fields), self._offer
        if offer.fault:
            raise _invalid(offer.fault)
        is_auto = asked.source.lower() == AUTO
        target, texts = _code(offer.target, asked.target), Texts(asked.texts, asked.format)
        guess = Guess(asked.source, 1.0)
        if is_auto:
            guess = await in_thread(lambda: offer.guesses(texts.prose(), target)[0])
        pair = Pair(_code(offer.source, guess.language), target)
        if (route := offer.route(pair)) is None:
            out_of, into = (f"{english_name(code)} ({code})" for code in pair)
            raise _invalid(f"{into} is not available as a target language from {out_of}")

        async with self._shelf.lent(route) as models:
            conversation = Conversation(texts, pair, models, self._batcher)
            columns: dict[str, list[Any]] = {"translatedText": (best := await conversation.best())}
            if asked.alternatives:
                most = asked.alternatives if asked.format == "text" else 0
                columns["alternatives"] = await conversation.alternatives(best, most)
        # The TWP extension, whose forms name this format, fails on a reply with no verdict.
        if is_auto or (is_form and fields.get("format") == "text"):
            columns["detectedLanguage"] = [_verdict(guess)] * len(best)
        is_array = isinstance(fields["q"], list)
        return {name: column if is_array else column[0] for name, column in columns.items()}


def _code(find: Callable[[str], str | None], given: str) -> str:
    if (code := find(given)) is None:
        raise _invalid(f"{given[:_SHOWN_CHARACTERS]} is not supported")
    return code


def _named(code: str) -> dict[str, Any]:
    return {"code": code, "name": english_name(code)}


def _texts(fields: Mapping[str, Any]) -> list[str]:
    if not fields.keys() & {"q", "source", "target"}:
        other = 'expected {"lines": ["..."]}, or q, source and target'
        raise _invalid(f"Invalid request: missing q parameter; {other}")
    match fields.get("q"):
        case list(texts) if texts:
            if not all(isinstance(text, str) for text in texts):
                raise _invalid("Invalid request: q parameter holds something other than strings")
            return texts
    return [_string(fields, "q")]


def _string(fields: Mapping[str, Any], name: str) -> str:
    if not (value := fields.get(name)):
        raise _invalid(f"Invalid request: missing {name} parameter")
    if not isinstance(value, str):
        raise _invalid(f"Invalid request: {name} parameter is not a string")
    return value


def _verdict(guess: Guess) -> dict[str, Any]:
    return {"confidence": round(100.0 * guess.confidence, 0), "language": guess.language}


def _invalid(reason: str) -> Refusal:
    return Refusal(HTTPStatus.BAD_REQUEST, reason)
