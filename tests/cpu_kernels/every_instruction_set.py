"""A pytest plugin that repeats each test of the C++ kernels on every instruction set that runs.

Such a test is under one of `PLACES`, and takes the `native` fixture or has a parameter that starts
with "cpu" or "int8". Outside this folder, the repeats are sweeps. With `--kernels`, only those
tests run, on kernels that are built afresh, and with `--sanitize` under ASan and UBSan.
"""

import contextlib
import ctypes
import os
import shlex
import subprocess
from pathlib import Path

import pytest

import cpu_kernels
from cpu_kernels import instruction_sets, library
from cpu_kernels.library import Library
from tests.support.sweeps import swept

HERE = Path(__file__).parent
PLACES = [HERE.parent / place for place in ("cpu_kernels", "ops", "train/test_gradients.py")]
# These are slow to compile, and call no kernel that the others do not.
WHOLE_MODELS = ("test_a_whole_model", "test_a_transformer")
# GCC 12's ASan may crash at random in a position-independent program.
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-O1", "-g1", "-no-pie"]


def pytest_addoption(parser):
    group = parser.getgroup("kernels")
    group.addoption(
        "--kernels",
        choices=[*instruction_sets.ALL, "fastest"],
        help="build the C++ kernels for this instruction set, emulate it if need be, and test them",
    )
    group.addoption("--compiler", default="c++", help="the command that builds them")
    group.addoption("--sanitize", action="store_true", help="build them with ASan and UBSan")
    group.addoption(
        "--every-kernel",
        action="store_true",
        help="under qemu or the sanitizers, fail if a kernel is never called",
    )


def pytest_configure(config):
    if config.getoption("sanitize") and not config.getoption("kernels"):
        raise pytest.UsageError("--sanitize needs --kernels")


def chosen(config):
    if name := config.getoption("kernels", None):
        return [library.load().name if name == "fastest" else name]
    try:
        return library.runnable()
    except cpu_kernels.Unavailable:
        return []


def pytest_generate_tests(metafunc):
    names = chosen(metafunc.config)
    test = metafunc.definition
    slow = test.name.startswith(WHOLE_MODELS)
    if names and not slow and any(test.path.is_relative_to(place) for place in PLACES):
        quick = names if test.path.is_relative_to(HERE) else names[:1]
        metafunc.parametrize("instruction_set", swept(names, but=quick), indirect=True)


def pytest_collection_modifyitems(config, items):
    once = [] if config.getoption("kernels", None) else [None, *chosen(config)[:1]]

    def wanted(item):
        others = dict(item.callspec.params) if hasattr(item, "callspec") else {}
        name = others.pop("instruction_set", None)
        named = any(isinstance(x, str) and x.startswith(("cpu", "int8")) for x in others.values())
        return name in once or (name and (named or "native" in item.fixturenames))

    items[:] = filter(wanted, items)


@pytest.fixture(autouse=True)
def instruction_set(request):
    if not hasattr(request, "param"):
        yield
        return
    fresh = request.config.getoption("kernels", None)
    with library.using(request.getfixturevalue("built") if fresh else Library.open(request.param)):
        yield


@pytest.fixture(scope="session")
def built(pytestconfig, tmp_path_factory):
    [name], directory = chosen(pytestconfig), tmp_path_factory.mktemp("kernels")
    compiler, source = pytestconfig.getoption("compiler"), instruction_sets.all_kernels()
    command = [*shlex.split(compiler), *instruction_sets.compiler_flags(name)]
    runs = name in library.runnable()
    if name == "avx-vnni" and not runs and "avx512-vnni" in library.runnable():
        command, runs = [*command, "-DJAXNMT_EMULATED"], True
    sanitize, shared = pytestconfig.getoption("sanitize"), ["-shared", "-fPIC"]
    if runs and not sanitize:
        yield Library.open(name, build([*command, *shared], source, directory / "kernels.so"))
        return

    # Inside XLA, arrays share one allocation, so a sanitizer too needs a process of its own.
    remote = f'#include "{HERE}/remote.cc"\n'
    command += ["-DSERVER", *(SANITIZERS if sanitize else ["-static"])]
    server = build(command, source + remote, directory / "server")
    native = ["c++", *instruction_sets.FLAGS, f"-I{instruction_sets.SOURCES}", *shared]
    client = build(native, remote, directory / "client.so")
    emulator = [] if runs else [f"qemu-{instruction_sets.ALL[name].machine}", "-cpu", "max"]
    every_kernel = pytestconfig.getoption("every_kernel")
    with connected(client, [*emulator, server], every_kernel=every_kernel):
        yield Library.open(name, client)


def build(command, source, result):
    arguments = [*command, "-Wall", "-Werror", "-xc++", "-", "-o", result]
    subprocess.run(arguments, input=source, text=True, check=True)
    return str(result)


@contextlib.contextmanager
def connected(client, command, *, every_kernel):
    # The leak checker traces its own process, which many containers forbid.
    environment = {"ASAN_OPTIONS": "detect_leaks=0", "UBSAN_OPTIONS": "print_stacktrace=1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=environment | dict(os.environ), **pipes) as server:
        ctypes.CDLL(client).jaxnmt_connect(server.stdout.fileno(), server.stdin.fileno())
        yield
        uncalled = server.communicate()[0].decode().split()
    assert server.returncode == 0
    assert not (every_kernel and uncalled), f"no test called {uncalled}"
