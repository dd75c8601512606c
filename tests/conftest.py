"""Makes the suite strict, and keeps it out of the user's cache."""

import os
import shutil

import jax
import pytest
from jaxtyping import install_import_hook

import cpu_kernels
from cpu_kernels import instruction_sets

pytest_plugins = ["tests.cpu_kernels.every_instruction_set"]

# Shapes in signatures are enforced here, and only here.
install_import_hook(["jaxnmt.model", "jaxnmt.ops", "jaxnmt.search"], "beartype.beartype")
jax.config.update("jax_numpy_rank_promotion", "raise")


def pytest_make_parametrize_id(val, argname):
    """Keeps bytes out of test ids, which all workers must agree on: gzip's hold the time."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """One for the whole run, so that tests and their subprocesses share compiled programs."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(shared / "cache"))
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
def quick_compiler():
    """For tiny models, which take far longer to optimise than to run."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
