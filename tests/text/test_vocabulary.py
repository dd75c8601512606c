import collections
import gzip
import io
import json
import os
import pickle

import pytest
import sentencepiece
import yaml
from hypothesis import given
from hypothesis import strategies as st

from jaxnmt.errors import JaxnmtError
from jaxnmt.text.codec import SourceCodec, TargetCodec
from jaxnmt.text.vocabulary import fit_vocabularies, load_vocabulary
from tests.support.text import ZOO, damaged, each_way_of_saving, loaded_or_refused, seeded, write

TOKENS = ["</s>", "<unk>", "null", "no", "010", "10", "<<", "é", "😀", '"', "a:b", "#", "{"]
IDS = {token: i for i, token in enumerate(TOKENS)}
TEXTS = {
    "yaml": yaml.dump(IDS, allow_unicode=True),
    "escaped-yaml": yaml.dump(IDS, explicit_start=True),
    "flow-yaml": yaml.dump(IDS, default_flow_style=True),
    "json": json.dumps(IDS, indent="\t"),
    "lines": "\n".join(TOKENS) + "\n",
}
PICKLES = [
    pickle.dumps(kind(IDS), protocol)
    for kind in (dict, collections.OrderedDict)
    for protocol in range(6)
]
PYTHON_2_PICKLES = [
    b"(dp1\nS'eos'\np2\nI0\nsS'caf\\xc3\\xa9'\np3\nI2\nsS'\\xe9'\np4\nL3L\ns.",
    b"(dp1\r\nS'caf\\xc3\\xa9'\r\np3\r\nI2\r\nsS'\\xe9'\r\np4\r\nI3\r\ns.",
    b"\x80\x02}q\x01(U\x05caf\xc3\xa9q\x02K\x02U\x01\xe9K\x03u.",
    b"ccollections\nOrderedDict\np1\n((lp2\n(lp3\nS'caf\\xc3\\xa9'\np4\naI2\naa"
    b"(lp5\nS'\\xe9'\np6\naI3\naatRp7\n.",
]
SPM = ZOO / "s2s-gru/vocab.trg.spm"


@pytest.fixture
def load(tmp_path):
    return lambda content, style="marian": load_vocabulary(write(tmp_path, content), style=style)


@pytest.fixture(scope="module")
def byte_model():
    """A small SentencePiece model with byte fallback."""
    model = io.BytesIO()
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(["ab ba abab"]),
        model_writer=model,
        vocab_size=262,
        byte_fallback=True,
        normalization_rule_name="identity",
        minloglevel=2,
    )
    return model.getvalue()


def assert_has_the_tokens(vocabulary):
    assert vocabulary.tokens(range(len(vocabulary))) == TOKENS
    assert vocabulary.ids(TOKENS) == list(range(len(TOKENS)))


@each_way_of_saving
@pytest.mark.parametrize("form", TEXTS)
def test_the_format_is_told_by_content(load, form, save):
    assert_has_the_tokens(load(save(TEXTS[form])))


@pytest.mark.parametrize("data", PICKLES, ids=range(len(PICKLES)))
def test_pickles(load, data):
    assert_has_the_tokens(load(data))


@pytest.mark.parametrize("data", PYTHON_2_PICKLES)
def test_python_2_pickles(load, data):
    assert load(data, "nematus").ids(["café", "\udce9", "é"]) == [2, 3, 1]


def test_a_pickle_runs_nothing(load, tmp_path):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    with pytest.raises(JaxnmtError, match="mkdir"):
        load(pickle.dumps({"a": MakesFolder()}))
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize("tail", [b"", b"# a comment\n", b"? long\n: 99\n"])
def test_yaml_keys_are_raw(load, tail):
    keys = [b"null", b"~", b"no", b"No", b"010", b"8", b"1e3", b"<<", b"=", b"-x", b"a\\n"]
    keys += [
        b"\xe9",
        b"\xe8",
        b"a\xc2\x85b",
        b"\xe2\x80\xa8",
        b"\xc2\xa0",
        b"\x01",
        b"\xef\xbb\xbf",
    ]
    vocabulary = load(b"".join(b"%s: %d\n" % (key, i) for i, key in enumerate(keys, 2)) + tail)
    ids = list(range(2, len(keys) + 2))
    assert [token.encode(errors="surrogateescape") for token in vocabulary.tokens(ids)] == keys
    assert vocabulary.ids(vocabulary.tokens(ids)) == ids


@pytest.mark.sweep
@seeded(200)
@given(st.lists(st.text("a:-?.#'\"\\ ,[!&\x85", min_size=1, max_size=4), min_size=1, max_size=2))
def test_simple_yaml_reads_as_the_parser_reads_it(tmp_path, keys):
    def tokens(path):
        return load_vocabulary(path).tokens(range(4))

    text = "".join(f"{key}: {i}\n" for i, key in enumerate(keys, 2))
    by_parser = loaded_or_refused(tokens, write(tmp_path, "# a comment\n" + text))
    assert loaded_or_refused(tokens, write(tmp_path, text)) == by_parser


