"""The choice among GPU kernels, with interpreted and broken ones on the CPU standing in."""

import functools
import logging
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import pallas_kernels
from jaxnmt.errors import JaxnmtError
from jaxnmt.ops import gpu_kernel, output
from jaxnmt.ops.gpu_kernel import GpuKernel
from jaxnmt.runtime import backends, cache, gpu_choice
from jaxnmt.runtime.gpu_trial import Step, Trial, TrialFailed

CPU = jax.devices("cpu")[0]
TRIAL = Trial(300, 16, "float32", (Step(4, 3),), timed_runs=1)
TABLE = np.zeros((TRIAL.classes, TRIAL.width), np.float32)
MOSAIC, TRITON = GpuKernel("mosaic"), GpuKernel("triton")
NAMED = GpuKernel("triton", required=True)


@functools.cache
def right():
    return TRIAL.run("xla", CPU)[0]


@pytest.fixture
def card(monkeypatch, tmp_path):
    """Says what each back end's trial gives, or raises. Its `tried` lists the trials."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(gpu_choice, "Trial", functools.partial(Trial, steps=TRIAL.steps))
    results = {"xla": taking(1), "mosaic": taking(0.5), "triton": taking(0.25), "tried": []}

    def run_apart(self, backend, device):
        results["tried"].append(name := getattr(backend, "name", backend))
        if isinstance(results[name], str):
            raise TrialFailed(results[name])
        return [results[name]]

    monkeypatch.setattr(Trial, "run_apart", run_apart)
    return results


def taking(seconds):
    return right()._replace(seconds=seconds)


def choose(*kernels, table=TABLE, listed=False):
    return gpu_choice.choose(kernels or (MOSAIC, TRITON), table, CPU, listed=listed)


def warnings(caplog):
    return [record.message for record in caplog.records if record.levelno == logging.WARNING]


def test_the_fastest_is_chosen_remembered_and_logged(card, caplog):
    assert choose() == TRITON
    with caplog.at_level(logging.INFO):
        assert choose() == TRITON
    assert card["tried"] == ["xla", "mosaic", "triton"]
    assert "triton kernel agrees with XLA, at 4.00 times" in caplog.text


def test_a_slow_kernel_is_used_only_if_named(card):
    card["xla"] = taking(0.1)
    assert choose() is None
    assert choose(NAMED) == NAMED


def test_other_sizes_types_and_code_are_tried_afresh(card, monkeypatch):
    for table in (TABLE, TABLE[:-1], TABLE[:, :-1], TABLE.astype(np.float16)):
        choose(TRITON, table=table)
    monkeypatch.setattr(cache, "_source_digest", lambda: "edited")
    choose(TRITON)
    assert card["tried"].count("triton") == 5


@pytest.mark.parametrize("fault", ["ids", "log_probs", "nan", "crash"])
def test_a_faulty_kernel_costs_a_warning_every_time_or_an_error_if_named(card, caplog, fault):
    good = card["triton"]
    card["triton"] = {
        "ids": good._replace(ids=good.ids[:, ::-1]),
        "log_probs": good._replace(log_probs=good.log_probs + 1e-3),
        "nan": good._replace(log_probs=good.log_probs * np.nan),
        "crash": "failed with status -6: LLVM ERROR",
    }[fault]
    assert choose() == choose() == MOSAIC
    assert ["Not using the triton" in line for line in warnings(caplog)] == [True, True]
    with pytest.raises(JaxnmtError, match=r"backend triton (disagrees|failed)"):
        choose(NAMED)
    assert card["tried"].count("triton") == 1


@pytest.mark.parametrize("backend", ["xla", "triton"])
def test_a_busy_card_is_not_held_against_the_kernel(card, caplog, backend):
    before, card[backend] = card[backend], "failed with status 1: RESOURCE_EXHAUSTED"
    assert choose(TRITON) is None
    assert len(warnings(caplog)) == 1
    card[backend] = before
    assert choose(TRITON) == TRITON


def test_a_shortlist_goes_to_xla_untried(card):
    assert choose(listed=True) is None
    assert not card["tried"]
    with pytest.raises(JaxnmtError, match="triton cannot serve a shortlist"):
        choose(NAMED, listed=True)


def test_xla_stands_in_only_for_a_kernel_that_was_not_named():
    def trace(kernel, function):
        layer, x, scope = TRIAL.inputs(kernel, 4)
        return str(jax.make_jaxpr(lambda x: function(layer, x, scope=scope))(x))

    for function in (functools.partial(output.best_classes, k=17), output.logits):
        assert "pallas_call" not in trace(TRITON, function)
        with pytest.raises(JaxnmtError, match="backend triton cannot serve"):
            trace(NAMED, function)
    assert "pallas_call" in trace(NAMED, functools.partial(output.best_classes, k=16))


@pytest.mark.parametrize("name", gpu_kernel.NAMES)
def test_a_named_kernel_without_a_gpu_is_an_error(name):
    with pytest.raises(JaxnmtError, match=f"backend {name} cannot serve this cpu"):
        backends.choose_backend(name, "auto", CPU)


@pytest.mark.sweep
def test_a_trial_catches_a_broken_kernel_and_survives_one_that_aborts(tmp_path, monkeypatch):
    """In real child processes, which find an edited copy of the kernel first on their path."""
    copy = shutil.copytree(Path(pallas_kernels.__file__).parent, tmp_path / "pallas_kernels")
    scan = copy / "running.py"
    scan.write_text(scan.read_text().replace("score > held", "score >= held"))  # wrong on ties
    (copy / "mosaic.py").write_text("import os; os.write(2, b'LLVM ERROR: no'); os._exit(134)")
    monkeypatch.syspath_prepend(tmp_path)

    outcomes = TRIAL.run_apart(GpuKernel("triton", interpret=True), CPU)
    np.testing.assert_allclose(outcomes[0].log_probs, right().log_probs, atol=1e-5)
    with pytest.raises(TrialFailed, match="disagrees with XLA"):
        TRIAL.compare(outcomes, [right()])
    with pytest.raises(TrialFailed, match="status 134: LLVM ERROR: no"):
        TRIAL.run_apart(MOSAIC, CPU)
