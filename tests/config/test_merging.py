"""Flags as Python's keywords."""

import pytest

from decode.commands import COMMANDS
from jaxnmt.config.merging import COMMAND_KEYS, changed, settle
from jaxnmt.config.options import DECLARATIONS, Options
from jaxnmt.errors import JaxnmtError
from tests.support.text import write


def settled(tmp_path, **keywords):
    return settle([tmp_path / "model.npz"], [], keywords)


def test_every_flag_is_a_keyword_or_the_commands_own(tmp_path):
    flags = [flag for command in COMMANDS.values() for flag in command.flags.values()]
    for flag in (flag for flag in flags if flag.name not in ("config", "offline")):
        if flag.name in COMMAND_KEYS:
            with pytest.raises(JaxnmtError, match=f"{flag.name} is only a flag of the command"):
                settled(tmp_path, **{flag.name.replace("-", "_"): "x"})
        elif flag.name.replace("-", "_") not in DECLARATIONS:
            assert settled(tmp_path, **{flag.name.replace("-", "_"): None}) == settled(tmp_path)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ({"workspace": 512, "dim_emb": 7, "gemm_type": "float32", "right_left": False}, {}),
        ({"fp16": True}, {"precision": "float16"}),
        ({"int8shift": True}, {"gemm_precision": "int8shift"}),
        ({"max_length_multiple": 2}, {"max_length_factor": 2}),
        ({"softmax_filter": "lex"}, {"shortlist": "lex"}),
        ({"source_vocab": "s", "target_vocab": "t"}, {"vocabs": ["s", "t"], "dialect": "amun"}),
    ],
)
def test_other_tools_flags(theirs, ours, tmp_path):
    assert settled(tmp_path, **theirs) == settled(tmp_path, **ours)


def test_flags_that_are_no_options(tmp_path, caplog):
    assert settled(tmp_path, right_left=True).right_left
    config = write(tmp_path, "models: [m.npz]", "decoder.yml")
    (model,) = settle([config], [], {"relative_paths": True}).options.model.models
    assert model == tmp_path / "m.npz"
    settled(tmp_path, skip_cost=True)
    assert "skip-cost is ignored" in caplog.text
    with pytest.raises(JaxnmtError, match="tsv is not supported"):
        settled(tmp_path, tsv=True)


def test_what_a_loaded_model_may_change():
    assert (
        changed(Options(), {"max_length_multiple": 2, "workspace": 1}).search.max_length_factor == 2
    )
    for name in ("right_left", "fp16", "softmax_filter", "vocabs"):
        with pytest.raises(JaxnmtError, match="can only be given to"):
            changed(Options(), {name: True})
