import pytest

from jaxnmt.config.kinds import ShortlistSpec
from jaxnmt.config.merging import settle
from jaxnmt.config.options import BatchOptions
from jaxnmt.errors import JaxnmtError
from tests.support.text import write

CONFIG = """\
models: [model.intgemm.alphas.bin]
vocabs: [vocab.spm, vocab.spm]
shortlist: [lex.s2t.bin, false]
beam-size: 1
max-length-break: 128
ssplit-prefix-file: ""
mini-batch: 64
maxi-batch: 1000
mini-batch-words: 1024
workspace: 128
cpu-threads: 1
skip-cost: true
alignment: soft
gemm-precision: int8shiftAlphaAll
"""
MODEL, LEX = "model.enpt.intgemm.alphas.bin", "lex.50.50.enpt.s2t.bin"


@pytest.fixture
def config(tmp_path):
    write(tmp_path, "", "model.intgemm.alphas.bin")
    return write(tmp_path, CONFIG, "config.intgemm8bitalpha.yml")


def folder_of(tmp_path, *names):
    for name in names:
        write(tmp_path, "", name)
    return settle([tmp_path], [], {}).options


def test_a_config_tunes_no_batches_and_prints_no_alignments(config):
    options = settle([], [config], {}).options
    assert options.batch == BatchOptions()
    assert (options.model.cpu_threads, options.results.alignment) == (0, False)
    assert options.text.max_length_break == 128
    assert settle([config], [], {"mini_batch": 8}).options.batch.mini_batch == 8


def test_its_files_are_beside_it_as_in_bergamot(config):
    model = settle([config.parent], [], {}).options.model
    assert model.shortlist == ShortlistSpec(config.parent / "lex.s2t.bin", verify=False)
    config.write_text(CONFIG + "relative-paths: false")
    assert str(settle([config], [], {}).options.model.vocabs[0]) == "vocab.spm"


@pytest.mark.parametrize(
    ("line", "keywords", "int8"),
    [
        ("", {}, True),
        ("", {"precision": None}, True),
        ("", {"precision": "auto"}, False),
        ("", {"gemm_precision": "int16"}, False),
        ("precision: [float32]", {}, False),
        ("fp16: true", {}, False),
    ],
)
def test_int8_yields_to_any_precision(line, keywords, int8, config):
    config.write_text(CONFIG + line)
    assert settle([config], [], keywords).options.model.prefers_int8 == int8


@pytest.mark.parametrize("name", ["int8shiftAlphaAll", "int8shift", "int8", "int16"])
def test_older_configs_name_the_precision_as_a_key(name, config):
    config.write_text(CONFIG.replace("int8shiftAlphaAll", name))
    expected = settle([config.parent], [], {})
    config.write_text(CONFIG.replace("gemm-precision: int8shiftAlphaAll", f"{name}: true"))
    assert settle([config.parent], [], {}) == expected
    assert expected.options.model.gemm_precision == name
    config.write_text(CONFIG.replace("gemm-precision: int8shiftAlphaAll", f"{name}: false"))
    assert settle([config.parent], [], {}).options.model.gemm_precision == "float32"


def test_an_unknown_gemm_precision_is_refused(config):
    config.write_text(CONFIG.replace("int8shift", "int4"))
    with pytest.raises(JaxnmtError, match=r"alpha\.yml: gemm-precision must be"):
        settle([config], [], {})


@pytest.mark.parametrize("packed", ["", ".gz", ".zst"])
def test_a_folder_with_no_config_has_firefoxs_settings(packed, tmp_path):
    names = [name + packed for name in (MODEL, "vocab.enpt.spm", LEX)]
    options = folder_of(tmp_path, *names, "qualityModel.enpt.bin", "metadata.json")
    model, vocabulary, lex = (tmp_path / name for name in names)
    assert options.model.files == (model, vocabulary, vocabulary, lex)
    search = options.search
    assert (search.beam_size, search.normalize, search.max_length_factor) == (1, 1, 2)
    assert options.model.prefers_int8 and options.text.max_length_break == 128


def test_two_vocabularies_no_shortlist_and_archives_that_were_kept(tmp_path):
    names = (MODEL, "srcvocab.enja.spm", "trgvocab.enja.spm")
    options = folder_of(tmp_path, *names, *(f"{name}.gz" for name in names))
    assert tuple(path.name for path in options.model.files) == names


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ([], "without one decoder.yml"),
        ([MODEL], "no vocab"),
        ([MODEL, "srcvocab.enja.spm"], "nor both"),
        ([MODEL, "model.pten.bin.gz", "vocab.spm"], f"both {MODEL} and model.pten.bin.gz"),
        ([MODEL, "vocab.spm", "a.decoder.yml", "b.decoder.yml"], "such as .*a.decoder.yml"),
    ],
)
def test_an_unclear_folder_is_refused(names, cause, tmp_path):
    with pytest.raises(JaxnmtError, match=f"{tmp_path}: .*{cause}"):
        folder_of(tmp_path, *names)
