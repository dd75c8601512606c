"""A pair's folder holds a whole model or none, whatever the server, the disk or the user does."""

import errno
import gzip
import hashlib
import json
import os
import shutil
import signal
import threading
import time
from pathlib import Path

import pytest

from jaxnmt import JaxnmtError, limits
from jaxnmt.languages import download
from jaxnmt.languages.catalogue import Catalogue
from jaxnmt.languages.codes import Pair
from jaxnmt.languages.store import Store
from tests.support import command
from tests.support.registry import STUDENT, TINY

DE_EN = Pair("de", "en")
MODEL, VOCAB = "/de-en/model.gz", "/de-en/vocab.gz"
WEIGHTS = TINY["model"].read_bytes()


def contents():
    return sorted(path.name for path in Store().root.iterdir() if path.name != ".lock")


def cut(data):
    return lambda handler: handler.send(data[: len(data) // 2], length=len(data))


def stalling(data):
    def answer(handler):
        cut(data)(handler)
        handler.server.closing.wait()

    return answer


def trickling(handler):
    """Each byte comes well within a socket's timeout, and the headers never end."""
    handler.wfile.write(b"HTTP/1.1 200 OK\r\nServer: ")
    while not handler.server.closing.wait(0.02):
        handler.wfile.write(b"x")


@pytest.mark.parametrize(
    ("path", "answer", "message"),
    [
        (MODEL, cut(gzip.compress(WEIGHTS)), "the connection was cut"),
        (MODEL, gzip.compress(WEIGHTS)[:-100], "gzip"),
        (MODEL, gzip.compress(WEIGHTS[:-1]), "its size is not"),
        (MODEL, gzip.compress(WEIGHTS + bytes(1 << 20)), "its size is not"),
        (MODEL, gzip.compress(WEIGHTS[:-1] + b"?"), "its SHA-256 is not"),
        (MODEL, None, "HTTP status 404"),
        (MODEL, stalling(gzip.compress(WEIGHTS)), "too little arrived"),
        (MODEL, trickling, "too little arrived"),
        (VOCAB, cut(TINY["vocab"].read_bytes()), "the connection was cut"),
        (VOCAB, b"<html>Log in to this network</html>", "fetched, but is unusable"),
    ],
)
def test_a_bad_download_leaves_nothing(registry, monkeypatch, path, answer, message):
    if "too little" in message:
        monkeypatch.setattr(limits, "MAX_DOWNLOAD_WAIT_SECONDS", 1)
    registry.publish("de-en")
    registry.content[path] = answer
    with pytest.raises(JaxnmtError, match=message):
        Catalogue().route("de", "en")
    assert contents() == []


def test_an_endless_answer_is_cut_off(registry):
    registry.content["/large"] = bytes(1 << 20)
    with pytest.raises(JaxnmtError, match="larger than the limit of 100,000 bytes"):
        list(download.chunks(f"{registry.base}/large", 100_000))


def test_a_full_disk_keeps_the_old_model(registry, monkeypatch):
    registry.publish("de-en")
    (old,) = Catalogue().route("de", "en")
    registry.publish("de-en", files=TINY | {"model": WEIGHTS + bytes(256)})

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in command.run("models", "update").refusal
    assert contents() == ["de-en"] and Store().get(DE_EN) == old


def test_ctrl_c_leaves_no_model_and_the_next_run_clears_up(registry):
    registry.publish("de-en")
    registry.content[MODEL] = stalling(registry.content[MODEL])
    with command.started("models", "install", "de-en") as process:
        command.wait_until(lambda: MODEL in registry.requests)
        process.send_signal(signal.SIGINT)
        assert process.wait() == -signal.SIGINT
    assert Store().pairs() == []
    registry.publish("de-en")
    Catalogue().route("de", "en")
    assert contents() == ["de-en"]


def test_two_at_once_fetch_once(registry):
    """Each opens the lock for itself, so a thread waits as another process would."""
    registry.publish("de-en")
    data, routes = registry.content[MODEL], []

    def when_both_have_come(handler):
        command.wait_until(lambda: registry.requests.count("/models.json") == 2)
        time.sleep(0.1)
        handler.send(data)

    registry.content[MODEL] = when_both_have_come
    other = threading.Thread(target=lambda: routes.append(Catalogue().route("de", "en")))
    other.start()
    route = Catalogue().route("de", "en")
    other.join()
    assert routes == [route] and registry.requests.count(MODEL) == 1


def test_the_wait_for_another_process_ends(registry, monkeypatch):
    monkeypatch.setattr(limits, "MAX_STORE_WAIT_SECONDS", 0.1)
    registry.publish("de-en")
    with Store().writing(), pytest.raises(JaxnmtError, match="still installing"):
        Catalogue().route("de", "en")


def test_no_name_in_the_list_becomes_a_files(registry, tmp_path, caplog):
    registry.publish("de-en", "../de-fr", "de-../../fr")
    registry.models["de-en"][0]["files"]["vocab"]["path"] = "../../../outside.gz"
    registry.content["/../../../outside.gz"] = registry.content[VOCAB]
    catalogue = Catalogue()
    assert list(catalogue.releases) == [DE_EN] and "is faulty" in caplog.text
    (model,) = catalogue.route("de", "en")
    written = {path for path in tmp_path.rglob("*") if path.is_file() and path.name != ".lock"}
    assert {path.parent for path in written} == {model.folder}
    assert {path.name.split(".")[0] for path in written} == {"installed", "model", "vocab"}


@pytest.mark.parametrize(
    "listing",
    [
        *(b"", b"<html>", b"[]", b'{"baseUrl": 1, "models": {}}', b"[" * 100_000),
        *(b'{"baseUrl": "x", "models": []}', b'{"baseUrl": "file:///", "models": {}}'),
    ],
)
def test_what_is_no_list(registry, listing):
    registry.content["/models.json"] = listing
    with pytest.raises(JaxnmtError, match=r"models\.json: (not a list|its baseUrl)"):
        Catalogue().route("de", "en")


def test_only_a_desktop_release_is_chosen(registry):
    entries = []
    for status in (None, "Nightly", "Release Android", "Release Desktop"):
        registry.publish("de-en", files=TINY | {"model": str(status).encode()}, status=status)
        entries += registry.models["de-en"]
    registry.models = {"de-en": entries, "fr-en": entries[:3]}
    ((pair, release),) = Catalogue().releases.items()
    assert (pair, release.sha256) == (DE_EN, hashlib.sha256(b"Release Desktop").hexdigest())


def test_the_list_may_be_a_file_beside_its_models(registry, tmp_path, monkeypatch):
    registry.publish("de-en")
    (mirror := tmp_path / "a mirror" / "de-en").mkdir(parents=True)
    for path, data in registry.content.items():
        (mirror / Path(path).name).write_bytes(data)
    listing = mirror.with_name("models.json")
    listing.write_text(json.dumps({"baseUrl": ".", "models": registry.models}))
    monkeypatch.setenv("JAXNMT_REGISTRY", str(listing))
    assert Catalogue().route("de", "en") and not registry.requests


def test_a_damaged_model_is_fetched_again(registry):
    registry.publish("de-en")
    (model,) = Catalogue().route("de", "en")
    (weights,) = model.folder.glob("model*")
    weights.write_bytes(WEIGHTS[:100])
    with pytest.raises(JaxnmtError, match="damaged"):
        Catalogue(offline=True).route("de", "en")
    assert Catalogue().route("de", "en") == (model,) and weights.read_bytes() == WEIGHTS


def test_what_is_not_ours_to_replace_stays(registry):
    registry.publish("de-en")
    folder = shutil.copytree(STUDENT, Store().root / "de-en")
    with pytest.raises(JaxnmtError, match="did not install this"):
        Catalogue().route("de", "en")
    (folder / "installed.json").write_text('{"version": 2}')
    with pytest.raises(JaxnmtError, match="a later release"):
        Catalogue().route("de", "en")
    assert (folder / "model.npz").exists()


def test_a_version_1_store_opens(registry, monkeypatch):
    shutil.copytree(command.ROOT / "tests" / "released" / "installed-1", Store().root)
    fetched = Store().root / "de-en"
    sha256 = hashlib.sha256(WEIGHTS).hexdigest()
    for kind, path in TINY.items():  # the zoo has them already
        shutil.copy(path, fetched / f"{kind}.{sha256[:8]}{path.suffix}")
    (model,) = Catalogue(offline=True).route("de", "en")
    assert (model.folder, model.sha256) == (fetched, sha256)
    adopted = Store().get(Pair("en", "pt_br"))
    assert adopted.is_adopted and adopted.folder == Path("/models/fine-tuned")
