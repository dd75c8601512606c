import pytest

from jaxnmt import JaxnmtError
from jaxnmt.config.merging import Overrides
from jaxnmt.languages.catalogue import Catalogue, settings_for


def names(route):
    return [str(model.pair) for model in route]


def test_a_pair_is_fetched_once_and_then_needs_no_network(registry):
    registry.publish("de-en", "en-fr", "en-es")
    assert names(Catalogue().route("de", "en")) == ["de-en"]
    assert names(Catalogue().route("de-AT", "fra")) == ["de-en", "en-fr"]
    assert registry.requests.count("/de-en/model.gz") == 1
    registry.requests.clear()
    assert names(Catalogue().route("de", "fr")) == ["de-en", "en-fr"]
    assert Catalogue().route("es", "es-MX") == ()
    with pytest.raises(JaxnmtError, match=r"--offline forbids.*installed: de-en, en-fr"):
        Catalogue(offline=True).route("de", "es")
    assert not registry.requests


def test_routes_among_languages_leave_out_those_that_do_not_exist(registry):
    registry.publish("de-en", "en-de", "en-pt", "en-fr")
    routes = Catalogue().routes(["en", "de", "pt-BR"])
    assert {ends: names(route) for ends, route in routes.items()} == {
        ("en", "de"): ["en-de"],
        ("en", "pt-BR"): ["en-pt"],
        ("de", "en"): ["de-en"],
        ("de", "pt-BR"): ["de-en", "en-pt"],
    }
    with pytest.raises(JaxnmtError, match="no released model translates into sw"):
        Catalogue().routes(["en", "de", "sw"])
    registry.content["/models.json"] = None
    assert Catalogue().routes(["en", "de", "pt-BR"]) == routes
    with pytest.raises(JaxnmtError, match=r"is not installed, and .* HTTP status 404"):
        Catalogue().routes(["en", "fr"])


def test_the_users_options_override_the_folders(registry):
    registry.publish("de-en")
    (model,) = Catalogue().route("de", "en")
    options = settings_for(model, Overrides(keywords={"beam_size": 3})).options
    assert (options.search.beam_size, options.search.normalize) == (3, 1)
    assert options.model.models[0].parent == model.folder
