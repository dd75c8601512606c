"""The web page."""

import base64
import hashlib
import re
from importlib import resources

from aiohttp import web

_HTML = resources.files("decode.serve").joinpath("page.html").read_text("utf-8")


def _digest(element: str) -> str:
    (content,) = re.findall(f"<{element}[^>]*>(.*)</{element}>", _HTML, re.DOTALL)
    return f"'sha256-{base64.b64encode(hashlib.sha256(content.encode()).digest()).decode()}'"


# The browser runs the page's own script and style and no others, and talks to this server alone.
_POLICY = (
    f"default-src 'none'; script-src {_digest('script')}; style-src {_digest('style')}; "
    "connect-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'self'"
)


async def page(request: web.Request) -> web.Response:
    headers = {"Content-Security-Policy": _POLICY, "Cache-Control": "no-cache"}
    return web.Response(text=_HTML, content_type="text/html", headers=headers)
