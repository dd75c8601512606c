"""Which text a model takes, by how it was named."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

from jaxnmt.config.merging import settle
from jaxnmt.errors import JaxnmtError
from tests.support import text
from tests.support.folders import HUGGING_FACE, OPUS, ZOO, codecs_of, copied, lines, read
from tests.support.model_files import METADATA, tensors_of, without


@pytest.mark.parametrize("name", ["opus-mt", "opus-mt-big", "opus-mt-separate"])
def test_an_opus_folder_takes_raw_text_and_its_config_pieces(name):
    raw, cut = (lines(ZOO / name / file) for file in ("input.raw.txt", "input.txt"))
    segmenting, plain = codecs_of(ZOO / name)[0], codecs_of(ZOO / name / "decoder.yml")[0]
    assert list(map(segmenting.encode, raw)) == list(map(plain.encode, cut))
    told = codecs_of(ZOO / name, no_spm_encode=True)[0]
    assert list(map(told.encode, cut)) == list(map(plain.encode, cut))
    assert [codec.reads_raw_text for codec in (segmenting, plain, told)] == [True, False, False]


def test_all_that_decides_the_text_is_listed_as_read():
    assert {"source.spm", "target.spm"} < {path.name for path in read(OPUS).files}
    names = {path.name for path in read(HUGGING_FACE).files}
    assert {"vocab.json", "target.spm", "generation_config.json", "tokenizer_config.json"} < names


def test_the_folder_of_a_recurrent_model_keeps_its_meaning(tmp_path):
    folder = copied(text.ZOO / "s2s-lstm", tmp_path)
    for name in ("source.spm", "target.spm"):
        shutil.copyfile(OPUS / name, folder / name)
    assert not read(folder).options.segmenters


def test_an_incomplete_or_old_opus_folder_is_refused(tmp_path):
    folder = copied(OPUS, tmp_path)
    (folder / "target.spm").unlink()
    with pytest.raises(JaxnmtError, match=r"target\.spm: cannot be read"):
        read(folder)
    (folder / "source.spm").rename(folder / "source.bpe")
    with pytest.raises(JaxnmtError, match=r"preprocess\.sh, use -c .*decoder\.yml"):
        read(folder)
    assert read(folder / "decoder.yml").models


@pytest.mark.parametrize(
    "keywords", [{"text_rules": "opus-mt"}, {"segmenters": [OPUS / "source.spm"]}]
)
def test_half_a_request_for_raw_text_is_refused(keywords):
    with pytest.raises(JaxnmtError, match="segmenters"):
        read(OPUS / "decoder.yml", **keywords)


def test_right_left_is_obeyed_for_a_model_that_does_not_say(tmp_path):
    folder = copied(text.ZOO / "s2s-gru", tmp_path)
    np.savez(folder / "model.npz", **without(tensors_of("s2s-gru"), METADATA))
    assert not read(folder).models[0].architecture.right_left
    with (folder / "decoder.yml").open("a") as config:
        config.write("\nright-left: true\n")
    assert read(folder).models[0].architecture.right_left


def test_a_zip_must_be_unpacked(tmp_path):
    with pytest.raises(JaxnmtError, match=r"opus\.zip: unpack"):
        read(Path(shutil.make_archive(tmp_path / "opus", "zip", ZOO / "opus-mt-big")))


def test_two_folders_are_no_ensemble(caplog):
    settle([OPUS, ZOO / "opus-mt-big"], [], {})
    assert "opus-mt-big overrides" in caplog.text


@pytest.mark.parametrize(
    "original", [OPUS, HUGGING_FACE, text.ZOO / "nematus-gru" / "model.npz"], ids=lambda p: p.name
)
def test_a_config_can_ask_for_the_same_text_handling(original, tmp_path):
    settings, first = settle([original], [], {}), read(original)
    values = first.config_values(settings.options) | {"models": list(first.options.models)}
    plain = {
        key: list(map(str, value)) if isinstance(value, list) else value
        for key, value in values.items()
    }
    config = text.write(tmp_path, yaml.safe_dump(plain), "other.yml")
    assert read(config).options == first.options
    assert settle([config], [], {}).options.search == settings.options.search


def test_a_model_file_takes_the_text_handling_of_the_config_beside_it(tmp_path):
    folder = copied(OPUS, tmp_path)
    with (folder / "decoder.yml").open("a") as config:
        config.write("segmenters: [source.spm, target.spm]\ntext-rules: opus-mt\n")
    options = read(next(folder.glob("*.npz"))).options
    assert (options.segmenters[1], options.text_rules) == (folder / "target.spm", "opus-mt")
