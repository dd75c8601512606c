"""Reading a URL, within limits of time and size."""

import http.client
import queue
import threading
import urllib.error
import urllib.request
from collections.abc import Generator

from jaxnmt import limits
from jaxnmt.errors import JaxnmtError


def chunks(url: str, limit: int) -> Generator[bytes, None, None]:
    """The content as it arrives. Raises if it is cut off, too slow, or over `limit` bytes.

    A thread does the reading, since a socket's timeout bounds neither the look-up of a name nor a
    server that sends a byte now and then.
    """
    arrived: queue.SimpleQueue[bytes | Exception | None] = queue.SimpleQueue()
    abandoned = threading.Event()

    def receive() -> None:
        try:
            for data in _read(url, limit):
                if abandoned.is_set():
                    return
                arrived.put(data)
            arrived.put(None)
        except Exception as error:
            arrived.put(error)

    threading.Thread(target=receive, name="jaxnmt-download", daemon=True).start()
    try:
        while (item := arrived.get(timeout=limits.MAX_DOWNLOAD_WAIT_SECONDS)) is not None:
            if isinstance(item, Exception):
                raise JaxnmtError(f"{url}: cannot be fetched: {_reason(item)}") from item
            yield item
    except queue.Empty:
        raise JaxnmtError(f"{url}: cannot be fetched: {_reason(TimeoutError())}") from None
    finally:
        abandoned.set()


def _read(url: str, limit: int) -> Generator[bytes, None, None]:
    request = urllib.request.Request(url, headers={"User-Agent": "jaxnmt"})
    with urllib.request.urlopen(request, timeout=limits.MAX_DOWNLOAD_WAIT_SECONDS) as response:
        stated = response.headers.get("Content-Length", "")
        size = 0
        while data := response.read(limits.MIN_DOWNLOAD_BYTES_PER_WAIT):
            if (size := size + len(data)) > limit:
                raise ValueError(f"it is larger than the limit of {limit:,} bytes")
            yield data
        if stated.isdecimal() and size < int(stated):
            raise http.client.IncompleteRead(b"")


def _reason(error: object) -> str:
    match error:
        case urllib.error.HTTPError():
            return f"the server answered with HTTP status {error.code}"
        case urllib.error.URLError():
            return _reason(error.reason)
        case TimeoutError():
            return f"too little arrived in {limits.MAX_DOWNLOAD_WAIT_SECONDS:g} seconds"
        case http.client.IncompleteRead():
            return "the connection was cut"
    return f"{getattr(error, 'strerror', None) or error}"[:200]
