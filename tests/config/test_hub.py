"""`hf:` against a hub on the loopback interface.

The library reads its address when it is imported, so each fetch has a process of its own.
"""

import hashlib
import http.server
import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from jaxnmt.config.merging import settle
from jaxnmt.errors import JaxnmtError
from tests.support.command import COMMAND, PATIENCE, ROOT, Outcome
from tests.support.folders import HUB_ZOO, HUGGING_FACE, ZOO

COMMIT = "c0ffee" + "0" * 34
SHARDED = HUB_ZOO / "t5-sharded-bfloat16"
CARD = b"---\nlanguage: [en]\nlicense: cc-by-nc-4.0\n---\n# A model\n"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


class Handler(http.server.BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.server.requests.append((self.command, self.path))
        repository, _, place = self.path[1:].partition("/resolve/")
        revision, _, name = place.partition("/")
        files = self.server.repositories.get(repository)
        if files is None:
            return self.reply(404, {"X-Error-Code": "RepoNotFound"})
        if revision not in ("main", COMMIT):
            return self.reply(404, {"X-Error-Code": "RevisionNotFound"})
        if name == self.server.forbidden:
            return self.reply(403, {})
        if name not in files and self.server.is_mirror:
            return self.reply(404, {})
        if name not in files:
            return self.reply(404, {"X-Error-Code": "EntryNotFound", "X-Repo-Commit": COMMIT})
        etag = f'"{hashlib.sha256(files[name]).hexdigest()}"'
        return self.reply(200, {"ETag": etag, "X-Repo-Commit": COMMIT}, files[name])

    do_GET = do_HEAD

    def reply(self, status, headers, body=b""):
        self.send_response(status)
        for name, value in {**headers, "Content-Length": len(body)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body if self.command == "GET" else b"")

    def log_message(self, *_):
        pass


class Hub(http.server.ThreadingHTTPServer):
    def __init__(self, home):
        super().__init__(("127.0.0.1", 0), Handler)
        self.home, self.requests, self.forbidden = home, [], None
        self.is_mirror = False
        self.repositories = {
            "org/new": contents(HUGGING_FACE) | {"pytorch_model.bin": b"", "tf_model.h5": b""},
            "org/old": contents(ZOO / "hf-legacy-bin"),
            "org/shards": contents(SHARDED) | {"pytorch_model.bin": b"", "README.md": CARD},
            "org/bert": {"config.json": b'{"model_type": "bert"}', "model.safetensors": b""},
        }

    @property
    def downloaded(self):
        return {Path(path).name for verb, path in self.requests if verb == "GET"}

    def info(self, name, **variables):
        environment = {
            **{k: v for k, v in os.environ.items() if not k.startswith(("HF_", "HUGGING"))},
            "HF_ENDPOINT": f"http://127.0.0.1:{self.server_port}",
            "HF_HOME": str(self.home),
            "HF_HUB_DISABLE_TELEMETRY": "1",
            "no_proxy": "*",
            "PYTHONPATH": str(ROOT),
            **variables,
        }
        self.requests.clear()
        done = subprocess.run(
            [*COMMAND, "info", name], env=environment, capture_output=True, timeout=PATIENCE
        )
        return Outcome(done.returncode, done.stdout, done.stderr.decode())


@pytest.fixture
def hub(tmp_path):
    with Hub(tmp_path) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_only_what_is_needed_is_fetched_and_only_once(hub):
    described = hub.info("hf:org/new").lines
    assert f"{COMMIT}/model.safetensors" in described[0]
    unneeded = {"cases.json", "input.txt", "greedy.expected"}
    assert hub.downloaded == contents(HUGGING_FACE).keys() - unneeded
    assert hub.info(f"hf:org/new@{COMMIT}").lines == hub.info("hf:org/new").lines == described
    assert not hub.requests


def test_a_fetch_that_broke_off_is_completed(hub):
    hub.forbidden = "tokenizer_config.json"
    refusal = hub.info("hf:org/old").refusal
    assert "hf:org/old: cannot be fetched: the hub answered with HTTP status 403" in refusal
    hub.forbidden = None
    assert "pytorch_model.bin" in hub.info("hf:org/old").lines[0]
    assert hub.downloaded == {"tokenizer_config.json", "pytorch_model.bin"}


def test_shards_from_a_mirror_whose_404_says_no_more(hub):
    hub.is_mirror, hub.forbidden = True, "model-00002-of-00003.safetensors"
    assert hub.info("hf:org/shards").status == 1
    hub.forbidden = None
    done = hub.info("hf:org/shards")
    assert done.lines[-1].split() == ["--to:", "de", "fr", "ro"]
    assert hub.downloaded == {f"model-0000{n}-of-00003.safetensors" for n in (2, 3)}
    assert "licence as cc-by-nc-4.0, which forbids commercial use" in done.stderr
    assert "(3 of 3)" in done.stderr


@pytest.mark.parametrize(
    ("name", "variables", "cause"),
    [
        ("hf:org/bert", {}, "is of type 'bert'"),
        ("hf:org/typo", {}, "no such model"),
        ("hf:org/new", {"HF_HUB_OFFLINE": "1"}, "not in the cache"),
    ],
)
def test_refusals(name, variables, cause, hub):
    refusal = hub.info(name, **variables).refusal
    assert f"{name}: " in refusal and cause in refusal
    assert hub.downloaded <= {"config.json"}


def test_nothing_else_needs_the_library(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "huggingface_hub", None)
    with pytest.raises(JaxnmtError, match="pip install 'huggingface_hub"):
        settle([Path("hf:org/new")], [], {})
    assert settle([HUGGING_FACE], [], {}).options.model.segmenters
    (tmp_path / "decoder.yml").write_text("models: ['hf:org/new']")
    assert settle([tmp_path], [], {}).options.model.models == (Path("hf:org/new"),)
