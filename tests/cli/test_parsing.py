import pytest

from jaxnmt.cli.parsing import Flag, parse
from jaxnmt.errors import JaxnmtError

FLAGS = [
    Flag("train-sets", "Files.", many=True, aliases=("t",)),
    Flag("weights", "Numbers.", float, many=True),
    Flag("beam-size", "A count.", int, aliases=("b", "beam")),
    Flag("normalize", "A number.", float, bare=("1",)),
    Flag("sampling", "Words.", many=True, bare=()),
    Flag("n-best", "A switch.", bool),
    Flag("no-debpe", "A switch whose name looks negated.", bool),
]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("", {}),
        ("--train-sets a,b - --n-best", {"train-sets": ["a,b", "-"], "n-best": True}),
        ("--train_sets=a=1 b -t c", {"train-sets": ["a=1", "b", "c"]}),
        ("--train-sets=--odd", {"train-sets": ["--odd"]}),
        ("--weights -0.5 1e-1", {"weights": [-0.5, 0.1]}),
        ("-b 3 --beam=4", {"beam-size": 4}),
        ("-b5", {"beam-size": 5}),
        ("--normalize --sampling", {"normalize": 1.0, "sampling": []}),
        ("--normalize 0.6", {"normalize": 0.6}),
        ("--n-best false --no-debpe", {"n-best": False, "no-debpe": True}),
        ("--non-best", {"n-best": False}),
    ],
)
def test_parses(arguments, expected):
    assert parse(arguments.split(), FLAGS, "") == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("stray", "expected a flag, not 'stray'"),
        ("--beam-sise 5", "did you mean --beam-size"),
        ("--beam-size", "--beam-size needs a value"),
        ("--beam-size 1 2", "takes one value"),
        ("--beam-size 1.5", "takes a whole number, not '1.5'"),
        ("--weights 1 x", "takes a number, not 'x'"),
        ("--n-best input.txt", "takes true or false"),
    ],
)
def test_refuses(arguments, message):
    with pytest.raises(JaxnmtError, match=message):
        parse(arguments.split(), FLAGS, "")


def test_help_lists_every_name(capsys):
    with pytest.raises(SystemExit, match="0"):
        parse(["--beam-size", "x", "-h"], FLAGS, "Usage.")
    assert "--beam-size, -b, --beam N" in capsys.readouterr().out
