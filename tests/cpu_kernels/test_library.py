"""Choosing an instruction set, and refusing calls that do not fit."""

import platform
import re
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import cpu_kernels
from cpu_kernels import calls, instruction_sets, library
from jaxnmt import JaxnmtError
from jaxnmt.runtime.backends import choose_backend

X86 = ["avx512-vnni", "avx-vnni", "avx2"]


@pytest.fixture
def pretend(monkeypatch, request):
    """Makes the choice afresh, for an x86-64 CPU that runs these instruction sets."""
    request.getfixturevalue("native")

    def cpu(supported, built=X86, forced=""):
        modules = ["_binding", *map(instruction_sets.module, built)]
        monkeypatch.setattr(platform, "machine", lambda: "x86_64")
        monkeypatch.setattr(library, "_supported", lambda: supported)
        monkeypatch.setattr(library, "_find", lambda module: module in modules)
        monkeypatch.setenv("JAXNMT_CPU_KERNELS", forced)
        monkeypatch.setattr(cpu_kernels, "load", library._choose)

    return cpu


def test_the_fastest_that_runs_and_was_built_is_chosen(pretend):
    pretend(X86)
    assert cpu_kernels.load() == "avx512-vnni"
    pretend(X86[1:])
    assert cpu_kernels.load() == "avx-vnni"
    pretend(X86, built=["avx2"])
    assert cpu_kernels.load() == "avx2"


def test_the_environment_forces_one(pretend):
    pretend(X86, forced="avx2")
    assert cpu_kernels.load() == "avx2"


@pytest.mark.parametrize(
    ("forced", "fault"), [("avx512-vnni", "cannot run here"), ("sse", "is no instruction set")]
)
def test_a_forced_one_that_cannot_serve_is_an_error(pretend, forced, fault):
    pretend(X86[1:], forced=forced)
    with pytest.raises(cpu_kernels.BadChoice, match=f"JAXNMT_CPU_KERNELS.*{fault}.*vnni or avx2"):
        cpu_kernels.load()


def test_xla_serves_an_older_cpu_and_says_so(pretend, caplog):
    pretend([])
    assert choose_backend("auto", "auto", jax.devices("cpu")[0]).name == "xla"
    assert "lacks AVX2" in caplog.text


def test_another_system_is_named_and_not_the_cpu(pretend, monkeypatch, caplog):
    pretend([], built=[])
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(platform, "system", lambda: "Windows")
    assert choose_backend("auto", "auto", jax.devices("cpu")[0]).name == "xla"
    assert "only for Linux and macOS, and this is Windows" in caplog.text


@pytest.mark.parametrize("options", [("cpu", "auto"), ("auto", "int8")])
def test_what_needs_the_kernels_fails_loudly_without_them(pretend, options):
    pretend([])
    with pytest.raises(JaxnmtError, match="lacks AVX2"):
        choose_backend(*options, jax.devices("cpu")[0])


def test_the_probe_agrees_with_linux(request):
    request.getfixturevalue("native")
    if not Path("/proc/cpuinfo").exists():
        pytest.skip("not Linux")
    flags = set(re.findall(r"\w+", Path("/proc/cpuinfo").read_text()))
    needs = {"avx512-vnni": "avx512_vnni", "avx-vnni": "avx_vnni", "neon-dotprod": "asimddp"}
    assert library._supported() == [x for x in instruction_sets.ALL if needs.get(x, x) in flags]


@pytest.mark.parametrize(
    ("kernel", "result", "settings", "fault"),
    [
        ("unheard_of", np.int64, (1, 1, 0), "no such kernel"),
        ("packed_size", np.int32, (1, 1, 0), "wrong type"),
        ("packed_size", np.int64, (1, 1), "too few settings"),
        ("packed_size", np.int64, (1, 1, 0, 0), "too many settings"),
    ],
)
def test_a_call_must_fit_its_kernel(kernel, result, settings, fault, native):
    with pytest.raises(ValueError, match=f"{kernel}: .*{fault}"):
        calls.call_on_host(kernel, [np.zeros(2, result)], settings=settings)
