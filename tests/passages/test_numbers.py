import pytest

from jaxnmt.passages import numbers


def lost(source, target):
    return [source[start:end] for start, end, *_ in numbers.lost(source, target)]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("3,300,114 l", "3.300.114 l"),
        ("3,300,114 l", "3\u202f300\u202f114 l"),
        ("1,250.50", "1.250,50"),
        ("12,34,567", "1234567"),
        ("380,000 people", "380 mil pessoas"),
        ("1.5 billion", "1.500 millones"),
        ("2 million", "200万"),
        ("3 p.m.", "15h"),
        ("5.30pm", "17:30"),
        ("at 3 pm", "um 15.00 Uhr"),
        ("the 1980s", "os anos 80"),
        ("page 12, 300 men", "página 12 300 homens"),
        ("2024", "٢٠٢٤"),
    ],
)
def test_a_value_may_be_written_in_another_way(one, other):
    assert lost(one, other) == []
    assert lost(other, one) == [] or "12 300" in other


@pytest.mark.parametrize(
    ("source", "target", "missing"),
    [
        ("3,300,114 l", "3.300,114 l", ["3,300,114"]),
        ("299,200", "299.9200", ["299,200"]),
        ("299,200", "299,2", ["299,200"]),
        ("380,000 men", "380 homens", ["380,000"]),
        ("820,000", "880 mil", ["820,000"]),
        ("3.5", "35", ["3.5"]),
        ("7 and 7", "7", ["7"]),
        ("3 p.m.", "16h", ["3"]),
        ("the 3rd", "o 4", ["3"]),
        ("£40 and a = b", "40 euros e a b", ["£40", "="]),
        ("the 3rd of 1 kind", "o terceiro de um tipo", []),
    ],
)
def test_what_is_falsified_or_left_out_is_found(source, target, missing):
    assert lost(source, target) == missing
