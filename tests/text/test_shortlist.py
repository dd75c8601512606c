import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxnmt.errors import JaxnmtError
from jaxnmt.text.shortlist import Shortlist
from jaxnmt.text.vocabulary import load_vocabulary
from tests.support.text import ZOO, damaged, each_way_of_saving, loaded_or_refused, seeded, write

FOLDER = ZOO / "s2s-lstm"
SOURCE = load_vocabulary(FOLDER / "vocab.src.yml")
TARGET = load_vocabulary(FOLDER / "vocab.trg.yml")
TABLE = (FOLDER / "lex.s2t").read_text()
SENTENCES = [[*SOURCE.encode(line), 0] for line in (FOLDER / "input.txt").read_text().splitlines()]


def load(path, source=SOURCE, target=TARGET, **options):
    return Shortlist.load(path, source, target, classes=len(target), **options)


def sets(shortlist, sentences):
    lengths = np.array([len(sentence) for sentence in sentences])
    ids = np.array(
        [sentence + [2] * (lengths.max() - len(sentence)) for sentence in sentences], int
    )
    capacity = shortlist.capacity(ids.shape[1])
    selected = shortlist.select(ids, lengths, capacity)
    assert (selected.dtype, selected.shape) == (np.int32, (len(ids), capacity))
    assert capacity <= shortlist.classes
    return [row[: np.count_nonzero(row != -1)].tolist() for row in selected]


def plain_set(text, sentence, classes, *, first, best, threshold=0.0, shared=False, style="marian"):
    table = []
    for target, source, probability in map(str.split, text.splitlines()):
        if "NULL" not in (source, target):
            table.append((*SOURCE.ids([source]), *TARGET.ids([target]), np.float32(probability)))
    chosen = set(range(first))
    for word in sentence:
        if style == "marian":
            latest = {t: p for s, t, p in table if s == word}
            ranked = sorted(((p, t) for t, p in latest.items() if p > threshold), reverse=True)
            chosen |= {word} if shared else set()
        else:
            known = [(p, t) for s, t, p in table if s == word and 1 not in (s, t)]
            ranked = sorted(known, key=lambda entry: -entry[0])
        chosen |= {t for _, t in ranked[:best]}
    chosen &= set(range(classes))
    for filler in range(first, classes):
        if style == "marian" and len(chosen) % 8:
            chosen.add(filler)
    return sorted(chosen | {TARGET.eos})


@each_way_of_saving
def test_editors_files_read_as_the_clean_one(save, tmp_path):
    shortlist = load(write(tmp_path, save(TABLE.replace(" ", " \t") + "\n")), first=6, best=4)
    assert sets(shortlist, SENTENCES[:2]) == [
        plain_set(TABLE, sentence, 61, first=6, best=4) for sentence in SENTENCES[:2]
    ]


def test_marian_used_no_word_outside_the_set():
    chosen = sets(load(FOLDER / "lex.s2t", first=6, best=4, threshold=0.15), SENTENCES)
    assert max(map(len, chosen)) < len(TARGET)
    for line in (FOLDER / "shortlist-threshold.expected").read_text().splitlines():
        number, text, *_ = line.split("|||")
        assert set(TARGET.encode(text)) <= set(chosen[int(number)])


LINES = st.tuples(
    st.sampled_from([*TARGET.tokens([0, 2, 9, 10, 20, 29, 30, 58, 60]), "NULL", "unseen"]),
    st.sampled_from([*SOURCE.tokens([0, 2, 3]), "NULL", "unseen"]),
    st.sampled_from(["0", "-0.5", "-2", "0.1", "0.100000001", "0.3", "3e-1", "1"]),
)
OPTIONS = st.fixed_dictionaries(
    {
        "first": st.sampled_from([0, 2, 7, 10, 57, 100]),
        "best": st.sampled_from([0, 1, 2, 3, 100]),
        "threshold": st.sampled_from([0.0, 0.1, -1.0]),
        "shared": st.booleans(),
        "style": st.sampled_from(["marian", "amun"]),
    }
)


@seeded(150)
@given(
    st.lists(LINES, min_size=12, max_size=30),
    st.lists(st.lists(st.sampled_from([0, 1, 2, 3, 52]), max_size=4), min_size=1, max_size=3),
    st.sampled_from([30, 61]),
    OPTIONS,
)
def test_sets_follow_the_plain_rules(tmp_path, lines, sentences, classes, options):
    text = "\n".join(map(" ".join, lines))
    shortlist = load(write(tmp_path, text), target=TARGET.fitted(classes, "model"), **options)
    expected = [plain_set(text, sentence, classes, **options) for sentence in sentences]
    assert sets(shortlist, sentences) == expected


