"""The tokenizers and languages of Hugging Face's folders, with no weights.

The ids here are those of transformers 4.57.6.
"""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxnmt.config import hugging_face
from jaxnmt.errors import JaxnmtError
from jaxnmt.text import fast_tokenizer
from jaxnmt.text.languages import Direction, languages_of
from jaxnmt.text.multilingual import Multilingual
from tests.support.folders import HUB_ZOO, copied, edit_json, lines
from tests.support.text import damaged, loaded_or_refused, seeded, write


def load(folder, rows=None):
    tokens, files = hugging_face.read_tokens(folder), hugging_face.text_files(folder)
    rows = rows or json.loads((folder / "config.json").read_text())["vocab_size"]
    vocabulary = Multilingual(files["vocabs"][0], files.get("segmenters", [None])[0], tokens)
    vocabulary = vocabulary.fitted(rows, "the model")
    return vocabulary, languages_of(vocabulary, tokens)


def english_german(folder):
    return load(folder)[1].direction("en", "de")


@pytest.mark.parametrize(
    ("name", "before", "target_token", "count"),
    [
        ("m2m100", (182,), 180, 100),
        ("mbart50", (164,), 163, 52),
        ("nllb", (207,), 202, 202),
        ("nllb-pytorch-bin", (207,), 202, 202),
        ("t5-gated", (16, 6), None, 13),
    ],
)
def test_languages_have_their_ids_with_or_without_the_files_that_list_them(
    name, before, target_token, count, tmp_path
):
    folder, expected = copied(HUB_ZOO / name, tmp_path), ("en", "de", before, (), target_token)
    assert english_german(folder)[:5] == expected
    for file in ("tokenizer.json", "special_tokens_map.json", "tokenizer_config.json"):
        (folder / file).unlink(missing_ok=True)
        assert english_german(folder)[:5] == expected
    assert len(load(folder)[1].targets) == count


def test_a_prefix_has_the_ids_that_it_would_have_in_the_line():
    vocabulary, languages = load(HUB_ZOO / "t5")
    line = lines(HUB_ZOO / "t5/input.txt")[0]
    whole = vocabulary.encode(f"translate English to French: {line}")
    assert [*languages.direction(None, "fr").before, *vocabulary.encode(line)] == whole


@pytest.mark.parametrize("name", ["t5", "t5-gated", "nllb"])
def test_tokenizer_json_serves_alone(name, tmp_path):
    folder = copied(HUB_ZOO / name, tmp_path)
    next(folder.glob("s*.model")).unlink()
    (ours, _), (original, _) = load(folder), load(HUB_ZOO / name)
    assert ours.path.name == "tokenizer.json"
    assert english_german(folder) == english_german(HUB_ZOO / name)
    for line in lines(folder / "input.txt"):
        ids = original.encode(line)
        assert (ours.encode(line), ours.decode(ids)) == (ids, original.decode(ids))
    edit_json(folder / "tokenizer.json", normalizer={"type": "Lowercase"})
    with pytest.raises(JaxnmtError, match=r"tokenizer\.json: .*Lowercase"):
        load(folder)


@seeded(50)
@given(damaged([(HUB_ZOO / "t5-gated/tokenizer.json").read_bytes()]))
def test_a_damaged_tokenizer_json_loads_or_is_refused(tmp_path, data):
    loaded_or_refused(fast_tokenizer.load_segmenter, write(tmp_path, data))


VOCABULARIES = [load(HUB_ZOO / name)[0] for name in ("t5", "m2m100", "nllb", "mbart50")]
MARKS = ["</s>", "<s>", "<pad>", "<mask>", "<extra_id_0>", "deu_Latn", "__de__", "de_DE", ">>de<<"]


@seeded(50)
@given(st.lists(st.sampled_from([*MARKS, " ", "\ud800"]) | st.characters(), max_size=5))
def test_no_text_stands_for_a_special_token(fragments):
    line = "".join(fragments)
    for vocabulary in VOCABULARIES:
        ids = vocabulary.encode(line)
        assert len(ids) == len(vocabulary.split(line))
        assert not {*vocabulary.tokens(ids)} & {*MARKS}


def test_special_tokens_and_spare_rows_print_nothing():
    for vocabulary in VOCABULARIES:
        others = [*vocabulary.ids(MARKS), len(vocabulary) - 1]
        assert vocabulary.decode([*others, *vocabulary.encode("a o"), *others]) == "a o"


def test_what_a_fine_tune_changes(tmp_path):
    folder = copied(HUB_ZOO / "nllb", tmp_path)
    added = json.loads((folder / "tokenizer_config.json").read_text())["added_tokens_decoder"]
    added |= {"364": {"content": "tyv_Cyrl", "special": True}, "365": {"content": "{"}}
    edit_json(folder / "tokenizer_config.json", added_tokens_decoder=added, legacy_behaviour=True)
    edit_json(folder / "generation_config.json", forced_bos_token_id=364)
    vocabulary, languages = load(folder)
    assert languages.direction("en", None) == Direction("en", "tyv", (), (207,), 364)
    assert 365 in vocabulary.encode("a{a")


@pytest.mark.parametrize(
    ("name", "source", "target", "message"),
    [
        ("nllb", None, "de", "needs --from .*for example.*info lists all 202"),
        ("nllb", "en", None, "needs --to"),
        ("nllb", "en", "zh", "--to zh is ambiguous: this model has zho_Hans, zho_Hant$"),
        ("nllb", "en", "deu_Latin", "no target language 'deu_Latin'; the nearest are deu_Latn, "),
        ("t5", "en", "es", "no target language 'es'; it has de, fr, ro$"),
        ("t5", "de", "fr", "no source language 'de'; it has en$"),
        ("t5-gated", "en", None, "needs --to"),
    ],
)
def test_a_missing_or_unknown_language(name, source, target, message):
    with pytest.raises(JaxnmtError, match=message):
        load(HUB_ZOO / name)[1].direction(source, target)


def test_a_t5_with_no_task_takes_its_text_as_it_is(tmp_path, caplog):
    folder = copied(HUB_ZOO / "t5", tmp_path)
    edit_json(folder / "config.json", task_specific_params=None)
    languages = load(folder)[1]
    assert languages.direction(None, None) == Direction()
    languages.check("en", "de")
    assert "add no prefix" in caplog.text


def test_what_does_not_belong_is_refused(tmp_path):
    for rows in (100, 5000):
        with pytest.raises(JaxnmtError, match="not its vocabulary"):
            load(HUB_ZOO / "nllb", rows)
    folder = copied(HUB_ZOO / "mbart50", tmp_path)
    edit_json(folder / "config.json", tokenizer_class="MBartTokenizer")
    with pytest.raises(JaxnmtError, match="its tokenizer is MBartTokenizer"):
        load(folder)
