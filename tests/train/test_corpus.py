"""Parallel text in each of its forms."""

import gzip
import os

import pytest

from jaxnmt import JaxnmtError, limits
from jaxnmt.files.lines import TruncatedLine
from train.corpus import Corpus, hold_out, read_corpus

PAIRS = [("A size", "Größe"), ('He said "no"', "Er sagte „nein“")]


@pytest.fixture
def read(tmp_path):
    """The pairs in a lone file of this content."""

    def read(content, *languages, **how):
        (tmp_path / "my").write_bytes(content.encode() if isinstance(content, str) else content)
        corpus = read_corpus([str(tmp_path / "my")], languages=languages, **how)
        return list(zip(corpus.sources, corpus.targets, strict=True))

    return read


def unit(*segments, attribute="xml:lang"):
    """From languages and texts, in turn."""
    both = zip(segments[::2], segments[1::2], strict=True)
    return f"<tu>{''.join(f'<tuv {attribute}={x!r}><seg>{y}</seg></tuv>' for x, y in both)}</tu>"


def tmx(*units, source="en", encoding="UTF-8", doctype='SYSTEM "tmx14.dtd"'):
    """The first unit is on line 4."""
    units = units or [unit("de", target, "en", source) for source, target in PAIRS]
    lines = [
        f'<?xml version="1.0" encoding="{encoding}"?>',
        f"<!DOCTYPE tmx {doctype}>",
        f'<tmx version="1.4"><header srclang="{source}"><note>No text</note></header><body>',
    ]
    return "\n".join([*lines, *units, "</body></tmx>"])


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("x\n", "a has 2 lines but .*b has 1"),
        ("", "b is empty"),
        (" \n\n", "b is empty"),
        ("<tmx>\n</tmx>", "b is XML"),
    ],
)
def test_bad_sides_are_named(tmp_path, target, message):
    (tmp_path / "a").write_text("x\ny\n")
    (tmp_path / "b").write_text(target)
    with pytest.raises(JaxnmtError, match=message):
        read_corpus([str(tmp_path / "a"), str(tmp_path / "b")])


def test_sides_may_have_another_encoding(tmp_path):
    (tmp_path / "a").write_text("Größe\n", encoding="cp1252")
    assert read_corpus([str(tmp_path / "a")] * 2, "cp1252").targets == ["Größe"]


TSV = "".join(f"{source}\t{target}\r\n" for source, target in PAIRS)


@pytest.mark.parametrize("text", [TSV, TSV.replace("\r", "\t"), tmx(), tmx(encoding="UTF-16")])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_lone_file_is_told_by_its_content(read, text, encoding):
    assert read(text.encode(encoding)) == read(gzip.compress(text.encode(encoding))) == PAIRS


@pytest.mark.parametrize("text", [TSV, tmx()])
def test_a_lone_file_may_be_a_pipe(text):
    out, into = os.pipe()
    os.write(into, text.encode())
    os.close(into)
    assert read_corpus([f"/dev/fd/{out}"]).targets == [target for _, target in PAIRS]
    os.close(out)


def test_a_legacy_encoding_is_declared_or_named(read, caplog):
    assert read(tmx(encoding="windows-1252").encode("cp1252")) == PAIRS
    assert (
        read(tmx(unit("en", "dog", "ja", "犬"), encoding="Shift_JIS").encode("sjis"))[0][1] == "犬"
    )
    for text in (TSV, tmx()):
        assert read(text.encode("cp1252"), encoding="cp1252") == PAIRS
    assert not caplog.text
    assert read(tmx().encode("cp1252"))[0] == ("A size", "Gr\ufffd\ufffde")
    assert "my, line 4: replaced bytes that are not valid" in caplog.text


def test_tsv_is_taken_literally(read, caplog):
    assert read('<tmx>\t"a ""b"""\n\nc\t\n', tsv=True) == [
        ("<tmx>", '"a ""b"""'),
        ("", ""),
        ("c", ""),
    ]
    assert "my, line 1: quoted as by a spreadsheet" in caplog.text


