"""With Mozilla's own list and model, which are not ours to commit."""

import json
from pathlib import Path

import pytest

from jaxnmt.languages.catalogue import Catalogue
from jaxnmt.languages.codes import match_pair
from tests.support import command

DATA = command.ROOT.parent / "shared"
pytestmark = pytest.mark.skipif(not (DATA / "registry").exists(), reason="needs ../shared/registry")


@pytest.fixture
def mozilla(registry):
    """The entries are the real ones, and their files are looked for on the loopback server."""
    registry.models = json.loads(Path(DATA, "registry", "models.json").read_text())["models"]
    return registry


def test_every_released_pair_is_found_by_its_own_codes_and_by_ordinary_ones(mozilla, caplog):
    releases = Catalogue().releases
    assert len(releases) == 95 and not caplog.records
    assert all(match_pair(*pair, releases) == pair for pair in releases)
    assert sum("srcVocab" in x.urls for x in releases.values()) > 0
    for source, target, expected in [
        *(("en", "zh-TW", "en-zh_hant"), ("zh-Hans", "en", "zh-en"), ("hr", "en", "hbs-en")),
        *(("en", "hr", "en-hr"), ("en-GB", "pt-BR", "en-pt"), ("en", "sr-Latn", "None")),
    ]:
        assert str(match_pair(source, target, releases)) == expected


@pytest.mark.sweep
def test_a_real_model_translates_by_pair_as_by_its_folder(mozilla):
    folder = Path(DATA, "firefox-enpt")
    patterns = {"model": "model*.bin", "vocab": "vocab*.spm", "lexicalShortlist": "lex*.bin"}
    mozilla.publish("en-pt", files={kind: next(folder.glob(x)) for kind, x in patterns.items()})
    text = b"The weather is nice today.\n"
    by_pair = command.run("translate", "--from", "auto", "--to", "pt-BR", stdin=text)
    assert by_pair.lines == command.run("translate", "-m", folder, stdin=text).lines
    assert "hoje" in by_pair.lines[0]
