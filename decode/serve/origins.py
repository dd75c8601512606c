"""Which web pages may use the server.

A browser lets any page open a WebSocket to this machine, or post plain text to it, and only says
in `Origin` whose page it is.
"""

import ipaddress
import socket
from collections.abc import Iterable
from http import HTTPStatus
from urllib.parse import urlsplit

from aiohttp import HttpVersion11, hdrs, web
from aiohttp.typedefs import Handler

from decode.serve.replies import Refusal, refused
from jaxnmt.errors import JaxnmtError

_PORTS = {"http": 80, "https": 443}
_FORWARDING = ("Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Real-IP")


class Origins:
    def __init__(self, allowed: Iterable[str]) -> None:
        self._allowed = {_as_browsers_spell(origin) for origin in allowed}
        self._guarded_ports: set[int] = set()
        self._own_names = {"localhost", socket.gethostname().lower()}

    def guard(self, host: str, addresses: list[tuple[str, int]]) -> None:
        """Turns other sites' pages away, if these addresses of `host` are all loopback."""
        if all(self._is_local(address) for address, _ in addresses):
            self._guarded_ports = {port for _, port in addresses}
            self._own_names.add(host.lower())

    @web.middleware
    async def middleware(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        origin = request.headers.get(hdrs.ORIGIN)
        if origin is None:
            return await handler(request)
        if self._allows(origin):
            if request.method == hdrs.METH_OPTIONS:
                return _preflight(request)
        elif self._guarded_ports and self._is_foreign(origin) and not self._is_proxied(request):
            reason = f"a page of {origin[:200]} may use this server only with --allow-origin"
            return refused(Refusal(HTTPStatus.FORBIDDEN, reason))
        return await handler(request)

    async def add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        if self._allowed:
            response.headers.add(hdrs.VARY, hdrs.ORIGIN)
        origin = request.headers.get(hdrs.ORIGIN)
        if origin and self._allows(origin):
            shown = origin if origin in self._allowed else "*"
            response.headers[hdrs.ACCESS_CONTROL_ALLOW_ORIGIN] = shown

    def _allows(self, origin: str) -> bool:
        return origin in self._allowed or "*" in self._allowed

    def _is_foreign(self, origin: str) -> bool:
        """Any site can become "null", in a sandboxed frame. Other schemes are no site's."""
        if not origin.lower().startswith(("http:", "https:")):
            return origin == "null"
        return not self._is_local(_host_and_port(origin)[0])

    def _is_proxied(self, request: web.Request) -> bool:
        """By signs that a page cannot forge."""
        headers = request.headers
        if request.version < HttpVersion11 or hdrs.VIA in headers:  # as no browser does
            return True
        host, port = _host_and_port(f"http://{headers.get(hdrs.HOST, '')}")
        forwarded = any(name in headers for name in _FORWARDING)
        if self._is_local(host):  # a page of another site adds no header without our consent
            return forwarded or headers.get("Sec-Fetch-Site") == "same-origin"
        # A site can point its own name at us, and then add headers to all but a WebSocket.
        return port not in self._guarded_ports or (forwarded and hdrs.UPGRADE in headers)

    def _is_local(self, host: str) -> bool:
        try:
            address = ipaddress.ip_address(host)
        except ValueError:
            return host in self._own_names or host.endswith(".localhost")
        return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def _preflight(request: web.Request) -> web.Response:
    asked = request.headers.get(hdrs.ACCESS_CONTROL_REQUEST_HEADERS, "")
    headers: dict[str, str] = {
        hdrs.ACCESS_CONTROL_ALLOW_METHODS: "GET, POST",
        hdrs.ACCESS_CONTROL_ALLOW_HEADERS: asked if asked.isprintable() else "",
        hdrs.ACCESS_CONTROL_MAX_AGE: "600",
        "Access-Control-Allow-Private-Network": "true",
    }
    return web.Response(status=HTTPStatus.NO_CONTENT, headers=headers)


def _host_and_port(url: str) -> tuple[str, int | None]:
    try:
        parts = urlsplit(url)
        return parts.hostname or "", parts.port or _PORTS.get(parts.scheme)
    except ValueError:
        return "", None


def _as_browsers_spell(origin: str) -> str:
    text = origin.lower().removesuffix("/")
    if text in ("*", "null"):
        return text
    scheme, _, site = text.partition("://")
    if not _host_and_port(text)[0] or not site.isascii() or set(site) & set("/?#@*, "):
        raise JaxnmtError(f"--allow-origin takes https://HOST[:PORT], null or '*', not {origin!r}")
    return f"{scheme}://{site.removesuffix(f':{_PORTS.get(scheme)}')}"
