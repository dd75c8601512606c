"""`jaxnmt bulk`, with real schedulers and workers on loopback."""

import contextlib
import gzip
import os
import shutil
import signal
import sys
from pathlib import Path

import distributed
import numpy as np
import psutil
import pytest

from decode.bulk import shards
from tests.support.command import (
    EXPECTED,
    GREEDY,
    MODEL,
    PATIENCE,
    ROOT,
    SOURCE,
    run,
    started,
    text,
    wait_until,
)

HUGE = " ".join([SOURCE[0]] * 400)
FILES = ("-i", "in", "-o", "out")
SHARDS = Path("out.shards")
ROUNDS = 100  # shards in a job that is to be killed midway


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("decode.py").write_text("raise SystemExit('a script of the user')\n")


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """A cluster as a user starts one: its worker imports from a directory with a decode.py."""
    home = tmp_path_factory.mktemp("cluster")
    (home / "decode.py").write_text("raise SystemExit('a script of the user')\n")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **local) as c:
        command = sys.executable, "-m", "distributed.cli.dask_worker", c.scheduler_address
        options = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"
        with started(
            *options, "--no-nanny", "--nthreads", 1, command=command, cwd=home, stderr=None
        ):
            yield c.scheduler_address


@pytest.fixture
def bulk(address):
    def bulk(*arguments, source="in"):
        job = "-i", source, "-o", "out", "--scheduler", address, "--shard-lines", 7
        return run("bulk", *GREEDY, *job, *arguments)

    return bulk


@pytest.fixture
def unfinished(bulk, monkeypatch):
    Path("in").write_bytes(text([HUGE, *SOURCE[1:]]))
    interrupted(bulk, monkeypatch)


def interrupted(job, monkeypatch):
    """Stops a job of three shards just before they are joined."""

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(shards.Shards, "join", interrupt)
        assert job().status == 130
    assert len(finished()) == 3 and not Path("out").exists()


def finished():
    return sorted(SHARDS.glob("*.shard"))


def long_job():
    Path("in").write_bytes(text(SOURCE * ROUNDS))
    return "bulk", *GREEDY, *FILES, "--shard-lines", len(SOURCE), "--n-best"


def assert_is_decodes_output(*arguments):
    expected = run("decode", *GREEDY, "-i", "in", *arguments).stdout.split(b"\n")
    for ours, theirs in zip(Path("out").read_bytes().split(b"\n"), expected, strict=True):
        ours, theirs = ours.split(b" ||| "), theirs.split(b" ||| ")
        assert ours[:2] == theirs[:2]
        if len(theirs) > 2:
            assert float(ours[-1]) == pytest.approx(float(theirs[-1]), abs=1e-4)
    assert not SHARDS.exists()


def workers_of(driver):
    children = psutil.Process(driver.pid).children()
    return [child for child in children if "--multiprocessing-fork" in child.cmdline()]


