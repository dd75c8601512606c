import pytest

from jaxnmt import JaxnmtError
from jaxnmt.passages.glossary import Glossary

TERMS = [("slow keys", "teclas, lentas"), ("Files", "Files"), ("café", 'o "bar"')]


def found(glossary, text):
    return [tuple(stretch.term) for stretch in Glossary.of(glossary).found(text)]


@pytest.mark.parametrize(
    "content",
    [
        'slow keys\tteclas, lentas\nFiles\n\ncafé\to "bar"\n'.encode(),
        'slow keys\tteclas, lentas\r\nFiles\t\r\ncafé\t"o ""bar"""\r\n'.encode("utf-16"),
        'Src,Tgt,Note\r\nslow keys,"teclas, lentas",x\r\nFiles,,\r\ncafé,"o ""bar"""'.encode(),
        'en;pt-BR\nslow keys;teclas, lentas\nFiles;\n;\ncafé;"o ""bar"""\n'.encode("utf-8-sig"),
        'sep=|\nslow keys|teclas, lentas\nFiles\ncafé|o "bar"\n'.encode(),
        'Terms\n\nTarget;Source\nteclas, lentas;slow keys\n;Files\no "bar";cafe\u0301\n'.encode(),
    ],
)
def test_files_as_people_and_spreadsheets_save_them(tmp_path, content):
    (path := tmp_path / "terms.csv").write_bytes(content)
    assert found(path, "slow keys, Files, café, en, Src") == TERMS


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        (b"a,b\nc,d,e\n", "line 2: 3 columns"),
        (b"a,b\na,c\n", "line 2: 'a' has another translation"),
        (b"a,b\n,c\n", "line 2: 'c' has no source"),
        (b'a,b\nc,"d\n', "line 2: unexpected end"),
        (b"a,b\ncaf\xe9,c\n", "line 2: not UTF-8"),
    ],
)
def test_a_doubtful_row_is_named(tmp_path, content, fault):
    (path := tmp_path / "terms.csv").write_bytes(content)
    with pytest.raises(JaxnmtError, match=f"terms.csv, {fault}"):
        Glossary.of(path)


@pytest.mark.parametrize(
    ("content", "terms"),
    [
        ("go,ir\n", [("go", "ir")]),
        ("go\nAcme, Inc\nx\n", [("go", "go"), ("Acme, Inc", "Acme, Inc")]),
        ('go\t"ir" já\n', [("go", '"ir" já')]),
    ],
)
def test_a_term_is_not_taken_for_a_heading_a_pair_or_a_quotation(tmp_path, content, terms):
    (path := tmp_path / "terms.tsv").write_text(content, "utf-8")
    assert found(path, "go Acme, Inc") == terms


def test_the_longest_whole_term_is_found():
    glossary = {"key": "a", "key ring": "b", "C++": None, "図書": "c"}
    text = "keys, monkey, key ring, key, C++, 図書館"
    assert [target for _, target in found(glossary, text)] == ["b", "a", "C++", "c"]


def test_only_a_term_in_lower_case_matches_in_any_case():
    glossary = {"tab": "aba", "Apple": "Maçã"}
    assert found(glossary, "Tab apple TAB Apple") == [
        ("Tab", "Aba"),
        ("TAB", "ABA"),
        ("Apple", "Maçã"),
    ]
    assert found(glossary, "AN APPLE") == [("APPLE", "MAÇÃ")]
