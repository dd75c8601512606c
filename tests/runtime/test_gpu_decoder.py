"""The whole decoder around the interpreted kernel, against Marian's n-best lists."""

from pathlib import Path

import pytest

from jaxnmt import Translator
from jaxnmt.errors import JaxnmtError
from jaxnmt.ops import gpu_kernel
from jaxnmt.ops.gpu_kernel import GpuKernel
from jaxnmt.runtime import backends, gpu_choice
from jaxnmt.runtime.gpu_trial import Outcome, Trial

ZOO = Path(__file__).parents[1] / "zoo"


@pytest.mark.parametrize(
    ("model", "name", "lines"),
    [
        pytest.param("amun-gru", "mosaic", 1, marks=pytest.mark.sweep),  # its interpreter is slow
        ("s2s-mlstm", "triton", None),
    ],
)
def test_marians_n_best(monkeypatch, tmp_path, model, name, lines):
    # `auto` on a card where this kernel passed its trial.
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr("jaxnmt.runtime.backends._why_not_cpu", lambda *_: "the device is a GPU")
    kernel = GpuKernel(name, required=True, interpret=True)
    monkeypatch.setattr(gpu_kernel, "candidates", lambda device: [kernel])
    monkeypatch.setattr(Trial, "run_apart", lambda *_: [Outcome(None, None, 1)])
    monkeypatch.setattr(Trial, "compare", lambda *_: None)

    options = {"beam_size": 4, "n_best": True, "cpu_threads": 1, "mini_batch": 1, "maxi_batch": 99}
    translator = Translator.load(ZOO / model / "decoder.yml", **options)
    results = translator.translate((ZOO / model / "input.txt").read_text().splitlines()[:lines])

    got = [(str(i), h.text, h.score) for i, result in enumerate(results) for h in result.n_best]
    marian = [x.split(" ||| ") for x in (ZOO / model / "nbest.expected").read_text().splitlines()]
    assert got == [
        (line, text, pytest.approx(float(score), abs=2e-3))
        for line, text, _, score in marian
        if int(line) < len(results)
    ]
    with pytest.raises(JaxnmtError, match=f"backend {name} cannot serve"):  # so it was in use
        translator.with_options(beam_size=17).translate(["a"])


@pytest.mark.parametrize("backend", ["auto", "triton"])
def test_a_kernel_that_fails_only_inside_the_decoder(monkeypatch, caplog, backend):
    """Uninterpreted, it cannot be compiled for this CPU."""
    monkeypatch.setattr(gpu_kernel, "candidates", lambda device: [GpuKernel("triton")])
    monkeypatch.setattr(gpu_choice, "choose", lambda kernels, *args, **options: kernels[0])
    monkeypatch.setattr(backends, "_why_not_cpu", lambda *args: "this stands for a GPU")
    folder = ZOO / "amun-gru"
    translator = Translator.load(folder, beam_size=1, backend=backend)
    line = (folder / "input.txt").read_text().splitlines()[:1]
    if backend == "triton":
        with pytest.raises(JaxnmtError, match="backend triton does not compile"):
            translator.translate(line)
    else:
        wanted = (folder / "greedy.expected").read_text().splitlines()[0]
        assert translator.translate(line)[0].text == wanted
        assert "Using XLA, as the kernel triton does not compile" in caplog.text
