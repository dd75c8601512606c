import pytest

from jaxnmt.cli import exits
from jaxnmt.errors import JaxnmtError


def status_of(error, **options):
    def command():
        raise error

    return exits.status_of("tool", command, **options)


@pytest.mark.parametrize(
    ("error", "status", "said"),
    [
        (JaxnmtError("bad\ninput"), 1, "tool: error: bad\\ninput\n"),
        (MemoryError(), 1, "tool: error: ask for less\n"),
        (RuntimeError("RESOURCE_EXHAUSTED: 9 GB"), 1, "tool: error: ask for less\n"),
        (KeyboardInterrupt(), 130, ""),
        (BrokenPipeError(), 141, ""),
    ],
)
def test_what_a_user_can_cause_gives_no_traceback(error, status, said, capsys):
    assert status_of(error, out_of_memory="ask for less") == status
    assert capsys.readouterr().err == said


def test_full_memory_has_the_librarys_advice_by_default(capsys):
    assert status_of(MemoryError()) == 1
    assert capsys.readouterr().err.startswith("tool: error: out of memory; try a smaller")


def test_a_fault_of_ours_gives_a_printable_traceback(capsys):
    assert status_of(ValueError("a\x1b[2J")) == 1
    first, *_, last = capsys.readouterr().err.splitlines()
    assert first.startswith("Traceback") and last == r"ValueError: a\x1b[2J"