def has_ended(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.sweep
def test_a_killed_worker_loses_nothing():
    with started(*long_job(), "--workers", 2, "--cpu-threads", 2) as driver:
        wait_until(finished)
        workers = workers_of(driver)
        listening = {
            connection.laddr.ip
            for process in (psutil.Process(driver.pid), *workers)
            for connection in process.net_connections()
            if connection.status == psutil.CONN_LISTEN
        }
        workers[0].kill()
        assert len(workers) == 2 and listening == {"127.0.0.1"}
        assert len(finished()) < ROUNDS and not Path("out").exists()
        log = driver.communicate(timeout=PATIENCE)[1].decode()
    assert driver.returncode == 0 and "Running on 1 CPU thread," in log and "Traceback" not in log
    assert_is_decodes_output("--n-best")


@pytest.mark.sweep
@pytest.mark.parametrize("how", ["kill", "ctrl-c"])
def test_a_killed_driver_resumes(how, address):
    job = long_job()
    with started(*job) as driver:
        wait_until(finished)
        (local,) = workers_of(driver)
        local.suspend()  # holds the job midway
        assert "another jaxnmt bulk is writing" in run(*job).refusal
        driver.kill() if how == "kill" else os.killpg(driver.pid, signal.SIGINT)
        local.resume()
        wait_until(lambda: has_ended(local))
        log = driver.communicate(timeout=PATIENCE)[1].decode()
    assert "Traceback" not in log and "Warning" not in log
    kept = len(finished())
    outcome = run(*job, "--scheduler", address)
    assert 0 < kept < ROUNDS and outcome.status == 0
    assert f"Translated {(ROUNDS - kept) * len(SOURCE):,} lines" in outcome.stderr
    assert_is_decodes_output("--n-best")


def test_files_as_they_come(bulk):
    lines = [*SOURCE, "", "x" * 200_000, HUGE, SOURCE[0]]
    Path("in").write_bytes(gzip.compress("\r\n".join(lines).encode("utf-16")))
    outcome = bulk("-o", "out.gz")
    assert outcome.status == 3 and f"Line {len(SOURCE) + 3} is left empty" in outcome.stderr
    assert "Running on 1 CPU thread," in outcome.stderr  # as many as the worker has
    expected = [*EXPECTED, "", "", "", EXPECTED[0]]
    assert gzip.decompress(Path("out.gz").read_bytes()) == text(expected)


def test_an_empty_input(bulk):
    Path("in").touch()
    assert bulk().status == 0 and Path("out").read_bytes() == b""


def test_a_resumed_job_knows_its_input_and_model_by_content(unfinished, bulk):
    Path("in").write_bytes(gzip.compress(Path("in").read_bytes()))
    outcome = bulk("-m", shutil.copy(MODEL / "model.npz", "copy.npz"), "--mini-batch", 1)
    assert outcome.status == 3 and "Line 1 is left empty" in outcome.stderr
    assert "Translated 0 lines" in outcome.stderr
    assert Path("out").read_bytes() == text(["", *EXPECTED[1:]])


def test_another_job_is_not_resumed(unfinished, bulk):
    before = [path.read_bytes() for path in finished()]
    Path("other").write_bytes(Path("in").read_bytes()[:-2] + b"?\n")
    assert "another input" in bulk(source="other").refusal
    assert "another beam-size" in bulk("-b", 2).refusal
    assert "another shard-lines" in bulk("--shard-lines", 8).refusal
    with np.load(MODEL / "model.npz") as model:
        changed = {"decoder_ff_logit_l2_b": model["decoder_ff_logit_l2_b"] + 1}
        np.savez("other.npz", **{**model, **changed})
    assert "another model" in bulk("-m", "other.npz").refusal
    assert [path.read_bytes() for path in finished()] == before


def test_a_job_of_version_1_resumes(bulk):
    shutil.copytree(ROOT / "tests" / "released" / "bulk-1", ".", dirs_exist_ok=True)
    assert "another min-length" in bulk("--min-length", 1).refusal
    outcome = bulk("--seed", 1234)  # which that release took, and which changes nothing
    assert "1 of 3 shards are finished" in outcome.stderr and "Translated 13" in outcome.stderr
    assert outcome.status == 3 and "Line 1 is left empty" in outcome.stderr
    assert Path("out").read_bytes() == text(["", *EXPECTED[1:]])


def test_a_transformers_job_of_version_1_resumes(address):
    shutil.copytree(ROOT / "tests" / "released" / "bulk-transformer-1", ".", dirs_exist_ok=True)
    model = ROOT / "tests" / "zoo-transformer" / "hf-separate"
    job = "-m", model, "-i", model / "input.txt", "-o", "out", "--shard-lines", 7
    search = "-b", 1, "--output-sampling", "topk", 1, "--seed", 7
    outcome = run("bulk", *job, *search, "--scheduler", address)
    assert outcome.status == 0 and "1 of 3 shards are finished" in outcome.stderr
    assert Path("out").read_bytes() == (model / "greedy.expected").read_bytes()


def test_a_sampled_job_resumes_to_the_same_output(bulk, monkeypatch):
    Path("in").write_bytes(text(SOURCE[:1] * 20))
    sampling = "--output-sampling", "full", "--seed"
    interrupted(lambda: bulk(*sampling, 7), monkeypatch)
    finished()[1].unlink()
    assert "another seed" in bulk(*sampling, 8).refusal
    assert "Translated 7 lines" in bulk(*sampling, 7).stderr
    assert_is_decodes_output(*sampling, 7)
    assert len(set(Path("out").read_text().splitlines())) > 10


def test_paragraphs_stay_whole_and_their_prefix_file_counts(bulk, monkeypatch):
    Path("in").write_bytes(text(["a", "b", "", "c", "d", "e"]))
    Path("prefixes").write_text("Dr\n")
    splitting = "--ssplit-mode", "wrapped_text", "--ssplit-prefix-file", "prefixes"
    interrupted(lambda: bulk(*splitting, "--shard-lines", 1), monkeypatch)
    Path("prefixes").write_text("Mr\n")
    assert "another model" in bulk(*splitting, "--shard-lines", 1).refusal
    Path("prefixes").write_text("Dr\n")
    assert bulk(*splitting, "--shard-lines", 1).status == 0
    assert_is_decodes_output(*splitting)


def test_a_scheduler_without_jaxnmt():
    script = """
import sys, distributed
sys.modules["jaxnmt"] = None
local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
with distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **local) as c:
    print(c.scheduler_address, flush=True)
    sys.stdin.read()
"""
    Path("in").write_bytes(text(SOURCE))
    with started(command=(sys.executable, "-c", script)) as scheduler:
        address = scheduler.stdout.readline().decode().strip()
        refusal = run("bulk", *GREEDY, *FILES, "--scheduler", address).refusal
    assert f"the scheduler at {address} cannot import jaxnmt" in refusal


def test_damaged_shards_are_translated_again(unfinished, bulk):
    first, second, third = finished()
    second.write_bytes(second.read_bytes()[:-1])
    shutil.copy(first, third)
    Path(SHARDS, "notes").write_text("the user's")
    assert bulk().stderr.count("is damaged") == 2
    assert Path("out").read_bytes() == text(["", *EXPECTED[1:]])
    assert [path.name for path in SHARDS.iterdir()] == ["notes"]


def test_a_newer_shard_is_refused(unfinished, bulk):
    finished()[0].write_bytes(b"jaxnmt-shard 2 anything\n")
    assert "format version 2" in bulk().refusal


def test_an_input_that_changes_midway_is_refused(bulk, monkeypatch):
    def change(_):
        Path("in").write_bytes(text(SOURCE[:14]))
        return ()

    Path("in").write_bytes(text(SOURCE))
    monkeypatch.setattr(shards.Shards, "finished", change)
    assert "in changed during the job" in bulk().refusal
    assert not Path("out").exists()


def test_refusals_leave_everything_as_it_was(bulk):
    Path("in").write_bytes(text(SOURCE))
    Path("out").write_text("yesterday's")
    assert "missing.npz: cannot be read" in bulk("-m", "missing.npz").refusal
    assert "same file" in bulk("-o", "in").refusal
    assert "regular file" in bulk("-o", ".").refusal
    assert "--workers or --scheduler" in bulk("--workers", 2).refusal
    assert "cannot connect" in bulk("--scheduler", "nonsense://127.0.0.1").refusal
    assert "--input FILE" in run("bulk", *GREEDY, "-o", "out").refusal
    assert "--output FILE" in run("bulk", *GREEDY, "-i", "in").refusal
    assert Path("out").read_text() == "yesterday's" and not SHARDS.exists()


def test_the_warnings_are_those_of_decode(bulk):
    long = " ".join([SOURCE[0]] * 3)
    lines = [long, "£", *SOURCE[:6], long, "a" * 100_001, long, "€"]
    Path("in").write_bytes(text(lines))
    flags = "--ssplit-mode", "sentence", "--max-length-break", 9, "--n-best", "--quiet"
    theirs = run("decode", *GREEDY, *flags, "-i", "in").stderr
    assert bulk(*flags).stderr == theirs
    for said in "1 is not", "9 is not", "11 is not", "10 is left empty", "2 has characters":
        assert theirs.count(f"Line {said}") == 1
