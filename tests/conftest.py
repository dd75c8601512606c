"""Makes the suite strict and quick, and keeps it from the network and the user's files."""

import gc
import logging
import os
import shutil

import flax.nnx  # noqa: F401  # under the hook below, its stored bytecode would go unused
import jax
import jaxlib
import pytest
from jaxtyping import install_import_hook
from threadpoolctl import threadpool_limits

import cpu_kernels
from cpu_kernels import instruction_sets

pytest_plugins = ["tests.cpu_kernels.every_instruction_set", "tests.support.registry"]

# Shapes in signatures are enforced here, and only here.
install_import_hook(["jaxnmt.model", "jaxnmt.ops", "jaxnmt.search"], "beartype.beartype")
jax.config.update("jax_numpy_rank_promotion", "raise")

# Tiny models take far longer to optimise than to run, here and in the processes that tests start.
USERS_FLAGS = os.environ.get("XLA_FLAGS", "")
for setting, value in {
    "jax_disable_most_optimizations": True,
    "jax_traceback_in_locations_limit": 0,
}.items():
    jax.config.update(setting, value)
    os.environ[setting.upper()] = str(value)
if jaxlib.__version__.startswith("0.10."):  # XLA aborts on a flag that it no longer knows
    QUICKER = "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
    os.environ["XLA_FLAGS"] = f"{QUICKER} {USERS_FLAGS}"
gc.set_threshold(100_000)  # tracing makes a great many objects, and little garbage
threadpool_limits(1)  # BLAS's threads spin between the references' small products


def pytest_make_parametrize_id(val, argname):
    """Keeps bytes out of test ids, which all workers must agree on: gzip's hold the time."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session", autouse=True)
def private_folders(tmp_path_factory):
    """One cache for the whole run, so that tests and their subprocesses share compiled programs."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(shared / "cache"))
        patch.setenv("XDG_DATA_HOME", str(base / "data"))
        patch.setenv("JAXNMT_REGISTRY", str(base / "no-registry.json"))
        yield


@pytest.fixture(scope="session")
def native():
    """The C++ kernels. Skips where they cannot exist, but a failed build is a failure."""
    try:
        cpu_kernels.load()
    except cpu_kernels.Unavailable as reason:
        buildable = instruction_sets.of_this_machine() and shutil.which("c++")
        if "CPU lacks" in str(reason) or not buildable:
            pytest.skip(str(reason))
        raise


@pytest.fixture
def real_compiler(monkeypatch, tmp_path):
    """The optimiser, and in a new process all of XLA as users have it."""
    monkeypatch.delenv("JAX_DISABLE_MOST_OPTIMIZATIONS")
    monkeypatch.setenv("XLA_FLAGS", USERS_FLAGS)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)


@pytest.fixture(autouse=True)
def loggers_as_they_were():
    """A bulk worker's code takes over its process's log, and some tests run that code here."""
    loggers = [logging.getLogger(name) for name in ("jaxnmt", "jax")]
    before = [(logger.level, logger.handlers[:]) for logger in loggers]
    yield
    for logger, (level, handlers) in zip(loggers, before, strict=True):
        logger.setLevel(level)
        logger.handlers[:] = handlers