@pytest.mark.parametrize(
    ("text", "style", "eos", "unk", "printed"),
    [
        ("a: 0\nb: 1\n<unk>: 2\n</s>: 4", "marian", 4, 2, ["a", "b", "<unk>", "", "</s>"]),
        ("eos: 0\nUNK: 1\n</s>: 2", "marian", 0, 1, ["eos", "UNK", "</s>"]),
        ("a: 2", "marian", 0, 1, ["", "", "a"]),
        ("eos: 0\nUNK: 1\na: 3", "amun", 0, 1, ["</s>", "<unk>", "", "a"]),
        ("</s>: 0\n<unk>: 1\na: 3", "nematus", 0, 1, ["eos", "UNK", "UNK", "a"]),
        ("<EOS>: 0\n<GO>: 1\n<UNK>: 2", "nematus", 0, 2, ["<EOS>", "<GO>", "<UNK>"]),
    ],
)
def test_special_ids_and_gaps(load, text, style, eos, unk, printed):
    vocabulary = load(text, style)
    assert (vocabulary.eos, vocabulary.unk) == (eos, unk)
    assert vocabulary.tokens(range(len(vocabulary))) == printed
    assert vocabulary.encode("absent") == [unk]


@pytest.mark.parametrize(
    ("style", "ids", "printed"),
    [
        ("marian", [2, 4, 4], ["a", "", "z"]),
        ("amun", [3, 4, 4], ["a", "a", "y"]),
        ("nematus", [3, 4, 4], ["UNK", "a", "y"]),
    ],
)
def test_repeats_are_settled_as_each_tool_does(load, style, ids, printed, caplog):
    vocabulary = load('{"a": 2, "a": 3, "z": 4, "y": 4}', style)
    assert vocabulary.encode("a z y") == ids
    assert vocabulary.tokens([2, 3, 4]) == printed
    assert "more than once" in caplog.text


