"""Each experiment returns a table, and may draw a figure."""

import collections
import dataclasses
import functools
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

from benchmarks.common import Data, table
from benchmarks.paper import profile
from benchmarks.paper.variants import seconds, variant
from jaxnmt import Translator

_GREEDY: dict[str, Any] = {"beam_size": 1, "scores": False}
_PAPERS_BATCH = 1280


@dataclasses.dataclass
class Experiments:
    data: Data
    figures: Path
    repeats: int

    @functools.cached_property
    def lengths(self) -> dict[str, int]:
        lines = self.data.lines("train.en")[:3000]
        results = Translator.load(self.data.model, **_GREEDY).translate(lines)
        return {line: result.source_length for line, result in zip(lines, results, strict=True)}

    @functools.cached_property
    def lines(self) -> list[str]:
        """The first training sentences that fall in the shortest bucket."""
        return [line for line, length in self.lengths.items() if length < 32][: 2 * _PAPERS_BATCH]

    def stages(self) -> str:
        shares = {}
        for title, name, options in (
            ("Unfused, float32", "unfused", {"precision": "float32", "beam_size": 1}),
            ("Default", "product", _GREEDY),
            ("Default, beam 5", "product", {"beam_size": 5}),
        ):
            with variant(name, self.data, cpu_threads=1, **options) as translator:
                operations = profile.trace(translator, self.lines[:512])
            totals: dict[str, float] = collections.defaultdict(float)
            for operation in operations:
                totals[profile.stage(operation)] += operation.seconds
            shares[title] = {stage: 100 * x / sum(totals.values()) for stage, x in totals.items()}

        stages, left = sorted(shares["Default"]), [0.0] * len(shares)
        for stage in stages:
            widths = [share[stage] for share in shares.values()]
            plt.barh(list(shares), widths, left=left, label=stage)
            left = [a + b for a, b in zip(left, widths, strict=True)]
        self._save("stages", "% of time", "")
        rows = [[stage, *(f"{s[stage]:.0f}%" for s in shares.values())] for stage in stages]
        return table(["Stage", *shares], rows)

    def steps(self) -> str:
        times = {}
        for title, name in (("Naive", "naive"), ("Compacted", "product")):
            with variant(name, self.data, mini_batch=_PAPERS_BATCH, **_GREEDY) as translator:
                operations = profile.trace(translator, self.lines[:_PAPERS_BATCH])
            times[title] = [1000 * x for x in profile.step_seconds(operations)]
            plt.plot(range(1, len(times[title]) + 1), times[title], label=title)
        self._save("steps", "Decoding step", "Milliseconds")
        shown = [step for step in (1, 10, 15, 20, 30) if step <= len(times["Naive"])]
        rows = [
            [title, *(f"{x[step - 1]:.1f}" for step in shown), f"{sum(x):.0f}"]
            for title, x in times.items()
        ]
        return table(["ms", *(f"Step {step}" for step in shown), "All steps"], rows)

    def batching(self) -> str:
        sizes, rows = (1, 4, 16, 72, 320, _PAPERS_BATCH), []
        lines = sorted(self.lines, key=self.lengths.__getitem__)
        # With maxi-batch 1 no sentence waits in a batch, so nothing is refilled.
        for title, name, maxi_batch in (
            ("Naive", "naive", 1),
            ("Compacted", "product", 1),
            ("Compacted and refilled", "product", 0),
        ):
            rates = []
            for size in sizes:
                options = {"mini_batch": size, "maxi_batch": maxi_batch, **_GREEDY}
                part = lines[:: 8 if size < 16 else 2 if size < 320 else 1]
                with variant(name, self.data, **options) as translator:
                    rates.append(len(part) / seconds(translator, part, self.repeats))
            plt.semilogx(sizes, rates, marker="o", label=title)
            rows.append([title, *(f"{rate:,.0f}" for rate in rates)])
        self._save("batching", "Sentences searched at once", "Sentences per second")
        return table(["Sentences/s at batch size", *(f"{size:,}" for size in sizes)], rows)

    def fusion(self) -> str:
        beams, times = (1, 3, 9), {}
        for title, name, precision in (
            ("Unfused, float32", "unfused", "float32"),
            ("Fused, float32", "product", "float32"),
            ("Fused and screened", "product", "auto"),
        ):
            with variant(name, self.data, precision=precision) as translator:
                times[title] = [
                    seconds(
                        translator.with_options(beam_size=b), self.lines[: 1024 // b], self.repeats
                    )
                    for b in beams
                ]
        baseline, rows = times["Unfused, float32"], []
        for index, (title, row) in enumerate(times.items()):
            gains = [slow / x for slow, x in zip(baseline, row, strict=True)]
            plt.bar([i + (index - 1) / 4 for i in range(len(beams))], gains, 0.25, label=title)
            rows.append(
                [title, *(f"{x:.2f} s ({g:.2f}x)" for x, g in zip(row, gains, strict=True))]
            )
        plt.xticks(range(len(beams)), [str(beam) for beam in beams])
        self._save("fusion", "Beam size", "Speed over unfused")
        return table(["Output layer", *(f"Beam {beam}" for beam in beams)], rows)

    def precision(self) -> str:
        lines, rows = self.data.lines("test2016.en"), []
        for backend, precision in (
            *(("cpu", precision) for precision in ("float32", "auto", "int8")),
            *(("xla", precision) for precision in ("float32", "float16", "bfloat16")),
        ):
            options = {"backend": backend, "precision": precision, **_GREEDY}
            with variant("product", self.data, **options) as translator:
                rate = len(lines) / seconds(translator, lines, self.repeats)
                searches = [translator.with_options(beam_size=beam) for beam in (1, 5)]
                bleu = [self.data.bleu([r.text for r in s.translate(lines)]) for s in searches]
            plt.bar(f"{precision}\n{backend}", rate, color="tab:blue")
            rows.append([precision, backend, f"{rate:,.0f}", *(f"{x:.2f}" for x in bleu)])
        self._save("precision", "", "Sentences per second")
        header = ["Precision", "Back end", "Sentences/s, beam 1", "BLEU, beam 1", "BLEU, beam 5"]
        return table(header, rows)

    def waste(self) -> str:
        rows = []
        for beam in (1, 5):
            with variant("product", self.data, beam_size=beam, scores=False) as translator:
                translator.translate(self.lines[: len(self.lines) // beam])
                usage = translator._loaded.engine.usage
            rows.append([beam, f"{usage['live'] / usage['held']:.1%}"])
        return table(["Beam", "Live share of the rows held"], rows)

    def _save(self, name: str, x: str, y: str) -> None:
        plt.gcf().set_size_inches(6, 3)
        plt.gca().set(xlabel=x, ylabel=y)
        if y:
            plt.ylim(bottom=0)
        if plt.gca().get_legend_handles_labels()[0]:
            plt.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        plt.savefig(self.figures / f"{name}.png", bbox_inches="tight", dpi=90)
        plt.close()
