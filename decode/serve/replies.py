"""Results and refusals as JSON."""

import contextlib
import json
import logging
import math
from collections.abc import Iterator, Sequence
from http import HTTPStatus
from typing import Any

from aiohttp import web

from jaxnmt.cli.printing import encode
from jaxnmt.errors import JaxnmtError
from jaxnmt.results import Hypothesis, Translation

logger = logging.getLogger(__name__)


class Refusal(Exception):
    def __init__(self, status: HTTPStatus, reason: str) -> None:
        super().__init__(reason)
        self.status = status


@contextlib.contextmanager
def failures_refused() -> Iterator[None]:
    """What went wrong is for the log, and not for the client."""
    try:
        yield
    except Refusal:
        raise
    except MemoryError as error:
        logger.error("A request failed: %s", error)
        reason = "out of memory; send less at a time"
        raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, reason) from None
    except Exception as error:
        is_ours = isinstance(error, JaxnmtError)
        logger.error("A request failed: %s", error, exc_info=None if is_ours else error)
        raise Refusal(HTTPStatus.INTERNAL_SERVER_ERROR, "translation failed") from None


def reply(document: object, status: HTTPStatus = HTTPStatus.OK) -> web.Response:
    text = encode(json.dumps(document, ensure_ascii=False)).decode(errors="replace")
    return web.json_response(text=text + "\n", status=status)


def refused(refusal: Refusal) -> web.Response:
    logger.info("Refused a request: %s", refusal)
    response = reply({"error": str(refusal)}, refusal.status)
    if refusal.status == HTTPStatus.REQUEST_TIMEOUT:
        response.force_close()
    return response


def translated(results: Sequence[Translation], n_best: bool) -> web.Response:
    document = {"translations": [as_json(result, n_best) for result in results]}
    for number, result in enumerate(results, 1):
        if result.error:
            fault = f"line {number}: {result.error}"
            return reply({"error": fault, **document}, HTTPStatus.UNPROCESSABLE_ENTITY)
    return reply(document)


def as_json(result: Translation, n_best: bool) -> dict[str, Any]:
    if result.error:
        return {"text": "", "error": result.error}
    fields = _hypothesis_as_json(result.best)
    if result.source_tokens is not None:
        fields["source_tokens"] = result.source_tokens
    if n_best:
        fields["n_best"] = [_hypothesis_as_json(hypothesis) for hypothesis in result.n_best]
    return fields


def _hypothesis_as_json(hypothesis: Hypothesis) -> dict[str, Any]:
    fields: dict[str, Any] = {"text": hypothesis.text}
    if math.isfinite(hypothesis.score):
        fields["score"] = hypothesis.score
    if hypothesis.word_scores is not None:
        fields |= {"tokens": hypothesis.tokens, "word_scores": hypothesis.word_scores}
    if hypothesis.alignment is not None:
        fields |= {"tokens": hypothesis.tokens, "alignment": hypothesis.alignment.tolist()}
    return fields
