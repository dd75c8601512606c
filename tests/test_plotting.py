"""Attention heat maps."""

import warnings

import matplotlib
import numpy as np
import pytest

from jaxnmt import Hypothesis, JaxnmtError, Translation, plot_alignment, plotting
from tests.support.command import EXPECTED, GREEDY, SOURCE, run, text


def translation(source, target, finished=True):
    weights = np.random.default_rng(0).dirichlet([1] * (len(source) + 1), len(target) + finished)
    best = Hypothesis(" ".join(target), 0.0, tuple(target), finished, alignment=weights)
    return Translation((best,), tuple(source), len(source))


def labels(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


@pytest.mark.parametrize("finished", [True, False])
def test_rows_are_target_tokens_and_columns_source_tokens(finished):
    result = translation(["a", "dog"], ["ein", "Hu", "nd"], finished)
    axes = plotting.heat_map(result).axes[0]
    assert labels(axes.xaxis) == ["a", "dog", "</s>"]
    assert labels(axes.yaxis) == ["ein", "Hu", "nd", *["</s>"] * finished]
    np.testing.assert_array_equal(axes.images[0].get_array(), result.best.alignment)


def test_text_stays_text(tmp_path, caplog):
    plotting._note_missing_glyphs.cache_clear()
    result = translation([r"$\nonsense$", "\U0010fffd犬", "\udce9\0"], ["$x^2$", "<b>&", "猫" * 99])
    with warnings.catch_warnings(action="error"), matplotlib.rc_context({"svg.fonttype": "none"}):
        plot_alignment(result, tmp_path / "a.svg")
        plot_alignment(result, tmp_path / "a.png")
    drawing = (tmp_path / "a.svg").read_text("utf-8")
    for label in (r"$\nonsense$", "$x^2$", "&lt;b&gt;&amp;", r"\udce9\x00"):
        assert f">{label}</text>" in drawing
    assert len([record for record in caplog.records if record.name == "jaxnmt.plotting"]) <= 1


def test_a_very_long_sentence_makes_a_bounded_figure():
    figure = plotting.heat_map(translation(["a"] * 1000, ["b"] * 3000))
    assert max(figure.get_size_inches()) <= 30


def test_refusals(tmp_path):
    with pytest.raises(JaxnmtError, match="alignment=True"):
        plot_alignment(Translation((Hypothesis("a", 0.0),)), tmp_path / "a.png")
    with pytest.raises(JaxnmtError, match=r"\.png"):
        plot_alignment(translation(["a"], ["b"]), tmp_path / "a.txt")
    with pytest.raises(JaxnmtError, match="cannot be written"):
        plot_alignment(translation(["a"], ["b"]), tmp_path / "missing" / "a.png")
    assert not list(tmp_path.iterdir())


def test_the_command_names_plots_by_line_and_prints_as_ever(tmp_path):
    lines = text([SOURCE[0], "", SOURCE[1]])
    outcome = run("decode", *GREEDY, "--plot-alignment", tmp_path / "plots", stdin=lines)
    assert outcome.lines == [EXPECTED[0], "", EXPECTED[1]]
    plots = sorted((tmp_path / "plots").iterdir())
    assert [path.name for path in plots] == ["000001.png", "000003.png"]
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in plots)
