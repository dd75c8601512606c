"""`--from` and `--to` in the commands that translate in another process or thread."""

import json
import re
import urllib.request

import pytest

from tests.support.command import PATIENCE, run, started, text
from tests.support.folders import HUB_ZOO, lines

FOLDER = HUB_ZOO / "nllb"
FLAGS = (FOLDER, "--from", "en", "--to", "de")
SOURCE, EXPECTED = (lines(FOLDER / name)[:3] for name in ("input.txt", "greedy.expected"))


@pytest.mark.sweep
def test_serve():
    with started("serve", *FLAGS, "--port", 0) as process:
        port = next(filter(None, (re.search(rb"on port (\d+)", x) for x in process.stderr)))[1]
        request = urllib.request.Request(
            f"http://127.0.0.1:{int(port)}/translate",
            json.dumps({"lines": SOURCE}).encode(),
            {"Content-Type": "application/json"},
        )
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(request, timeout=PATIENCE) as reply:
            assert [x["text"] for x in json.load(reply)["translations"]] == EXPECTED


def test_bulk(tmp_path):
    (tmp_path / "in").write_bytes(text(SOURCE))
    assert run("bulk", *FLAGS, "-i", tmp_path / "in", "-o", tmp_path / "out").status == 0
    assert lines(tmp_path / "out") == EXPECTED
