"""A list of models like Mozilla's, on a loopback server. The `registry` fixture gives one."""

import contextlib
import gzip
import hashlib
import http.server
import json
import threading
from pathlib import Path

import pytest

STUDENT = Path(__file__).parents[1] / "zoo-transformer" / "student-ssru"
TINY = {"model": STUDENT / "model.bin", "vocab": STUDENT / "vocab.spm"}


class Registry(http.server.ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.base = f"http://127.0.0.1:{self.server_port}"
        self.url = f"{self.base}/models.json"
        self.models = {}  # the list's entries, by pair
        self.content = {}  # by path: bytes, or a function that answers in its own way
        self.requests = []  # their paths
        self.closing = threading.Event()  # for an answer that stalls to wait on

    def publish(self, *pairs, files=TINY, status="Release"):
        """`files` has a path or bytes for each of the list's kinds of file."""
        for pair in pairs:
            listed = {}
            for kind, file in files.items():
                data = file if isinstance(file, bytes) else file.read_bytes()
                self.content[f"/{pair}/{kind}.gz"] = gzip.compress(data, 1)
                listed[kind] = {"path": f"{pair}/{kind}.gz"}
                if kind == "model":
                    listed[kind]["uncompressedSize"] = len(data)
                    listed[kind]["uncompressedHash"] = hashlib.sha256(data).hexdigest()
            self.models[pair] = [{"releaseStatus": status, "files": listed}]

    def handle_error(self, request, client_address):
        """A client that hangs up is what many tests are about."""


class _Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        listing = json.dumps({"baseUrl": self.server.base, "models": self.server.models}).encode()
        content = ({"/models.json": listing} | self.server.content).get(self.path)
        if content is None:
            self.send_error(404)
        elif callable(content):
            content(self)
        else:
            self.send(content)

    def send(self, data, length=None):
        self.send_response(200)
        self.send_header("Content-Length", str(length or len(data)))
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serving():
    with Registry() as registry:
        threading.Thread(target=registry.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield registry
        finally:
            registry.closing.set()
            registry.shutdown()


@pytest.fixture
def registry(monkeypatch, tmp_path):
    """An empty list, and an empty store."""
    with serving() as server:
        monkeypatch.setenv("JAXNMT_REGISTRY", server.url)
        monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "data"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield server
