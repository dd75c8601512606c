import gzip
import io
import tracemalloc
import zlib

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from jaxnmt import limits
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.lines import TruncatedLine, read_lines
from tests.support.text import SAVED_AS, each_way_of_saving, seeded, write


class Pipe:
    """Gives one chunk a read, and cannot seek. Unless `closes`, a further read would block."""

    def __init__(self, chunks, closes=True):
        self.chunks, self.closes = iter(chunks), closes

    def read(self, size):
        chunk = next(self.chunks, b"")
        assert chunk or self.closes, "waited for more input"
        return chunk


def lines_of(data, **options):
    return list(read_lines(io.BytesIO(data), **options))


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"", []),
        (b"\xef\xbb\xbf", []),
        (b"\xff\xfe", []),
        (gzip.compress(b""), []),
        (b"\n", [""]),
        (b"a\n\n  \nb", ["a", "", "  ", "b"]),
        ("a\rb\u2028c\x85d\x0be\x0cf\x1cg\n".encode(), ["a\rb\u2028c\x85d\x0be\x0cf\x1cg"]),
        (b"a\r\r\nb\r", ["a", "b"]),
        (b"a\0b\nc\0\n", ["a\0b", "c\0"]),
        (b"ab\0\ncd\0\n", ["ab\0", "cd\0"]),
        (b"\x1f\x8b\nb\n", ["\x1f\ufffd", "b"]),
        (b"\x1f\x8b\x08text\nb\n", ["\x1f\ufffd\x08text", "b"]),
        (b"\xff\xfeabc\nd\n", ["\ufffd\ufffdabc", "d"]),
        (b"\xfe\xffa\nbc", ["\ufffd\ufffda", "bc"]),
        (b"\xef\xbb\nb", ["\ufffd", "b"]),
        ("《上海》很大。".encode("utf-16"), ["《上海》很大。"]),
        ("Привет, мир\nда\n".encode("utf-16-le"), ["Привет, мир", "да"]),
        (gzip.compress(b"a\nb") + gzip.compress(b"c\n") + b"\0\0", ["a", "bc"]),
    ],
)
def test_lines(data, expected):
    assert lines_of(data) == expected


@each_way_of_saving
def test_editors_files_read_as_the_clean_one(save, tmp_path, caplog):
    lines = ["a café", "", "上 😀 b"]
    data = save("\n".join(lines) + "\n")
    assert list(read_lines(write(tmp_path, data))) == lines
    assert list(read_lines(Pipe(data[i : i + 1] for i in range(len(data))))) == lines
    assert not caplog.records


@pytest.mark.parametrize(
    "data", [b"\n", b"a\n", b"\x1f\n", b"\x1f\x8b\x08\n", b"\xff\xfe\n", b"\xef\n", b"\xe9\n"]
)
def test_a_short_first_line_does_not_wait(data):
    assert next(read_lines(Pipe([data], closes=False))) == data[:-1].decode(errors="replace")


def test_wide_and_compressed_lines_do_not_wait():
    assert next(read_lines(Pipe(["a\n".encode("utf-16")], closes=False))) == "a"
    packer = zlib.compressobj(wbits=31)
    flushed = packer.compress(b"a\n") + packer.flush(zlib.Z_SYNC_FLUSH)
    assert next(read_lines(Pipe([flushed], closes=False))) == "a"


def test_invalid_bytes_are_reported_with_their_line(caplog):
    assert lines_of(b"\xef\xbf\xbd\ncaf\xe9\nb\n", name="in") == ["\ufffd", "caf\ufffd", "b"]
    (message,) = caplog.messages
    assert "in, line 2" in message
    assert "--input-encoding" in message


def test_the_first_lone_carriage_return_is_reported(caplog):
    assert lines_of(b"a\r\nb\rc\nd\re") == ["a", "b\rc", "d\re"]
    (message,) = caplog.messages
    assert "line 2: a carriage return" in message


