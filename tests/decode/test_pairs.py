"""`translate --from --to`, and `jaxnmt models`."""

import re
import shutil

import pytest

from jaxnmt.languages.store import Store
from tests.support import command
from tests.support.folders import HUB_ZOO
from tests.support.registry import STUDENT, TINY

GERMAN = b"Guten Morgen, wie geht es dir heute?\n"
SOURCE = command.text((STUDENT / "input.txt").read_text("utf-8").splitlines()[:2])


def translate(source, target, *more, stdin=SOURCE):
    return command.run("translate", "--from", source, "--to", target, *more, stdin=stdin)


def test_languages_choose_a_model_whose_folder_m_takes(registry):
    registry.publish("de-en")
    first = translate("de", "en")
    assert re.search(r"Fetching de-en .* from 127\.0\.0\.1.* MPL-2\.0", first.stderr)
    assert first.stdout != SOURCE
    registry.requests.clear()
    assert translate("de", "en").lines == first.lines
    by_folder = command.run("translate", "-m", Store().root / "de-en", stdin=SOURCE)
    assert by_folder.lines == first.lines and not registry.requests


def test_a_pivot_says_so_and_keeps_markup_spans_and_terms(registry, tmp_path):
    registry.publish("de-en", "en-fr")
    (glossary := tmp_path / "terms.tsv").write_text("Hund\tchien\n")
    page = b'<html lang="de"><p>ein <b>Hund</b> und <code>x_1</code> AB-7 hier</p></html>'
    flags = ("--format", "html", "--glossary", glossary, "--keep", r"AB-\d")
    outcome = translate("de", "fr", *flags, stdin=page)
    assert "through English, with de-en and en-fr" in outcome.stderr
    for kept in (b'lang="fr"', b"<b>", b"chien", b"</b>", b"<code>x_1</code>", b"AB-7"):
        assert outcome.stdout.count(kept) == 1


def test_nothing_is_fetched_unless_languages_ask_for_it(registry):
    registry.publish("de-en")
    assert "bundled" in command.run("info", "--from", "de", "--to", "en").stderr
    assert "--offline forbids" in translate("de", "en", "--offline").refusal
    assert "needs --from" in command.run("translate", "--to", "en").refusal
    assert "needs --to" in command.run("translate", "--from", "de").refusal
    assert "no model for it" in translate("de", "en", "--shortlist", "lex.bin").refusal
    assert not registry.requests


def test_offline_holds_for_the_hub_too(registry, monkeypatch):
    pytest.importorskip("huggingface_hub")
    monkeypatch.setattr("jaxnmt.config.hub._download", lambda *_: pytest.fail("it fetched"))
    assert "--offline forbids" in command.run("translate", "-m", "hf:no/such", "--offline").refusal


def test_auto_says_what_it_found_or_asks(registry):
    registry.publish("de-en")
    found = translate("auto", "en", stdin=GERMAN)
    assert "Detected the language of stdin: de" in found.stderr
    assert found.lines == translate("de", "en", stdin=GERMAN).lines
    assert "name it with --from" in translate("auto", "en", stdin=b"Hotel\n").refusal


@pytest.mark.parametrize(
    ("format", "data"),
    [
        ("text", GERMAN.decode().encode("utf-16")),
        ("text", b"12:30\r\n\n"),
        ("html", b"<script>if (this is the text) return</script><p class=a>" + GERMAN),
    ],
)
@pytest.mark.parametrize("model", [(), ("-m", HUB_ZOO / "nllb")])
def test_text_that_needs_no_translation_is_copied(registry, format, data, model):
    outcome = translate("auto", "de-AT", "--format", format, *model, stdin=data)
    assert outcome.stdout == data and "is copied" in outcome.stderr and not registry.requests


def test_auto_tells_a_multilingual_model_the_language():
    flags = ("-m", HUB_ZOO / "m2m100", "-b", 1)
    found, named = (translate(x, "en", *flags, stdin=GERMAN) for x in ("auto", "de"))
    assert found.lines == named.lines
    assert "only jaxnmt translate" in command.run("decode", *flags, "--from", "auto").refusal


@pytest.mark.sweep
def test_auto_answers_a_pipe_that_stays_open(registry):
    with command.started("translate", "--from", "auto", "--to", "de") as process:
        process.stdin.write(GERMAN)
        process.stdin.flush()
        assert process.stdout.readline() == GERMAN


def listed(*flags):
    return [line.split(None, 2) for line in command.run("models", "list", *flags).lines]


def test_installing_updating_and_removing(registry):
    registry.publish("de-en", "en-fr", "en-zh_hant")
    assert command.run("models", "install", "de-fr").status == 0
    root = Store().root
    assert listed() == [[x, "fetched", str(root / x)] for x in ("de-en", "en-fr")]
    newer = TINY["model"].read_bytes() + bytes(256)
    registry.publish("de-en", files=TINY | {"model": newer})
    states = [row[2].removeprefix("MB").strip() for row in listed("--available")]
    assert states == ["installed, and has an update", "installed", ""]
    log = command.run("models", "update").stderr
    assert "Updated de-en" in log and "en-fr is up to date" in log
    assert [path.read_bytes() for path in (root / "de-en").glob("model*")] == [newer]
    assert "en-es is not installed" in command.run("models", "remove", "de-en", "en-es").refusal
    assert command.run("models", "remove", "de-en").status == 0
    assert {path.name for path in root.iterdir()} - {".lock"} == {"en-fr"}


def test_an_adopted_folder_serves_its_pair_and_is_never_changed(registry, tmp_path):
    registry.publish("de-en", "en-fr", "de-fr")
    mine = shutil.copytree(STUDENT, tmp_path / "mine")
    assert command.run("models", "adopt", "de-fr", mine).status == 0
    assert listed() == [["de-fr", "adopted", str(mine)]]
    assert f"Loaded {mine}" in translate("de", "fr", "-b", 1).stderr and not registry.requests
    assert "stays as it is" in command.run("models", "update").stderr
    moved = mine.rename(tmp_path / "moved")
    assert "is gone" in translate("de", "fr").refusal
    moved.rename(mine)
    assert command.run("models", "remove", "de-fr").status == 0
    assert listed() == [] and len(list(mine.iterdir())) == len(list(STUDENT.iterdir()))
    (empty := tmp_path / "empty").mkdir()
    assert "a directory without" in command.run("models", "adopt", "de-fr", empty).refusal
