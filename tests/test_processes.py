"""A Translator under `multiprocessing`."""

import os
import pickle
import sys

from jaxnmt import Translator, translator
from tests.support.command import EXPECTED, MODEL, PATIENCE, SOURCE, started

SCRIPT = """
import multiprocessing, os, sys
import jaxnmt

def load():
    return jaxnmt.Translator.load(".", beam_size=1, scores=False)

def inherited(lines):
    return translator.translate(lines)

def loading(lines):
    return load().translate(lines)

def show(pool, work):
    try:
        print(pool.apply(work, (sys.argv[1:],))[0].text)
    except jaxnmt.JaxnmtError as error:
        print(error)

if __name__ == "__main__":
    with multiprocessing.get_context("fork").Pool(1) as pool:
        show(pool, loading)
    translator = load()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        for work in (inherited, loading, translator.translate):
            show(pool, work)
    os.chdir("..")
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        show(pool, translator.translate)
"""


def test_pools_work_or_say_at_once_why_not(tmp_path):
    (script := tmp_path / "pools.py").write_text(SCRIPT)
    with started(script, SOURCE[0], command=[sys.executable], cwd=MODEL) as process:
        output, log = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, log
    forked_early, *forked_late, spawned = output.decode().splitlines()
    assert forked_early == spawned == EXPECTED[0]
    assert len(forked_late) == 3 and all("'spawn'" in error for error in forked_late)


def test_a_pickle_is_small_keeps_its_options_and_loads_once(monkeypatch):
    monkeypatch.chdir(MODEL)
    original = Translator.load(os.curdir).with_options(beam_size=1, scores=False, max_length=30)
    monkeypatch.chdir(os.pardir)
    pickled, loads, load = pickle.dumps(original), [], translator.load_models
    monkeypatch.setattr(
        translator, "load_models", lambda x, **how: loads.append(x) or load(x, **how)
    )
    for _ in range(2):
        results = pickle.loads(pickled).translate([SOURCE[0], "a " * 30])
        assert results[0].text == EXPECTED[0] and "max-length is 30" in results[1].error
    assert len(loads) == 1 and len(pickled) < 10_000
