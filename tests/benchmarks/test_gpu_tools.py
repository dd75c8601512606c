"""The arithmetic of the two GPU tools."""

import pytest

from benchmarks import gpu_fusion
from benchmarks.gpu_check.cards import bytes_moved


def test_the_fusion_table_is_computed_as_the_paper_does():
    baseline = {"Multiplication": 5.39, "Add bias": 1.26, "Softmax": 1.69, "K-best": 12.53}
    rows = gpu_fusion.table_rows(1, baseline, {"mosaic": 2.07, "triton-projection": 20.87})
    assert "(-86.6%)" in rows[-2]
    assert "(+0.0%)" in rows[-1]


def test_the_fusion_benchmark_runs_interpreted(capsys):
    toy = ["--beams=2", "--batch=2", "--classes=70", "--width=8", "--runs=1"]
    gpu_fusion.main([*toy, "--interpret=triton"])
    table = capsys.readouterr().out
    assert "say nothing about a GPU" in table
    assert table.count("\n| 2 | ") == 6


def test_the_fusion_benchmark_needs_a_gpu(monkeypatch):
    monkeypatch.setattr(gpu_fusion.gpu_kernel, "candidates", lambda device: [])
    with pytest.raises(SystemExit, match="No kernel serves"):
        gpu_fusion.main([])


def test_bytes_moved_counts_each_write_and_read_of_large_arrays():
    hlo = """
%inner (p: f32[10,100]) -> f32[10,100] {
  ROOT %in.registers = f32[10,100]{1,0} negate(%p)
}
ENTRY %main (x: f32[10,4]) -> f32[10] {
  %x = f32[10,4]{1,0} parameter(0)
  %dot = f32[10,100]{1,0} fusion(%x), kind=kCustom, calls=%inner
  %both = (f16[10,100]{1,0}, f32[10]{0}) fusion(%dot, %x), kind=kInput
  %half.1 = f16[10,100]{1,0} get-tuple-element(%both), index=0
  ROOT %best = f32[10]{0} custom-call(%half.1)
}"""
    assert bytes_moved(hlo, 1000) == 2 * 4000 + 2 * 2000