def test_warnings_thin_out(caplog):
    assert len(lines_of(b"\xe9\n" * 3000)) == 3000
    assert len(caplog.messages) < 15
    assert "3000 lines" in caplog.messages[-1]


@pytest.mark.parametrize(
    ("data", "encoding", "expected"),
    [
        (b"caf\xe9\x85\n", "latin-1", ["café\x85"]),
        (gzip.compress(b"\x80\n"), "cp1252", ["€"]),
        ("é\n".encode("utf-8-sig"), "latin-1", ["é"]),
        ("上海".encode("utf-16"), "UTF16", ["上海"]),
        ("上海".encode("utf-16-le"), "utf-16", ["上海"]),
        ("ab\n".encode("utf-16-be"), "utf-16", ["ab"]),
        (b"\x81\x30\n", "gb18030", ["\ufffd"]),
        (b"a\0\0\xd8\n\0b\0c", "utf-16-le", ["a\ufffd", "b\ufffd"]),
    ],
)
def test_declared_encoding(data, encoding, expected):
    assert lines_of(data, encoding=encoding) == expected


@pytest.mark.parametrize("encoding", ["klingon", "base64", ""])
def test_an_unknown_encoding_is_refused_at_once(encoding):
    with pytest.raises(JaxnmtError, match="not a known encoding"):
        read_lines(io.BytesIO(), encoding=encoding)


def test_a_missing_file_is_refused_at_once(tmp_path):
    with pytest.raises(JaxnmtError, match="absent: cannot be read"):
        read_lines(tmp_path / "absent")


def test_cut_off_gzip_gives_its_whole_lines_and_then_an_error():
    lines = read_lines(io.BytesIO(gzip.compress(b"a\nb")[:-4]), name="in.gz")
    assert next(lines) == "a"
    with pytest.raises(JaxnmtError, match=r"in\.gz: the gzip data is cut off"):
        next(lines)


def test_a_huge_line_takes_bounded_memory():
    stream = Pipe([b"a\nbegin", *[b"x" * 60_000] * 500, b"\nb"])
    tracemalloc.start()
    first, huge, last = read_lines(stream)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (first, last) == ("a", "b")
    assert isinstance(huge, TruncatedLine)
    assert huge == "begin".ljust(limits.MAX_LINE_CHARS, "x")
    assert peak < 2_000_000


@pytest.mark.parametrize("ending", ["", "\n", "\r\n"])
@pytest.mark.parametrize("excess", [0, 1, 2])
def test_the_line_limit_is_exact(excess, ending):
    (line,) = lines_of(("é" * (limits.MAX_LINE_CHARS + excess) + ending).encode())
    assert isinstance(line, TruncatedLine) == (excess > 0)


STARTS = [b"", b"\x1f\x8b", b"\xef\xbb", b"\xef\xbb\xbf.", b"\xff\xfe", b"\xfe\xff"]


@seeded(200)
@given(st.sampled_from(STARTS), st.lists(st.binary(max_size=8), min_size=1))
def test_any_bytes_give_as_many_lines(start, lines):
    data = start + b"\n".join(lines) + b"\n"
    # With a NUL or this header, the bytes may really be UTF-16 or gzip.
    assume(not data.startswith(b"\x1f\x8b\x08"))
    narrow = data.replace(b"\0", b"\1")
    assert len(lines_of(narrow)) == data.count(b"\n")
    assert len(lines_of(b"first\n" + data, encoding="utf-8")) == 1 + data.count(b"\n")


@pytest.mark.sweep
@seeded(100)
@given(
    st.lists(st.text(st.characters(codec="utf-8", exclude_characters="\r\n"))),
    st.sampled_from(["bom", "crlf", "gzip", "utf-16-le-bom", "utf-32-be-bom"]),
    st.integers(1, 9),
)
def test_any_text_survives_any_chunking(lines, way, size):
    lines = ["a", *lines]
    data = SAVED_AS[way]("\n".join(lines) + "\n")
    assert list(read_lines(Pipe(data[i : i + size] for i in range(0, len(data), size)))) == lines
