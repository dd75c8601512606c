import gzip
import io
import os
import stat

import pytest

from jaxnmt import files
from jaxnmt.errors import JaxnmtError
from jaxnmt.files.sniffing import CHUNK_BYTES
from jaxnmt.files.yaml_data import parse_yaml
from tests.support.text import each_way_of_saving, write, zstd


@each_way_of_saving
def test_editors_files_read_as_the_clean_one(save, tmp_path):
    text = "a: é\rx\n\nb: 日本 😀"
    assert files.read_text(write(tmp_path, save(text)), 1000) == text


def test_zstd_comes_in_bounded_chunks_from_any_number_of_frames():
    skipped = b"\x50\x2a\x4d\x18\x04\0\0\0size"  # as pzstd writes before each
    stream = io.BytesIO(2 * (skipped + zstd.compress(bytes(1 << 20))))
    sizes = [len(chunk) for chunk in files.read_chunks(stream, "named")]
    assert (sum(sizes), max(sizes)) == (2 << 20, CHUNK_BYTES)


def test_raw_bytes_are_kept_and_reported(tmp_path, caplog):
    assert files.read_text(write(tmp_path, b"a\n\xe9\xe8"), 10) == "a\n\udce9\udce8"
    assert "line 2" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"x" * 101, "larger than the limit of 100 bytes"),
        (gzip.compress(b"x" * 101), "larger than the limit"),
        (gzip.compress(b"text")[:-1], "cut off"),
        (gzip.compress(b"text")[:-8] + bytes(8), "damaged"),
        (gzip.compress(b"text") + b"more", "damaged"),
        (zstd.compress(b"x" * 101), "larger than the limit"),
        (zstd.compress(b"text")[:-1], "zstd data is cut off"),
        (zstd.compress(b"text") + b"more and more", "zstd data cannot be unpacked"),
        (b"\x28\xb5\x2f\xfd\x00\xa0\x09\x00\x00x", "too much memory"),  # a window of 1 GiB
        ("a\nb".encode("utf-16")[:-1], "line 2: damaged or cut-off utf-16"),
    ],
)
def test_bad_content(content, cause, tmp_path):
    with pytest.raises(JaxnmtError, match=f"named.*{cause}"):
        files.read_text(write(tmp_path, content, "named"), 100)


@pytest.mark.parametrize(
    ("name", "cause"), [("absent", "No such file"), ("", "Is a directory"), ("a\0\n", "null")]
)
def test_bad_paths(name, cause, tmp_path):
    with pytest.raises(JaxnmtError, match=f"{tmp_path.name}.*{cause}"):
        files.read_bytes(tmp_path / name, 100)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("", None),
        (
            "a: [1, -2.5, 1e-4, yes, Off, ~, none]",
            {"a": [1, -2.5, 1e-4, True, False, None, "none"]},
        ),
        ("no: '1'\n010: !!str 2\nnull:", {"no": "1", "010": "2", "null": None}),
        ("a: &x [1]\nb: *x", {"a": [1], "b": [1]}),
        ("a: \udce9\x85\x01\uf8f00041", {"a": "\udce9\x85\x01\uf8f00041"}),
        ('{\t"a":["\\ud83d\\ude00",1e3,null,"1"]}', {"a": ["😀", 1000.0, None, "1"]}),
        ("!!python/object/apply:os.getcwd []", []),
    ],
)
def test_yaml_and_json(text, value):
    assert repr(parse_yaml(text, "name")) == repr(value)


def aliases(levels, width):
    rows = (f"k{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * width)}]" for i in range(levels))
    return "\n".join(["k0: &a0 x", *rows])


BAD_YAML = {
    "line 2, column 5: not valid": "a: 1\nb: c: d",
    "line 2: the key 'a' appears twice": "a: 1\na: 2",
    "the key 'b' appears twice": '{"b": 1, "b": 2}',
    "line 3: a second YAML document": "a: 1\n---\nb: 2",
    "line 1: a key must be text": "[a]: 1",
    "alias .x is not defined": "a: &x [*x]",
    "line 1.*nest": "[" * 100_000,
    "nested over 32": "[" * 50 + "]" * 50,
    "nested over": aliases(100, 1),
    "more than the limit": aliases(12, 9),
}


@pytest.mark.parametrize("cause", BAD_YAML)
def test_bad_yaml(cause):
    with pytest.raises(JaxnmtError, match=f"name.*{cause}"):
        parse_yaml(BAD_YAML[cause], "name")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = write(tmp_path, "old")
    with pytest.raises(KeyboardInterrupt), files.atomic_write(path) as stream:
        stream.write(b"new")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_new_file_has_ordinary_permissions(tmp_path):
    with files.atomic_write(tmp_path / "new") as stream:
        stream.write(b"new")
        assert not (tmp_path / "new").exists()
    assert (tmp_path / "new").stat().st_mode == write(tmp_path, "").stat().st_mode


def test_a_replaced_file_keeps_its_permissions_and_links(tmp_path):
    path, link = write(tmp_path, "old"), tmp_path / "link"
    path.chmod(0o640)
    link.symlink_to(path)
    with files.atomic_write(link) as stream:
        stream.write(b"new")
    assert path.read_text() == "new"
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


def test_a_pipe_is_written_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    with files.atomic_write(tmp_path / "pipe") as stream:
        stream.write(b"new")
    assert os.read(reader, 10) == b"new"
    os.close(reader)


@pytest.mark.parametrize("name", ["absent/file", ""])
def test_an_unwritable_path_is_named(name, tmp_path):
    path = tmp_path / name
    with pytest.raises(JaxnmtError, match=f"{path}: cannot be written"), files.atomic_write(path):
        pass
