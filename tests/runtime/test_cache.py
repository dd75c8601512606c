"""The cache of compiled programs can cost time, and nothing else."""

from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

from jaxnmt.runtime import cache


@pytest.fixture
def directory(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "jaxnmt"


@pytest.fixture
def run():
    """Multiplies through the cache, and keeps a list of the times it had to trace."""

    def multiply(factor, x):
        call.traces.append(factor)
        return factor * x

    def call(factor=3, size=2, tuning=None):
        x = np.ones(size, np.float32)
        entry = cache.Entry(multiply, (factor,), (x,), jax.devices()[0], tuning or {})
        program = entry.load() or entry.compile()
        assert program(x).tolist() == [factor] * size

    call.traces = []
    return call


def test_a_warm_start_does_not_even_trace(directory, run):
    run(), run()
    assert run.traces == [3]


def test_other_settings_and_shapes_get_their_own_programs(directory, run):
    run(), run(factor=4), run(size=5)
    assert run.traces == [3, 4, 3]


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (cache, "identify", lambda device: "another CPU"),
        (cache, "_source_digest", lambda: "another release"),
        (cache, "xla_threads", lambda: 999),
        (cache.cpu_kernels, "instruction_set", lambda: "another"),
        (jax, "__version__", "99"),
    ],
)
def test_nothing_stale_is_used(directory, run, monkeypatch, owner, name, value):
    run()
    monkeypatch.setattr(owner, name, value)
    run()
    assert run.traces == [3, 3]


@pytest.mark.parametrize(
    ("name", "value", "counts"),
    [
        ("jax_disable_most_optimizations", True, True),
        ("jax_optimization_level", "O0", True),
        ("jax_default_matmul_precision", "bfloat16", True),
        ("jax_random_seed_offset", 1, True),
        ("jax_log_compiles", True, False),
    ],
)
def test_every_setting_that_changes_a_program_is_in_the_key(name, value, counts):
    usual, before = jax.config.values[name], cache.key(jax.devices()[0])
    jax.config.update(name, not usual if value is True else value)
    try:
        assert (cache.key(jax.devices()[0]) != before) == counts
    finally:
        jax.config.update(name, usual)


@pytest.mark.parametrize(
    "damage", [lambda x: b"", lambda x: x[:-1], lambda x: x[:900] + b"\xff" * 9 + x[909:]]
)
def test_a_damaged_entry_is_replaced(directory, run, damage):
    run()
    (entry,) = directory.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    run(), run()
    assert run.traces == [3, 3]


def test_a_whole_entry_that_does_not_load_is_replaced(directory, run):
    run()
    cache.write(next(directory.iterdir()).name, b"not a program")
    run(), run()
    assert run.traces == [3, 3]


def test_jaxs_own_cache_spoils_no_entry(directory, run, tmp_path):
    least_seconds = jax.config.jax_persistent_cache_min_compile_time_secs
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    compilation_cache.set_cache_dir(str(tmp_path / "theirs"))
    compilation_cache.reset_cache()
    try:
        run()
        assert list((tmp_path / "theirs").iterdir())
        next(directory.iterdir()).unlink()
        run(), run()
    finally:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", least_seconds)
        compilation_cache.set_cache_dir(None)
        compilation_cache.reset_cache()
    assert run.traces == [3, 3]


def test_a_cache_that_cannot_be_written(directory, run):
    directory.write_text("a file is in the way")
    run(), run()
    assert run.traces == [3, 3]


def test_a_compiler_option_that_is_gone_is_left_out_alone(directory, run, monkeypatch):
    tried, real = [], jax.stages.Lowered.compile
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda x, o: tried.append(o) or real(x, o))
    run(tuning={"xla_no_such_option": True, "xla_disable_hlo_passes": "none"})
    assert run.traces == [3] and tried[-1] == {"xla_disable_hlo_passes": "none"}


def test_readers_beside_writers_see_only_whole_entries(directory):
    contents = [bytes([i]) * 200_000 for i in range(8)]

    def write_and_read(content):
        cache.write("entry", content)
        return cache.read("entry")

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write_and_read, contents * 3)) <= set(contents)


def test_the_cache_is_bounded(directory, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_ENTRIES", 3)
    for name in "abcdef":
        cache.write(name, b"x")
    assert len(list(directory.iterdir())) == 3
