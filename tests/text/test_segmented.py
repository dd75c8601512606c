import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxnmt.config.hugging_face import Tokens
from jaxnmt.errors import JaxnmtError
from jaxnmt.text.segmented import HuggingFace, OpusMt, Segmented, load_segmenter
from jaxnmt.text.vocabulary import load_vocabulary
from tests.support.folders import ZOO, lines
from tests.support.text import damaged, loaded_or_refused, seeded, write

FOLDER = ZOO / "hf-big-float16"  # whose segmenters normalise nothing themselves
LISTED = load_vocabulary(FOLDER / "vocab.json")
SOURCE, TARGET = (load_segmenter(FOLDER / f"{side}.spm") for side in ("source", "target"))
PLAIN, OPUS = Segmented(LISTED, SOURCE), OpusMt(LISTED, SOURCE)
HF = HuggingFace(LISTED, SOURCE, Tokens())


def test_pieces_are_looked_up_by_their_text():
    ids = json.loads((FOLDER / "vocab.json").read_text("utf-8"))
    raw, cut = (lines(ZOO / "opus-mt-big" / name) for name in ("input.raw.txt", "input.txt"))
    for line, pieces in zip(raw, cut, strict=True):
        assert OPUS.encode(line) == [ids.get(piece, ids["<unk>"]) for piece in pieces.split()]


def test_a_piece_that_only_the_list_has_is_found():
    listed = load_vocabulary(FOLDER / "vocab.json", added=[("ß", 201)])
    assert SOURCE.ids(["ß"]) == [SOURCE.unk]
    assert Segmented(listed, SOURCE).encode("ß")[-1] == 201


@pytest.mark.parametrize("start", [">>deu<< ", ">>deu<<", " \t>>deu<<  "])
def test_a_leading_language_token_is_kept_whole(start):
    assert OPUS.split(start + "luka") == [">>deu<<", *OPUS.split("luka")]


@pytest.mark.parametrize("line", ["luka >>deu<<", ">> luka <<", ">>deu"])
def test_anything_else_is_text(line):
    assert HF.split(line) == SOURCE.split(line)


@pytest.mark.parametrize(
    ("line", "cleaned"),
    [
        ("“a” 「b」 it’s…", '"a" "b" it\'s...'),
        ("a。b．  c，d（１０％）！", "a. b. c,d(10%)!"),
        ("\ta\x00b\u200bc\udc80 \u00ad d ", "a b c d"),
        ("„a‘ – «b»", "„a‘ – «b»"),
    ],
)
def test_only_opus_mt_cleans_text(line, cleaned):
    assert OPUS.split(line) == PLAIN.split(cleaned)
    assert HF.split(line) == SOURCE.split(line)


def test_joining():
    tokens = ["▁", "▁a", "<s>", "<unk>", "▁unlisted", "", "▁", ".", "<pad>", "▁"]
    assert HF.join(tokens) == "a unlisted ."
    assert HuggingFace(LISTED, TARGET, Tokens(tidies_spaces=True)).join(tokens) == "a unlisted."
    assert OPUS.join(["▁", "▁unlisted", "<s>", "▁", "a", "▁"]) == "unlisted a "


def test_added_tokens_are_kept_whole_anywhere():
    added = {"<b>": 201, "<b>x": 202, "<sep>": 203, "</s>": 10}
    listed = load_vocabulary(FOLDER / "vocab.json", added=list(added.items()))
    vocabulary = HuggingFace(
        listed, SOURCE, Tokens(added=(*added.items(),), special=frozenset(["<sep>"]))
    )
    a, end = SOURCE.split("a"), SOURCE.split("</s>")
    assert vocabulary.split("a<b>x<b> a<sep></s>") == [*a, "<b>x", "<b>", *a, "<sep>", *end]
    assert vocabulary.decode(vocabulary.encode("a<b>a <sep>")) == "a <b> a"


@seeded(100)
@given(st.text(st.characters() | st.sampled_from("▁ ><\ud800"), max_size=12))
def test_any_text_has_a_token_for_each_id_and_gives_one_line(line):
    for vocabulary in (OPUS, HF):
        tokens = vocabulary.split(line)
        assert len(tokens) == len(vocabulary.encode(line))
        assert "\n" not in vocabulary.join(tokens)


def test_parts_that_do_not_belong_together_are_refused():
    separate = ZOO / "hf-separate"
    with pytest.raises(JaxnmtError, match=r"vocab\.json lacks most .*target\.spm"):
        Segmented(load_vocabulary(separate / "vocab.json"), load_segmenter(separate / "target.spm"))
    with pytest.raises(JaxnmtError, match="segments text itself"):
        Segmented(load_vocabulary(FOLDER / "source.spm"), SOURCE)


def test_a_segmenter_is_refused_wherever_it_is_cut_off(tmp_path):
    data = (FOLDER / "source.spm").read_bytes()
    for length in range(len(data)):
        assert not loaded_or_refused(load_segmenter, write(tmp_path, data[:length]))


@seeded(100)
@given(damaged([(FOLDER / "source.spm").read_bytes()]))
def test_a_damaged_segmenter_works_or_is_refused(tmp_path, data):
    def round_trip(path):
        vocabulary = OpusMt(LISTED, load_segmenter(path))
        return vocabulary.decode(vocabulary.encode("luka kuli"))

    loaded_or_refused(round_trip, write(tmp_path, data))
