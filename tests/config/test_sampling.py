"""The spellings of `output-sampling`."""

import pytest

from jaxnmt import JaxnmtError
from jaxnmt.config.options import Options, read_text_values
from jaxnmt.config.sampling import Sampling


def parsed(value):
    return Options().updated(read_text_values({"output_sampling": value})).search.output_sampling


@pytest.mark.parametrize(
    ("values", "wanted"),
    [
        ([False, "false", ["0"], [], ""], None),
        ([True, "true", ["1"], "full", ["full", "1.0"]], Sampling("full")),
        ([["full", "0.7"], ("full", 0.7), "full 0.7"], Sampling("full", temperature=0.7)),
        (["topk", ["topk", 10, 1]], Sampling("topk", k=10)),
        ([["topk", "100", "0.1"]], Sampling("topk", k=100, temperature=0.1)),
        (["nucleus", ["nucleus", "0.9"]], Sampling("nucleus", mass=0.9)),
        ([["nucleus", "1", "2"]], Sampling("nucleus", mass=1, temperature=2)),
    ],
)
def test_marians_spellings(values, wanted):
    assert [parsed(value) for value in values] == [wanted] * len(values)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("epsilon 0.02", r"topk \[K"),
        ("full 1 1", r"topk \[K"),
        ([["full"]], r"topk \[K"),
        ("full 0", "temperature"),
        ("full nan", "temperature"),
        ("topk 0", "whole number"),
        ("topk 0.5", "whole number"),
        ("nucleus 90", "mass"),
    ],
)
def test_bad_values_are_refused(value, message):
    with pytest.raises(JaxnmtError, match=f"output-sampling must be .*{message}"):
        parsed(value)
