import logging
import sys
import tomllib

import pytest

from jaxnmt import errors
from tests.support import command

FORGED = "a\x1b[2J\nReady\r\x9b\u2028\u202e\udcff"
SHOWN = r"a\x1b[2J\nReady\r\x9b\u2028\u202e\udcff"


def test_an_error_is_one_printable_line():
    inner = errors.JaxnmtError(FORGED)
    assert str(inner) == str(errors.JaxnmtError(f"{inner}")) == SHOWN


def test_ordinary_text_is_left_alone():
    text = "C:\\données\u00a0می\u200cخواهم 犬 👩\u200d🔬"
    assert errors.printable(text) == text


def test_a_programs_own_handlers_get_escaped_records(caplog):
    logging.getLogger("jaxnmt.files").warning("%s: 100%%", FORGED)
    assert caplog.messages == [f"{SHOWN}: 100%"]


def test_a_program_with_no_handler_still_sees_warnings(monkeypatch, capsys):
    monkeypatch.setattr(logging.getLogger("jaxnmt"), "propagate", False)
    logging.getLogger("jaxnmt.files").warning("%s", FORGED)
    assert capsys.readouterr().err == f"{SHOWN}\n"


def test_a_traceback_forges_no_record():
    failure = ValueError(FORGED)
    record = logging.makeLogRecord({"msg": FORGED, "exc_info": (ValueError, failure, None)})
    first, *rest = errors.LogFormatter().format(record).split("\n")
    assert first == SHOWN
    assert rest and all(line.startswith("  ") and line.isprintable() for line in rest)


def test_the_command_escapes_on_the_terminal_and_in_its_log(tmp_path):
    log = tmp_path / "log"
    outcome = command.run("decode", *command.GREEDY, "--log", log, "-i", "a\x1b[2J\nReady")
    assert r"a\x1b[2J\nReady" in outcome.refusal
    assert r"a\x1b[2J\nReady" in log.read_text().splitlines()[-1]


@pytest.mark.parametrize("extra", errors.EXTRAS)
def test_a_missing_extra_names_what_the_project_requires(extra, monkeypatch):
    project = tomllib.loads((command.ROOT / "pyproject.toml").read_text())["project"]
    (requirement,) = project["optional-dependencies"][extra]
    monkeypatch.setitem(sys.modules, errors.EXTRAS[extra][0], None)
    with pytest.raises(errors.JaxnmtError) as caught:
        errors.require_extra(extra, "it")
    assert str(caught.value).endswith(f": pip install '{requirement}'")
