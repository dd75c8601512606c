"""Reading a request's fields, from JSON or a form."""

import email
import json
from http import HTTPStatus
from typing import Any
from urllib.parse import parse_qsl

from aiohttp import hdrs, web

from decode.serve.replies import Refusal
from decode.serve.threads import in_thread_if_long

_MOST_FIELDS = 100


def too_large(most_bytes: int) -> Refusal:
    reason = f"larger than max-message-bytes, which is {most_bytes:,}"
    return Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, reason)


async def fields(request: web.Request, most_bytes: int) -> dict[str, Any]:
    """JSON is known by its look, since `curl -d` calls everything a form."""
    body = await _body(request, most_bytes)
    try:
        document = json.loads(body)
    except (ValueError, RecursionError):
        return await in_thread_if_long(len(body), _form, request, body)
    return document if isinstance(document, dict) else {}


def with_query(request: web.Request, fields: dict[str, Any]) -> dict[str, Any]:
    return _url_fields(request.rel_url.raw_query_string) | fields


async def _body(request: web.Request, most_bytes: int) -> bytes:
    try:
        if len(body := await request.read()) <= most_bytes:
            return body
    except web.RequestPayloadError:
        raise Refusal(HTTPStatus.BAD_REQUEST, "the body is cut off or damaged") from None
    except TimeoutError:
        raise Refusal(HTTPStatus.REQUEST_TIMEOUT, "the body took too long to arrive") from None
    except web.HTTPRequestEntityTooLarge:
        pass
    raise too_large(most_bytes)


def _form(request: web.Request, body: bytes) -> dict[str, str]:
    is_form = request.content_type == "application/x-www-form-urlencoded"
    try:
        if request.content_type == "multipart/form-data":
            return _parts(request.headers[hdrs.CONTENT_TYPE], body)
        if not body or (is_form and not body.lstrip().startswith(b"{")):
            return _url_fields(body.decode())
    except (ValueError, RecursionError):
        raise Refusal(HTTPStatus.BAD_REQUEST, "the body is not a valid form in UTF-8") from None
    raise Refusal(HTTPStatus.BAD_REQUEST, "the body is not valid JSON")


def _url_fields(encoded: str) -> dict[str, str]:
    """Those of a query or a form. Unlike aiohttp, this does not guess at what is not UTF-8."""
    try:
        pairs = parse_qsl(encoded, True, errors="strict", max_num_fields=_MOST_FIELDS)
    except ValueError:
        raise Refusal(HTTPStatus.BAD_REQUEST, "the fields are too many, or not UTF-8") from None
    return _once_each(pairs)


def _parts(content_type: str, body: bytes) -> dict[str, str]:
    form = email.message_from_bytes(f"Content-Type: {content_type}\r\n\r\n".encode() + body)
    if form.defects:
        raise ValueError(form.defects)
    return _once_each(
        [
            (str(part.get_param("name", header="Content-Disposition")), content.decode())
            for part in form.walk()
            if isinstance(content := part.get_payload(decode=True), bytes)
        ]
    )


def _once_each(pairs: list[tuple[str, str]]) -> dict[str, str]:
    if sum(name == "q" for name, _ in pairs) > 1:  # all but one would be lost
        raise Refusal(HTTPStatus.BAD_REQUEST, "q is given twice; only JSON can hold several texts")
    return dict(pairs)
