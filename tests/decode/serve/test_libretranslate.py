"""LibreTranslate's routes as its clients use them, with the bundled model and an API key."""

import asyncio
import re
from urllib.parse import urlencode

import aiohttp
import pytest

from jaxnmt import Translator
from jaxnmt.config.merging import DEMO_CONFIG
from tests.support.server import call, post, ready, talk

KEY = "sésame"
PAIR = {"source": "en", "target": "de", "api_key": KEY}
DOG, MAN = "A dog runs on the beach.", "A man in a red shirt is riding a bike down the street."
MOST_BYTES, MOST_LINES = 20_000, 200
FORM = {"Content-Type": "application/x-www-form-urlencoded"}


@pytest.fixture(scope="module")
def port():
    limits = "--max-message-bytes", MOST_BYTES, "--max-queued-lines", MOST_LINES
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXNMT_API_KEY", KEY)
        with ready("--beam-size", 1, "--mini-batch", 4, "--maxi-batch", 8, *limits) as port:
            yield port


@pytest.fixture(scope="module")
def translated():
    """What `translate` makes of a text."""
    options = {"source_language": "en", "target_language": "de"}
    translator = Translator.load(DEMO_CONFIG, beam_size=1, mini_batch=4, maxi_batch=8, **options)
    return lambda text, format="text": translator.translate_text(text, format=format)


def ok(port, path="/translate", method="POST", **body):
    status, reply = call(port, path, method, **body)
    assert status == 200, reply
    return reply


def test_text_keeps_what_translate_keeps(port, translated):
    text = f"  {DOG} {MAN}\r\n\n• See https://example.com/a?b=1 with %s 🐕\n"
    reply = ok(port, json={"q": text, **PAIR})
    assert reply == {"translatedText": translated(text)}
    assert re.fullmatch(r"  Ein Hund .*\r\n\n• .*https://example.com/a\?b=1.*\n", translated(text))


def test_every_way_to_send_fields(port, translated):
    fields = {"q": f"{DOG} ♥", **PAIR}
    multipart = aiohttp.FormData()
    for name, value in fields.items():
        multipart.add_field(name, value, content_type="text/plain; charset=utf-8")
    for body in {"data": fields}, {"data": multipart}, {"params": fields}:
        assert ok(port, **body) == {"translatedText": translated(fields["q"])}


def test_mastodon(port, translated):
    assert ok(port, "/languages", "GET") == [
        {"code": "en", "name": "English", "targets": ["de"]},
        {"code": "de", "name": "German", "targets": []},
    ]
    emoji = '<span translate="no">:dog:</span>'
    texts = [f'<p>A <a href="/x?a&amp;b">dog</a> runs &lt;3 {emoji}</p>', "", MAN]
    headers = {"Authorization": f"Bearer {KEY}"}
    fields = {"q": texts, "source": "auto", "target": "de", "format": "html", "api_key": None}
    reply = ok(port, json=fields, headers=headers)
    assert reply["translatedText"] == [translated(text, "html") for text in texts]
    for kept in emoji, "&lt;3", '<a href="/x?a&amp;b">Hund</a>':
        assert kept in reply["translatedText"][0]
    assert [verdict["language"] for verdict in reply["detectedLanguage"]] == ["en"] * 3


@pytest.mark.parametrize("format", [{}, {"format": "text"}], ids=["weblate", "linguist"])
def test_arrays_keep_their_length(port, translated, format):
    texts = ["", DOG, " ", "🙂", f"{MAN}\n{DOG}"]
    reply = ok(port, json={"q": texts, **PAIR, **format})
    assert reply == {"translatedText": ["", translated(DOG), " ", "🙂", translated(texts[-1])]}


def test_discourse(port, translated):
    post = f"<p>{MAN}</p>"
    verdict, *_ = ok(port, "/detect", data={"q": post, "api_key": KEY})
    assert verdict["language"] == "en" and 50 < verdict["confidence"] <= 100
    reply = ok(port, data={"q": post, "format": "html", **PAIR})
    assert reply == {"translatedText": f"<p>{translated(MAN)}</p>"}


def test_subtitle_edit(port):
    reply = ok(port, json={"q": f"{DOG}<br />{MAN}", **PAIR})
    assert re.fullmatch(r"Ein Hund [^<>]*<br />[^<>]*", reply["translatedText"])


@pytest.mark.parametrize("source", ["auto", "en"])
def test_twp_always_gets_a_verdict(port, source):
    reply = ok(port, data={"q": MAN, "format": "text", **PAIR, "source": source})
    assert reply["detectedLanguage"]["language"] == "en"


def test_libretranslatepy_and_npms_client(port, translated):
    assert len(ok(port, "/languages", "GET", data={"api_key": KEY})) == 2
    fields = {"q": DOG, "source": "EN-us", "target": "De", "format": "text", "apiKey": KEY}
    assert ok(port, json=fields) == {"translatedText": translated(DOG)}


def test_alternatives_are_distinct_and_lose_nothing(port, translated):
    texts = [f"{MAN} See https://example.com/x", ""]
    reply = ok(port, json={"q": texts, "alternatives": 3, **PAIR})
    (best, _), (others, none) = reply["translatedText"], reply["alternatives"]
    assert best == translated(texts[0]) and none == []
    assert len({best, *others}) == 4 and all("https://example.com/x" in x for x in others)
    assert ok(port, data={"q": texts[0], "alternatives": "1", **PAIR})["alternatives"] == others[:1]
    assert ok(port, json={"q": DOG, "alternatives": 2, "format": "html", **PAIR}) == {
        "translatedText": translated(DOG),
        "alternatives": [],
    }


