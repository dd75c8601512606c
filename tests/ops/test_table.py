"""A table that is kept in eight bits gives, to the bit, what its float32 values do."""

import jax
import numpy as np
import pytest

import cpu_kernels
from jaxnmt.ops import mixture, output
from jaxnmt.ops.mixture import Member
from jaxnmt.ops.output import CpuOutputLayer, Scope
from jaxnmt.ops.table import Quantised, as_floats, look_up

RNG = np.random.default_rng(0)
INTEGERS = RNG.integers(-128, 128, (300, 37), np.int8)
STEPS = RNG.uniform(0.001, 0.01, 37).astype(np.float32)
FLOATS = (INTEGERS.astype(np.float64) * STEPS).astype(np.float32)


def test_values_and_rows():
    table, ids = Quantised(INTEGERS, STEPS), np.int32([[0, 299, -1], [7, 7, 1]])
    np.testing.assert_array_equal(as_floats(table), FLOATS, strict=True)
    np.testing.assert_array_equal(jax.jit(look_up)(table, ids), FLOATS[ids], strict=True)


@jax.jit
def choices(layer, x, scope):
    ensemble = [Member(0.7, layer, x), Member(0.3, layer, x[::-1])]
    return output.best_classes(layer, x, 4, Scope(*scope)), mixture.best(ensemble, 4, Scope(*scope))


@pytest.mark.parametrize("screen", [None, "whole", "listed"])
def test_the_output_layer(screen, native):
    x, bias = (np.random.default_rng(1).normal(size=s).astype(np.float32) for s in ((9, 37), 300))
    lists = np.arange(0, 300, 3, dtype=np.int32)[None] if screen == "listed" else None
    scope = np.ones(9, bool), np.zeros(9, np.int32), np.zeros(300, bool), lists

    def run(table):
        packed = screen and cpu_kernels.pack_screen(table, bias, listed=lists is not None)
        found = choices(CpuOutputLayer(table, bias, packed), x, scope)
        return jax.tree.map(np.asarray, (packed, found))

    np.testing.assert_equal(run(Quantised(INTEGERS, STEPS)), run(FLOATS))


def test_a_table_in_bfloat16_serves_as_its_values_do(native):
    x, bias = (np.random.default_rng(1).normal(size=s).astype(np.float32) for s in ((9, 37), 300))
    scope = np.ones(9, bool), np.zeros(9, np.int32), np.zeros(300, bool)

    def run(table):
        screen = cpu_kernels.pack_screen(table, bias, listed=False)
        return jax.tree.map(np.asarray, choices(CpuOutputLayer(table, bias, screen), x, scope))

    halved = FLOATS.astype(jax.numpy.bfloat16)
    np.testing.assert_equal(run(halved), run(halved.astype(np.float32)))


def test_looking_up_does_not_convert_a_whole_table():
    def twice(table, ids):
        return jax.lax.fori_loop(
            0, ids[0], lambda i, x: x + look_up(table, ids + i), 0 * FLOATS[:2]
        )

    program = jax.jit(twice).lower(FLOATS.astype(jax.numpy.bfloat16), np.int32([2, 5])).compile()
    assert "f32[300,37]" not in program.as_text()


def test_a_table_without_a_step_for_each_column_is_refused(native):
    with pytest.raises(ValueError, match="each column needs its step"):
        cpu_kernels.pack_screen((INTEGERS, STEPS[1:]), np.zeros(300, np.float32), listed=False)
