import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxnmt.errors import JaxnmtError
from jaxnmt.files.lines import read_lines
from jaxnmt.text.bpe import Bpe, join_bpe
from jaxnmt.text.codec import SourceCodec, TargetCodec
from jaxnmt.text.vocabulary import load_vocabulary
from tests.support.text import ZOO, damaged, each_way_of_saving, loaded_or_refused, seeded, write

AMUN = ZOO / "amun-config"
CODES = (AMUN / "bpe.codes").read_text()
SOURCE = load_vocabulary(AMUN / "vocab.src.yml", style="amun")


@each_way_of_saving
def test_the_zoo_is_segmented_as_for_amun(save, tmp_path):
    codec = SourceCodec([SOURCE], bpe=Bpe.load(write(tmp_path, save(CODES))))
    pairs = zip(read_lines(AMUN / "input.txt"), read_lines(AMUN / "input.bpe.txt"), strict=True)
    for line, segmented in pairs:
        assert codec.tokens(line) == segmented.split()
        assert codec.encode(line) == SOURCE.encode(segmented)


def test_output_is_joined_as_by_amun():
    target = load_vocabulary(AMUN / "vocab.trg.yml", style="amun")
    nbest = (line.split("|||") for line in read_lines(AMUN / "amun-nbest.expected"))
    best = [next(group)[1].strip() for _, group in itertools.groupby(nbest, lambda row: row[0])]
    for pieces, text in zip(read_lines(AMUN / "amun-no-debpe.expected"), best, strict=True):
        ids = [*target.encode(pieces), target.eos]
        assert TargetCodec(target, debpe=True).decode(ids) == text
        assert TargetCodec(target, debpe=False).decode(ids) == pieces


@pytest.mark.parametrize(
    ("codes", "word", "pieces"),
    [
        ("a b\n", "abab", "ab@@ ab"),
        ("#version: 0.2\na b\n", "abab", "ab@@ a@@ b"),
        ("#version: 0.2\na b</w>\n", "abab", "a@@ b@@ ab"),
        ("#version: 0.2\na b\n", "a", "a"),
        ("a a 12\n", "aaa", "aa@@ a"),
        ("a b\n", "", ""),
        ("a b\nb c\na b\nx y\n", "abcxy", "a@@ bc@@ x@@ y"),
        ("#version: 0.2\na b\nb c\na b\n", "abcd", "ab@@ c@@ d"),
    ],
)
def test_versions(codes, word, pieces, tmp_path):
    assert Bpe.load(write(tmp_path, codes)).segment(word) == pieces.split()


def plainly_segmented(word, merges):
    symbols = [*word, "</w>"]
    while best := next((pair for pair in merges if pair in itertools.pairwise(symbols)), None):
        for i in range(len(symbols)):
            if tuple(symbols[i : i + 2]) == best:
                symbols[i : i + 2] = ["".join(best)]
    return "@@ ".join(symbols).removesuffix("</w>").removesuffix("@@ ").split()


SYMBOLS = st.sampled_from(["a", "b", "aa", "ab", "ba", "aba", "</w>", "a</w>"])


@pytest.mark.sweep
@seeded(200)
@given(st.lists(st.tuples(SYMBOLS, SYMBOLS), min_size=8, unique=True), st.text("ab", min_size=1))
def test_segments_match_the_plain_algorithm(merges, word):
    bpe = Bpe({pair: rank for rank, pair in enumerate(merges)}, separate_end=True)
    assert bpe.segment(word) == plainly_segmented(word, merges)


def test_a_huge_word_with_many_merges():
    # A pass over the word for each merge would take 400 million steps.
    letters = [chr(0x4E00 + i) for i in range(20_000)]
    bpe = Bpe({(letter, "a"): rank for rank, letter in enumerate(letters)}, separate_end=True)
    assert len(bpe.segment("a".join(letters))) == len(letters)


def test_words_are_cropped_before_bpe_and_pieces_share_factors():
    bpe = Bpe({("a", "b"): 0}, separate_end=True)
    assert SourceCodec([SOURCE], bpe=bpe, max_words=1).tokens("abc d") == ["ab@@", "c"]
    factored = SourceCodec([SOURCE, SOURCE], bpe=bpe)
    assert factored.encode("??|</s> |?") == [(1, 0), (1, 0), (1, 1)]


def test_bpe_and_sentencepiece_do_not_mix():
    pieces = load_vocabulary(ZOO / "s2s-gru/vocab.src.spm")
    with pytest.raises(JaxnmtError, match=r"vocab\.src\.spm.*BPE"):
        SourceCodec([pieces], bpe=Bpe.load(AMUN / "bpe.codes"))


@pytest.mark.parametrize(
    ("tokens", "words"),
    [
        ("a@@ b c", "ab c"),
        ("a b@@ c@@", "a bc"),
        ("a@@b @@@ @", "a@@b @@"),
        ("a @@",) * 2,
        ("", ""),
    ],
)
def test_joining_loses_no_text(tokens, words):
    assert join_bpe(tokens.split()) == words.split()


@pytest.mark.parametrize(
    ("codes", "cause"),
    [("a b\nc\n", "line 2"), ("a b c", "line 1"), ("#version: 0.3\na b", "0.3"), ("\n", "no BPE")],
)
def test_refusals(codes, cause, tmp_path):
    with pytest.raises(JaxnmtError, match=f"file.*{cause}"):
        Bpe.load(write(tmp_path, codes))


@seeded(100)
@given(damaged([CODES.encode(), b"#version: 0.2\n" + CODES.encode()]))
def test_damaged_codes_load_or_are_refused(tmp_path, data):
    if bpe := loaded_or_refused(Bpe.load, write(tmp_path, data)):
        assert join_bpe(bpe.segment("kogemu\0\ud800")) == ["kogemu\0\ud800"]