def test_detection(port, translated):
    german = "Ein Mann in einem roten Hemd fährt mit dem Fahrrad die Straße hinunter."
    french = "Un homme en chemise rouge descend la rue à vélo, et son chien le suit."
    auto = PAIR | {"source": "auto"}
    copied = ok(port, json={"q": german, **auto})
    assert (copied["translatedText"], copied["detectedLanguage"]["language"]) == (german, "de")
    assert call(port, json={"q": french, **auto}) == (400, {"error": "fr is not supported"})
    assert ok(port, json={"q": "A dog", **auto})["translatedText"] == translated("A dog")
    assert ok(port, "/detect", json={"q": french, **auto})[0]["language"] == "fr"
    assert ok(port, "/detect", json={"q": "42", **auto}) == [{"confidence": 0, "language": "en"}]


def test_settings(port):
    settings = ok(port, "/frontend/settings", "GET")
    assert settings["keyRequired"] and settings["apiKeys"] and not settings["filesTranslation"]
    assert settings["language"]["target"] == {"code": "de", "name": "German"}


@pytest.mark.parametrize(
    ("fields", "status", "message"),
    [
        ({"q": ""}, 400, "Invalid request: missing q parameter$"),
        ({"q": []}, 400, "missing q"),
        ({"source": None}, 400, "missing source"),
        ({"target": ""}, 400, "missing target"),
        ({"q": 5}, 400, "not a string"),
        ({"q": ["a", None]}, 400, "strings"),
        ({"target": ["de"]}, 400, "not a string"),
        ({"target": "xx"}, 400, "xx is not supported$"),
        ({"target": "auto"}, 400, "auto is not supported$"),
        ({"source": "../\ud800"}, 400, "is not supported$"),
        ({"source": "de", "target": "en"}, 400, r"English \(en\) is not available .* German"),
        ({"format": "pdf"}, 400, "pdf format is not supported$"),
        ({"format": {"a": 1}}, 400, "format is not supported$"),
        ({"alternatives": "some"}, 400, "not a number"),
        ({"alternatives": float("inf")}, 400, "not a number"),
        ({"api_key": ""}, 400, "needs an API key"),
        ({"api_key": "\ud800"}, 403, "Invalid API key$"),
        ({"api_key": [KEY]}, 403, "Invalid API key$"),
        ({"q": "a" * MOST_BYTES}, 413, "max-message-bytes"),
        ({"q": [DOG] * (MOST_LINES + 1)}, 413, "max-queued-lines"),
    ],
)
def test_errors(port, fields, status, message):
    answer = call(port, json={"q": DOG, **PAIR, **fields})
    assert answer[0] == status and re.search(message, answer[1]["error"])


@pytest.mark.parametrize(
    ("body", "message"), [("q=caf%E9", "UTF-8"), ("q=a&q=b", "twice"), ('{"q": ', "JSON")]
)
def test_a_form_is_never_misread(port, body, message):
    status, reply = call(port, data=f"{body}&{urlencode(PAIR)}", headers=FORM)
    assert status == 400 and message in reply["error"]


def test_the_key_guards_the_other_routes_too(port, translated):
    async def conversation(session):
        for given, status in [({}, 400), ({"api_key": "other"}, 403)]:
            assert (await post(session, json={"lines": [DOG], **given}))[0] == status
            assert (await post(session, "/detect", json={"q": DOG, **given}))[0] == status
            with pytest.raises(aiohttp.WSServerHandshakeError, match=str(status)):
                await session.ws_connect("/translate", params=given)
        async with session.ws_connect("/translate", params={"api_key": KEY}) as websocket:
            await websocket.send_str(DOG)
            assert await websocket.receive_str() == translated(DOG) + "\n"
        return await post(session, json={"lines": [DOG], "api_key": KEY})

    assert talk(port, conversation) == (200, {"translations": [{"text": translated(DOG)}]})


@pytest.mark.parametrize("path", ["/translate", "/detect", "/languages"])
def test_a_page_of_another_site_is_refused(port, path):
    headers = {"Origin": "http://other.example"}
    assert call(port, path, data={"q": DOG, **PAIR}, headers=headers)[0] == 403


def test_concurrent_clients_get_their_own_texts(port, translated):
    texts = [f"<b>{number}</b> dogs run." if number % 2 else MAN for number in range(2, 34)]

    async def conversation(session):
        asked = (post(session, json={"q": text, "format": "html", **PAIR}) for text in texts)
        return [reply["translatedText"] for _, reply in await asyncio.gather(*asked)]

    assert talk(port, conversation) == [translated(text, "html") for text in texts]


def test_the_page_needs_nothing_from_elsewhere_and_writes_no_markup(port):
    async def conversation(session):
        async with session.get("/") as response:
            return response.headers["Content-Security-Policy"], await response.text()

    policy, page = talk(port, conversation)
    assert policy.startswith("default-src 'none'") and page.count("<textarea") == 2
    assert not re.search(r"https?:|src=|@import|innerHTML|insertAdjacentHTML", page)
