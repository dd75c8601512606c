"""`jaxnmt info` on Transformers."""

import json
import shutil

from tests.support.command import run
from tests.support.model_files import TRANSFORMER_ZOO
from tests.support.text import write


def rows(*arguments):
    pairs = (line.split(":", 1) for line in run("info", *arguments).lines)
    return {name: value.strip() for name, value in pairs}


def test_a_student(tmp_path):
    folder = TRANSFORMER_ZOO / "student-ssru"
    config = {"models": [str(folder / "model.bin")], "shortlist": [str(folder / "lex.s2t")]}
    shown = rows("-c", write(tmp_path, json.dumps(config), "config.yml"))
    assert shown["format"] == "Marian transformer (.bin)"
    assert shown["tied to target"] == "source, output layer"
    assert shown["encoder"] == "3 x self-attention, 4 heads, feed-forward 40 relu"
    assert shown["decoder"] == "2 x ssru, 4 heads, feed-forward 40 relu"
    assert shown["shortlist"] == str(folder / "lex.s2t")


def test_ties_norms_and_alignments():
    assert "(sharing as 1 1 2)" in rows(TRANSFORMER_ZOO / "tied-layers")["decoder"]
    assert rows(TRANSFORMER_ZOO / "prenorm")["layer norm"] == "before sublayers, after stacks"
    assert rows(TRANSFORMER_ZOO / "guided-alignment")["alignments"].startswith("decoder layer 2,")


def test_the_multilingual_families():
    zoo = TRANSFORMER_ZOO.with_name("zoo-hub")
    t5, mbart = rows(zoo / "t5-sharded-bfloat16"), rows(zoo / "mbart50")
    assert t5["format"] == "Hugging Face T5ForConditionalGeneration (.safetensors)"
    assert t5["encoder"] == "3 x self-attention, 3 heads of 8, feed-forward 56 gated gelu-tanh"
    assert t5["RMS norm"] == "before sublayers, after stacks"
    assert t5["positions"] == "relative, in 32 buckets up to a distance of 128"
    assert t5["best alignment"] == "all heads, from decoder layer 2 on"
    assert mbart["positions"] == "learned, for at most 256 tokens"
    assert "best alignment" not in rows(TRANSFORMER_ZOO / "opus-mt")  # a transformer-align


def test_a_folder_of_raw_text_whose_name_stays_on_its_line(tmp_path):
    shown = rows(shutil.copytree(TRANSFORMER_ZOO / "hf-separate", tmp_path / "two\nlines"))
    assert shown["format"] == "Hugging Face MarianMTModel (.safetensors)"
    assert shown["segmenters"].endswith("two\\nlines/target.spm")