def test_large_tables_and_batches_are_worked_in_blocks(tmp_path):
    vocabulary = load_vocabulary(write(tmp_path, "".join(f"w{i}: {i}\n" for i in range(2, 30_000))))
    text = "".join(f"w{30_001 - i} w{i} 0.5\n" for i in range(2, 30_000))
    options = {"source": vocabulary, "target": vocabulary, "first": 1, "style": "amun"}
    shortlist = load(write(tmp_path, text), **options)
    assert shortlist.capacity(5) == 6
    words = range(2, 30_000, 100)
    assert sets(shortlist, [[i] for i in words]) == [[0, 30_001 - i] for i in words]
    with pytest.raises(JaxnmtError, match="line 29999"):
        load(write(tmp_path, text + "w2 w3"), **options)


def test_defaults_are_each_tools_own(tmp_path):
    vocabulary = load_vocabulary(write(tmp_path, "a: 2\nb: 20000", "vocabulary"))
    path = write(tmp_path, "b a 0.5")
    assert load(path, vocabulary, vocabulary).capacity(9) == 104
    assert load(path, vocabulary, vocabulary, style="amun").capacity(9) == 10_001


def test_too_small_a_capacity_is_never_silent():
    with pytest.raises(ValueError, match="capacity"):
        load(FOLDER / "lex.s2t", first=9).select(np.zeros((1, 1), int), np.array([1]), 8)


def test_a_table_for_other_languages_is_reported(tmp_path, caplog):
    load(write(tmp_path, "chien dog 0.9"))
    assert "no pair" in caplog.text


def binary_table(first, rows):
    offsets = np.cumsum([0, *map(len, rows)]).astype("<u8")
    targets = np.array([target for row in rows for target in row], "<u4")
    body = struct.pack("<4Q", first, 9, len(offsets), len(targets))
    body += offsets.tobytes() + targets.tobytes()
    checksum = 0
    for word in np.frombuffer(body, "<u8", len(body) // 8).tolist():
        checksum ^= (word + 0x9E3779B9 + (checksum << 6) + (checksum >> 2)) % 2**64
    return struct.pack("<2Q", 0xF11A48D5013417F5, checksum) + body


BINARY = binary_table(5, [[i, 60] for i in range(52)] + [[7]])


def test_a_binary_table_brings_its_own_settings(tmp_path):
    shortlist = load(write(tmp_path, BINARY), first=50)
    assert sets(shortlist, [[30, 0]]) == [[0, 1, 2, 3, 4, 5, 30, 60]]


def test_only_the_checksum_may_go_unchecked(tmp_path):
    shortlist = load(write(tmp_path, BINARY[:8] + bytes(8) + BINARY[16:]), verify=False)
    assert sets(shortlist, [[30, 0]]) == [[0, 1, 2, 3, 4, 5, 30, 60]]
    for content in (BINARY[:-4], BINARY[:-1] + b"\1"):
        with pytest.raises(JaxnmtError, match="file"):
            load(write(tmp_path, content), verify=False)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("\n", "empty"),
        ("a b 0.5\n\na b\n0.5 a b 0.5\n", "line 3"),
        ("a b 0.5 a b 0.5\n", "line 1"),
        ("a b 0.5\na b 0,5\n", "line 2"),
        ("a b nan\n", "line 1"),
        (BINARY[:-4], "cut-off binary"),
        (BINARY[:-8] + bytes(8), "damaged"),
        (binary_table(5, [[2]] * 40), "40 source words.*vocab.src.yml"),
        (binary_table(5, [[61]] * 53), "vocab.trg.yml"),
    ],
    ids=lambda value: value if isinstance(value, str) else "binary",
)
def test_refusals(content, cause, tmp_path):
    with pytest.raises(JaxnmtError, match=f"file.*{cause}"):
        load(write(tmp_path, content))


def test_negative_counts_are_refused():
    with pytest.raises(JaxnmtError, match="-1"):
        load(FOLDER / "lex.s2t", best=-1)


@seeded(150)
@given(damaged([TABLE[:400].rpartition("\n")[0].encode(), BINARY]))
def test_a_damaged_table_loads_or_is_refused(tmp_path, data):
    path = write(tmp_path, data)
    if shortlist := loaded_or_refused(lambda path: load(path, first=4, verify=False), path):
        assert all(TARGET.eos in chosen for chosen in sets(shortlist, SENTENCES))
