"""Names, encodings and limits, which all formats share."""

import gzip

import pytest

from jaxnmt import limits
from jaxnmt.documents import format_of, refuse_binary, translate_bytes
from jaxnmt.errors import JaxnmtError
from tests.documents.translators import copying, each_string, saying

CUE = "1\r\n00:00:01,000 --> 00:00:02,000\r\n{}\r\n"
PO = 'msgid ""\nmsgstr "Content-Type: text/plain; charset={}\\n"\n\n# é\n{}msgid "a"\nmsgstr "{}"\n'


@pytest.mark.parametrize(
    ("name", "format"),
    [
        *[("a.HTM", "html"), ("index.html.en", "html"), ("a.b/README.md", "markdown")],
        *[("a.pt.srt", "srt"), ("a.vtt", "vtt"), ("a.pot", "po"), ("README", "text")],
        *[("news.en", "text"), ("news.pl", "text"), ("a.html.txt", "text"), ("a.po.en", "text")],
    ],
)
def test_format_of(name, format):
    assert format_of(name) == format


@pytest.mark.parametrize("suffix", ["docx", "PDF", "json", "xliff", "ass", "rst", "csv"])
def test_other_formats_are_refused_by_name(suffix):
    with pytest.raises(JaxnmtError, match=rf"\.{suffix.lower()} files.*markdown.*--format"):
        format_of(f"a.{suffix}")


@pytest.mark.parametrize(
    "head", [b"%PDF-1.7\n", b"PK\3\4", gzip.compress(b"a"), bytes(range(256)), bytes(99)]
)
def test_binary_is_refused(head):
    with pytest.raises(JaxnmtError, match="a: not a text file"):
        refuse_binary(head, "a")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_text_is_not_binary(encoding):
    refuse_binary("Olá, mundo\n".encode(encoding), "a")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_a_byte_order_mark_stays(encoding):
    result = translate_bytes(f"\ufeff{CUE.format('a')}".encode(encoding), "srt", saying("Ж"))
    assert result == f"\ufeff{CUE.format('Ж')}".encode(encoding)


@pytest.mark.parametrize(
    ("head", "text", "expected"),
    [
        (b"<meta charset=ISO-8859-1>", b"\x93\xe9", b"\x93\xe9\xe3&#8364;&#1046;"),
        (b"<meta charset=us-ascii>", b"a", b"a&#227;&#8364;&#1046;"),
        (b"<meta http-equiv=Content-Type content='text/html; charset=koi8-r'>", b"\xd6",
         b"\xd6&#227;&#8364;\xf6"),
        (b"<?xml version='1.0' encoding='cp1252'?>", b"a", b"a\xe3\x80&#1046;"),
        (b"<!-- <meta charset=koi8-r> -->", b"a", "aã€Ж".encode()),
        (b"<meta charset=utf-16><!-- \xff -->", b"a", "aã€Ж".encode()),
        (b"<meta charset='{{ name }}'>", b"a", "aã€Ж".encode()),
        (b"", b"\xe9", b"\xe9\xe3\x80&#1046;"),
    ],
)  # fmt: skip
def test_a_page_keeps_its_encoding(head, text, expected):
    assert translate_bytes(head + text, "html", each_string(lambda x: x + "ã€Ж")) == head + expected


def test_a_catalogue_becomes_utf8_only_if_it_must():
    data = PO.format("ISO-8859-1", "", "").encode("latin-1")
    expected = PO.format("ISO-8859-1", "#, fuzzy\n", "ã").encode("latin-1")
    assert translate_bytes(data, "po", saying("ã")) == expected
    assert (
        translate_bytes(data, "po", saying("Ж")) == PO.format("UTF-8", "#, fuzzy\n", "Ж").encode()
    )


def test_an_undeclared_encoding_must_be_named():
    data = CUE.format("é").encode("cp1252")
    with pytest.raises(JaxnmtError, match=r"a, line 3: not valid utf-8.*--input-encoding"):
        translate_bytes(data, "srt", copying, name="a")
    for text, encoding in (("ã", "cp1252"), ("Ж", "utf-8-sig")):
        result = translate_bytes(data, "srt", saying(text), encoding="cp1252")
        assert result == CUE.format(text).encode(encoding)


def test_too_large_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "MAX_DOCUMENT_BYTES", 3)
    with pytest.raises(JaxnmtError, match="larger than the limit"):
        translate_bytes(b"four", "html", copying)
