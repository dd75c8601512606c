"""`jaxnmt translate` and `translate_text`, with the bundled model and, where at hand, Firefox's."""

import gzip
import json
import re
from pathlib import Path

import pytest
import sacrebleu

from jaxnmt import JaxnmtError, Translator
from jaxnmt.config.merging import DEMO_CONFIG
from tests.support.command import PATIENCE, ROOT, ZOO, run, started

MODEL = ("-m", DEMO_CONFIG.parent, "--beam-size", 1, "--quiet")
SHARED = ROOT.parent / "shared"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def translator():
    return Translator.load(DEMO_CONFIG, beam_size=1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_text_keeps_its_layout_endings_and_mark(encoding):
    source = "  • A dog runs. A man sits.\r\n\r\n17\tA dog runs.\nhttps://a.b/c"
    expected = "  • Ein Hund rennt. Ein Mann sitzt.\r\n\r\n17\tEin Hund rennt.\nhttps://a.b/c"
    outcome = run("translate", *MODEL, stdin=source.encode(encoding))
    assert outcome == (0, expected.encode(encoding), "")


def test_bytes_that_are_not_text_come_through_with_a_warning():
    source = b"A dog runs.\nA dog runs to Ca\xfea."
    outcome = run("translate", *MODEL, stdin=source)
    assert b"Ca\xfea" in outcome.stdout and "line 2: not valid utf-8" in outcome.stderr
    outcome = run("translate", *MODEL, "--input-encoding", "latin-1", stdin=source)
    assert "Caþa" in outcome.stdout.decode() and not outcome.stderr


@pytest.mark.parametrize(
    "arguments",
    [
        ("page.html", *MODEL),
        (*MODEL, "page.html"),
        (*MODEL[2:], "-m", DEMO_CONFIG.parent, "page.html"),
        (*MODEL, "--keep", "a", "--keep", "b", "-i", "page.html.gz"),
    ],
)
def test_a_file_may_stand_anywhere_and_its_name_gives_the_format(arguments):
    page = b"<h1 class=x>A <b>dog</b> runs.</h1>\n"
    Path("page.html").write_bytes(page)
    Path("page.html.gz").write_bytes(gzip.compress(page))
    assert run("translate", *arguments, "-o", "out") == (0, b"", "")
    assert Path("out").read_text() == "<h1 class=x>Ein <b>Hund</b> rennt.</h1>\n"


def test_a_glossary_and_patterns():
    Path("terms.csv").write_text("dog;Köter\nball\n", "utf-8")
    flags = "--glossary", "terms.csv", "--keep", r"red \w+"
    (line,) = run("translate", *MODEL, *flags, stdin=b"A dog with a ball and a red hat.\n").lines
    assert all(part in line for part in ("Köter", " ball", "red hat", "mit"))


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        (["a.docx"], "cannot translate .docx"),
        (["binary"], "binary: not a text file"),
        (["missing"], "missing: cannot be read"),
        (["a.txt", "b.txt"], "one file"),
        (["a.txt", "--format", "pdf"], "format must be one of"),
        (["a.txt", "--keep", "("], "not a regular expression"),
        (["a.txt", "--glossary", "a.txt", "-o", "a.txt"], "same file"),
        (["a.po", "-o", "a.txt"], "a.po, line 1"),
    ],
)
def test_a_refusal_names_its_cause_and_leaves_the_output_as_it_was(arguments, fault):
    Path("binary").write_bytes(b"\x89PNG\r\n\x1a\n\0\0")
    Path("a.po").write_text("nonsense\n")
    Path("a.txt").write_text("before\n")
    assert fault in run("translate", *MODEL, *arguments).refusal
    assert Path("a.txt").read_text() == "before\n"


def test_a_model_of_words_is_refused():
    assert "raw text" in run("translate", "-m", ZOO / "amun-gru").refusal


@pytest.mark.sweep
def test_a_pipe_is_answered_line_by_line():
    with started("translate", *MODEL, bufsize=0) as process:
        for _ in range(2):
            process.stdin.write(b"A dog runs.\n")
            assert process.stdout.readline() == b"Ein Hund rennt.\n"
        process.stdin.close()
        assert process.wait(PATIENCE) == 0


def test_the_api_takes_one_string_or_many(translator):
    assert translator.translate_text("A dog runs.\n🎂\n") == "Ein Hund rennt.\n🎂\n"
    pages = (f"<p>A {x} runs.</p>" for x in ("<i>dog</i>", "{name}", ""))
    first, second, _ = translator.translate_text(pages, "html", glossary={"dog": "Köter"})
    assert first == "<p>Ein <i>Köter</i> rennt.</p>" and "{name}" in second
    assert translator.translate_text([]) == [] and translator.translate_text("") == ""
    with pytest.raises(TypeError, match="not bytes"):
        translator.translate_text(b"A dog")
    with pytest.raises(JaxnmtError, match="'pdf' is not a format"):
        translator.translate_text("A dog", "pdf")


def test_many_windows_come_back_in_order(translator, monkeypatch):
    monkeypatch.setattr("jaxnmt.passages.translator._WINDOW", 2)
    lines = [f"{number}\tA dog runs." for number in range(9)]
    assert translator.translate_text(lines) == [f"{n}\tEin Hund rennt." for n in range(9)]


@pytest.mark.sweep
@pytest.mark.usefixtures("real_compiler", "native")
@pytest.mark.skipif(not (SHARED / "firefox-enpt").exists(), reason="needs ../shared")
def test_firefoxs_model_damages_no_real_text_and_no_page():
    def lines(name):
        return (SHARED / name).read_text("utf-8").splitlines()

    translate = Translator.load(SHARED / "firefox-enpt").translate_text
    cases = list(map(json.loads, lines("real-text/cases.jsonl")))
    sources = [case[key] for case in cases for key in ("in", "like") if key in case]
    results = dict(zip(sources, translate(sources), strict=True))
    for case in cases:
        result = results[case["in"]]
        assert all(part in result for part in case.get("has", ())), result
        assert re.search(case.get("matches", ""), result), result
        assert result == case.get("is", results[case.get("like", case["in"])])

    source, tag = lines("html/dev.en"), re.compile("<[^>]*>")
    page = translate(source, "html")
    assert [sorted(tag.findall(x)) for x in page] == [sorted(tag.findall(x)) for x in source]
    ours, theirs = ([tag.sub("", x) for x in side] for side in (page, lines("html/dev.pt")))
    assert sacrebleu.corpus_chrf(ours, [theirs]).score >= 77.5
