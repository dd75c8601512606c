"""The API key."""

import hmac
import logging
import os
from collections.abc import Sequence
from http import HTTPStatus

from aiohttp import hdrs, web

from decode.serve.replies import Refusal

logger = logging.getLogger(__name__)

VARIABLE = "JAXNMT_API_KEY"
FIELDS = ("api_key", "apiKey")  # npm's `libretranslate` sends the second


def from_environment() -> str | None:
    """Not from a flag, which every user of the machine could read."""
    key = os.environ.get(VARIABLE)
    if key is not None and not key.strip():
        logger.warning("%s is empty, so no key is asked for", VARIABLE)
    return (key or "").strip() or None


def check(key: str, request: web.Request, in_body: Sequence[object]) -> None:
    """Refuses a request that has the key nowhere. The statuses are LibreTranslate's."""
    scheme, _, token = request.headers.get(hdrs.AUTHORIZATION, "").partition(" ")
    given = [*in_body, *map(request.query.get, FIELDS)]
    given.append(token.strip() if scheme.lower() == "bearer" else None)
    if not any(given):
        raise Refusal(HTTPStatus.BAD_REQUEST, "this server needs an API key, as api_key")
    if not any(isinstance(x, str) and hmac.compare_digest(_bytes(x), _bytes(key)) for x in given):
        raise Refusal(HTTPStatus.FORBIDDEN, "Invalid API key")


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogatepass")