@pytest.mark.parametrize(
    ("text", "warns"), [('"a"\t"b"\n"c"\t"d"\n', True), ('a\tb\n"c"\t"d"\n', False)]
)
def test_a_tsv_with_every_field_quoted_gets_a_warning(read, caplog, text, warns):
    assert read(text)[1] == ('"c"', '"d"')
    assert ("quoted as by a spreadsheet" in caplog.text) == warns


@pytest.mark.parametrize(
    "form", ["a\t{}\nb\tc", tmx(unit("en", "a", "de", "{}"), unit("en", "b", "de", "c"))]
)
def test_an_endless_segment_is_marked_and_spares_the_next(read, form):
    (_, endless), following = read(form.format("x" * 2 * limits.MAX_LINE_CHARS))
    assert isinstance(endless, TruncatedLine)
    assert following == ("b", "c")


def test_inline_tags_and_their_code_are_dropped(read):
    tagged = (
        '\n  <bpt i="1">&lt;a title="<sub>Hint</sub>"&gt;</bpt>Tom<ept i="1">&lt;/a&gt;</ept> &amp;'
        ' <ph>{0}</ph>\t<hi>Je<it pos="begin">\\b</it>rry</hi><ut>x</ut> <![CDATA[<3]]>&#160;! '
    )
    assert read(tmx(unit("en", tagged, "de", "&co;"), doctype='[<!ENTITY co "A &amp; B">]')) == [
        ("Tom & Jerry <3\u00a0!", "A & B")
    ]


@pytest.mark.parametrize(
    "code",
    [
        '<ph type="lb">x</ph>',
        '<ph type="x-tab"/>',
        "<ph>&lt;br/&gt;</ph>",
        "<ut>{\\line }</ut>",
        '<ept i="1">&lt;/li&gt;</ept><bpt i="2">&lt;li class="x"&gt;</bpt>',
    ],
)
def test_a_code_that_parts_words_leaves_a_space(code, read):
    bold = '<bpt i="1">&lt;b&gt;</bpt>'
    assert read(tmx(unit("en", f"first{code}sec{bold}ond{code}", "de", "b"))) == [
        ("first second", "b")
    ]


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("e&#x1E;mail", "e-mail"),
        ("a\vb&#11;&#38;c&#0;d", "a b &c d"),
        ("op\x1ftional", "optional"),
        ("&#xD83D;&#xDE00;", "😀"),
        ("<![CDATA[&#x1E;\v<]]>&#x1e;", "&#x1E; <-"),
    ],
)
def test_a_character_that_xml_forbids_is_replaced(written, meant, read, caplog, monkeypatch):
    memory = tmx(unit("en", "a", "de", "b"), unit("en", written, "de", "c"))
    for size in (1 << 16, memory.index(written) + 3):  # the second cuts the file within it
        monkeypatch.setattr("jaxnmt.files.access.CHUNK_BYTES", size)
        assert read(memory) == [("a", "b"), (meant, "c")]
    assert caplog.text.count("my, line 5: replaced a character that XML forbids") == 2


THREE = unit("EN-us", "bus", "pt-BR", "ônibus", "pt_PT", "autocarro")


@pytest.mark.parametrize(
    ("text", "languages", "pairs"),
    [
        (tmx(unit("en-GB", "a", "de", "b"), source="de-DE"), "", ["ba"]),
        (tmx(unit("en", "a", "de", "b", attribute="lang")), "", ["ab"]),
        (tmx(unit("en", "a", "de", "b")), "de en", ["ba"]),
        (tmx(unit("en-GB", "a", "en", "b")), "", ["ba"]),
        (tmx(unit("en", "a", "de", "b", "de", "c")), "", ["ab", "ac"]),
        (tmx(THREE, source="*all*"), "en pt-pt", [("bus", "autocarro")]),
        (tmx(THREE), "pt-BR pt", [("ônibus", "autocarro")]),
        (tmx(unit("en-GB", "a", "de", "b"), unit("en-US", "c", "de", "d")), "en de", ["ab", "cd"]),
    ],
)
def test_languages_are_evident_or_named(read, text, languages, pairs):
    assert read(text, *languages.split()) == list(map(tuple, pairs))