@pytest.mark.parametrize(
    ("style", "words"),
    [
        ("marian", ["a\tb\x0cc\xa0d", "e"]),
        ("amun", ["a", "b\x0cc\xa0d", "e"]),
        ("nematus", ["a", "b", "c\xa0d", "e"]),
    ],
)
def test_word_splitting(load, style, words):
    assert load("a: 2", style).split(" a\tb\x0cc\xa0d  e\n") == words


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "not a vocabulary"),
        ("just\nwords\n", "not a vocabulary"),
        ('["a"]', "not a vocabulary"),
        ("{}", "empty"),
        ("a: 0\nb: 1", "no entry for </s>"),
        ("</s>\na\n", "no entry for <unk>"),
        ("</s>\n\n<unk>\n", "line 2: an empty line"),
        ("</s>\n<unk>\na\na\n", "line 4: 'a' is already on line 3"),
        *[(f"a: 2\nb: {i}", "line 2: the id of 'b'") for i in ("x", "-1", "1.5", "010", "", 2**31)],
        ("a: [2]", "line 1: expected a token"),
        ('{"a": true}', "the id of 'a'"),
        ('{"a": 2,\n"b', "line 2.*not valid"),
        (pickle.dumps({2: "a"}), "tokens must be text"),
        (pickle.dumps(["a"]), "not a dictionary"),
        (PICKLES[2][:-5], "cut-off pickle"),
        (SPM.read_bytes()[:300], "cut-off SentencePiece"),
        (SPM.read_bytes().replace(b"<unk>", b"<\xe9nk>", 1), "damaged.*SentencePiece"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_refusals(load, content, cause):
    with pytest.raises(JaxnmtError, match=f"file.*{cause}"):
        load(content)


def test_ids_beyond_the_model_are_unknown(load):
    whole = load("a: 2\nb: 49999\nc: 50000\nd: 97487\n<0x0A>: 3\n<0x00>: 60000")
    fitted = whole.fitted(50_000, "model.npz")
    assert fitted.encode("a b c d") == [2, 49999, 1, 1]
    assert (len(fitted), fitted.special_ids, len(fitted.unnamed_ids)) == (50_000, (3,), 0)
    assert whole.encode("d") == [97487]


def test_spare_rows(load, caplog):
    assert list(load("a: 97").fitted(100, "model.npz").unnamed_ids) == [98, 99]
    assert "spare rows" in caplog.text
    nematus = load("a: 2", "nematus").fitted(53, "model.npz")
    assert (nematus.decode([2, 52, 0]), len(nematus.unnamed_ids)) == ("a UNK", 0)


@pytest.mark.parametrize(
    ("name", "rows"),
    [("amun-gru/vocab.src.yml", 61), ("amun-gru/vocab.src.yml", 1), ("s2s-gru/vocab.trg.spm", 53)],
)
def test_a_vocabulary_that_cannot_fit_is_refused(name, rows):
    with pytest.raises(JaxnmtError, match=rf"{name}.*model\.npz"):
        load_vocabulary(ZOO / name).fitted(rows, "model.npz")


def factor_vocabularies(style):
    names = ("src", "factor1", "factor2", "trg")
    return [load_vocabulary(ZOO / f"nematus-factors/vocab.{n}.json", style=style) for n in names]


@pytest.mark.parametrize("style", ["amun", "nematus"])
def test_factors_may_be_small_but_sides_may_not_be_swapped(style, caplog):
    vocabularies, rows = factor_vocabularies(style), [53, 53, 53, 61]
    assert list(map(len, fit_vocabularies(vocabularies, rows, "model.npz"))) == rows
    assert not caplog.records
    with pytest.raises(JaxnmtError, match=r"trg\.json.*src\.json.*wrong order.*model\.npz"):
        fit_vocabularies(vocabularies[::-1], rows, "model.npz")


def test_sentencepiece_prints_what_marian_printed(load):
    def texts(name):
        return [line.split("|||")[1][1:-1] for line in (SPM.parent / name).open(encoding="utf-8")]

    vocabulary = load(gzip.compress(SPM.read_bytes()))
    raw = TargetCodec(vocabulary, spm_decode=False, spm_encode=False)
    for pieces, text in zip(texts("no-spm-decode.expected"), texts("nbest.expected"), strict=True):
        ids = [*raw.encode(pieces), vocabulary.eos]
        assert raw.decode(ids) == pieces
        assert TargetCodec(vocabulary).decode(ids) == vocabulary.join(pieces.split()) == text
    assert vocabulary.decode([vocabulary.unk]) == " ⁇ "


def test_unknown_pieces_keep_their_text():
    vocabulary = load_vocabulary(SPM)
    pieces = vocabulary.split("si Жук ze")
    assert vocabulary.ids(pieces) == vocabulary.encode("si Жук ze")
    assert vocabulary.unk in vocabulary.ids(pieces)
    assert vocabulary.join(pieces) == "si Жук ze"
    assert vocabulary.join(["▁Жук", "▁ze", "▁Ж"]) == "Жук ze Ж"


def test_output_has_no_line_feed(load, byte_model):
    assert load('"a\\nb": 2').decode([2]) == "a b"
    pieces = load(byte_model)
    assert pieces.decode(pieces.encode("a\nb")) == pieces.join(pieces.split("a\nb")) == "a b"
    assert pieces.tokens(pieces.special_ids) == [f"<0x{byte:02X}>" for byte in range(32)]


def test_factors():
    vocabularies = factor_vocabularies("nematus")[:3]
    codec, dige = SourceCodec(vocabularies), vocabularies[0].encode("dige")[0]
    assert codec.encode("dige|X|? ?||eos") == [(dige, 2, 1), (1, 1, 0)]
    assert codec.tokens("dige|X|? ?||eos") == ["dige", "?"]
    assert codec.encode("") == []
    with pytest.raises(JaxnmtError, match=r"3 factors.*'a\|b' has 2"):
        codec.encode("a|b|c a|b")
    assert SourceCodec(vocabularies[:1]).tokens("a|b") == ["a|b"]


@seeded(100)
@given(st.text(st.characters() | st.sampled_from("\0\n \ud800\udce9▁|a")))
def test_any_string_can_be_encoded(line):
    for vocabulary in map(load_vocabulary, [SPM, ZOO / "amun-gru/vocab.src.yml"]):
        for spm_encode in (True, False):
            source = SourceCodec([vocabulary], spm_encode=spm_encode)
            assert vocabulary.ids(source.tokens(line)) == source.encode(line)
            assert "\n" not in TargetCodec(vocabulary).join([*source.tokens(line), line])


def use(path):
    vocabulary = load_vocabulary(path)
    ids = vocabulary.encode("ab no é") + vocabulary.ids(vocabulary.split("ab no é"))
    assert all(0 <= i < len(vocabulary) for i in ids)
    every = range(min(len(vocabulary), 300))
    assert "\n" not in vocabulary.decode(every) + vocabulary.join(vocabulary.tokens(every))


@pytest.mark.sweep
@seeded(400)
@given(damaged([*(text.encode() for text in TEXTS.values()), *PICKLES[::2], *PYTHON_2_PICKLES]))
def test_a_damaged_word_list_loads_or_is_refused(tmp_path, data):
    loaded_or_refused(use, write(tmp_path, data))


@seeded(150)
@given(st.data())
def test_a_damaged_sentencepiece_model_loads_or_is_refused(tmp_path, byte_model, data):
    loaded_or_refused(use, write(tmp_path, data.draw(damaged([byte_model]))))
