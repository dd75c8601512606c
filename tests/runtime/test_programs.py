"""Programs that are slow to compile, do not run, or run out of memory."""

import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import pytest

from jaxnmt import JaxnmtError, Translator
from jaxnmt.pipeline.lines import Line
from jaxnmt.runtime import cache
from tests.support.command import EXPECTED, GREEDY, MODEL, PATIENCE, SOURCE, run, text

LONG = " ".join([SOURCE[0]] * 20)


@pytest.fixture
def load():
    """Gives new translators, whose program for one short line is in the cache."""

    def load():
        return Translator.load(MODEL, beam_size=1, scores=False, cpu_threads=1)

    assert_translates(load())
    return load


def assert_translates(translator):
    assert translator.translate(SOURCE[:1])[0].text == EXPECTED[0]


def failing(message):
    def program(*args):
        raise jax.errors.JaxRuntimeError(message)

    return program


def test_a_compilation_holds_no_lane_and_its_failure_is_raised(load, monkeypatch):
    begun, released = threading.Event(), threading.Event()

    def compile_slowly(entry):
        begun.set()
        released.wait(PATIENCE)
        raise ValueError("no compiler")

    translator = load()
    assert_translates(translator)
    monkeypatch.setattr(cache.Entry, "load", lambda entry: None)
    monkeypatch.setattr(cache.Entry, "compile", compile_slowly)
    with ThreadPoolExecutor() as threads:
        slow = threads.submit(translator.translate, [LONG])
        assert begun.wait(PATIENCE)
        assert_translates(translator)
        assert not slow.done()
        released.set()
        with pytest.raises(ValueError, match="no compiler"):
            slow.result()


def test_lines_that_were_asked_for_need_no_compiler_in_any_company(monkeypatch):
    translator = Translator.load(MODEL, beam_size=1, scores=False, mini_batch=2, maxi_batch=1)
    for program in translator._translating.ask_for([Line(1, SOURCE[0])]):
        program.result(PATIENCE)
    monkeypatch.setattr(cache, "Entry", lambda *_: pytest.fail("another program"))
    for count in (1, 2, 40):
        assert {x.text for x in translator.translate(SOURCE[:1] * count)} == {EXPECTED[0]}


def test_a_cached_program_that_does_not_run_is_replaced(load, monkeypatch):
    dropped = []
    monkeypatch.setattr(cache.Entry, "compile", cache.Entry.load)
    monkeypatch.setattr(cache.Entry, "load", lambda entry: failing("NOT_FOUND: Function"))
    monkeypatch.setattr(cache.Entry, "drop", lambda entry: dropped.append(entry))
    assert_translates(load())
    assert len(dropped) == 1


def test_a_new_program_that_does_not_run_is_not_compiled_for_ever(load, monkeypatch):
    monkeypatch.setattr(cache.Entry, "load", lambda entry: None)
    monkeypatch.setattr(cache.Entry, "compile", lambda entry: failing("INTERNAL: broken"))
    with pytest.raises(jax.errors.JaxRuntimeError, match="broken"):
        load().translate(SOURCE[:1])


def test_running_out_of_memory_is_advice_and_spoils_nothing(load, monkeypatch):
    real, faults = cache.Entry.load, []

    def flaky(entry):
        program = real(entry)
        return lambda *args: (faults.pop() if faults else program)(*args)

    monkeypatch.setattr(cache.Entry, "load", flaky)
    monkeypatch.setattr(cache.Entry, "compile", lambda entry: pytest.fail("compiled again"))
    faults += [failing("RESOURCE_EXHAUSTED: Out of memory allocating 9 bytes")] * 2
    assert "try a smaller" in run("decode", *GREEDY, stdin=text(SOURCE[:1])).refusal
    translator = load()
    with pytest.raises(JaxnmtError, match="out of memory") as caught:
        translator.translate(SOURCE[:1])
    assert isinstance(caught.value, MemoryError)
    assert_translates(translator)