def test_units_without_both_languages_are_counted(read, caplog):
    assert read(tmx(unit("en", "a"), unit("en", "b", "de", "c"))) == [("b", "c")]
    assert "left out 1 units that lack en or de" in caplog.text


LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))


@pytest.mark.parametrize(
    ("text", "languages", "message"),
    [
        ("", "", "my is empty"),
        ("a\tb\nc\n", "", "my, line 2: .* has no tabs"),
        ("a\tb\tc\n", "", "my, line 1: .* has 2 tabs"),
        (tmx(THREE), "", "has the languages en-us, pt-br, pt-pt: give --tmx-languages"),
        (tmx(source="*all*"), "", "does not say which is the source"),
        (tmx(THREE), "en pt", "line 4: pt could be any of pt-br, pt-pt"),
        (tmx(), "en fr", "has no fr, only de, en"),
        (tmx(), "en EN", "names en twice"),
        (tmx(unit("en", "a")), "", "only one language"),
        (tmx(unit("en", "a"), unit("de", "b")), "", "no unit has both"),
        (tmx(""), "", "no translation units"),
        (tmx()[:-9], "", "line 6: not valid XML"),
        (tmx(encoding="base64"), "", "cannot be read in the encoding 'base64'"),
        ('<?xml version="1.0"?><xliff/>', "", "not TMX, as its root is <xliff>"),
        (tmx("<seg>a</seg>"), "", "line 4: a <seg> is not in a <tuv>"),
        (tmx("<tu><tuv/></tu>"), "", "line 4: a <tuv> has no xml:lang"),
        (tmx("<hi>" * 100), "", "nested more than"),
        (tmx(unit("en", "&nbsp;")), "", "line 4: the entity nbsp is not defined"),
        (tmx(doctype=f'[<!ENTITY e0 "ha">{LAUGHS}]'), "", "the entity e1 is not plain text"),
        (tmx(doctype='[<!ENTITY a "&#38;b;">]'), "", "the entity a is not plain text"),
        (tmx(doctype=f'[<!ENTITY a "{"x" * 999}">]'), "", "the entity a is not plain text"),
    ],
)
def test_a_bad_lone_file_is_named(read, text, languages, message):
    with pytest.raises(JaxnmtError, match=message):
        read(text, *languages.split())


@pytest.mark.parametrize(
    ("doctype", "message"),
    [
        ('[<!ENTITY x SYSTEM "{}">]', "x points outside the file"),
        ('[<!ENTITY % y SYSTEM "{}"> %y;]', "y points outside the file"),
        ('SYSTEM "{}"', "x is not defined in the file"),
    ],
)
def test_entities_never_reach_outside_the_file(read, tmp_path, doctype, message):
    (tmp_path / "other").write_text('<!ENTITY x "private">')
    with pytest.raises(JaxnmtError, match=message):
        read(tmx(unit("en", "&x;", "de", "b"), doctype=doctype.format(tmp_path / "other")))


def test_no_held_out_source_is_trained_on():
    sources = [str(number % 100) for number in range(300)]
    rest, held = hold_out(Corpus("my", sources, [f"-{x}" for x in sources]), 0.1)
    assert (len(held.sources), len(rest.sources)) == (10, 270)
    assert not set(held.sources) & set(rest.sources)
    assert held.targets == [f"-{x}" for x in held.sources]
    with pytest.raises(JaxnmtError, match="too few pairs"):
        hold_out(Corpus("my", ["a", "a", ""], ["b", "c", "d"]), 0.1)
