"""Learning curves. Importing this imports matplotlib."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from jaxnmt.files import atomic_write

_EVENTS = {"train": "training", "valid": "validation"}
_METRICS = {"cross-entropy": "Cross-entropy per word", "bleu": "BLEU"}


def plot_metrics(records: list[dict[str, Any]], picture: Path) -> None:
    shown = [metric for metric in _METRICS if any(metric in record for record in records)]
    if not shown:
        return
    figure = Figure(figsize=(5 * len(shown), 3.5), layout="constrained")
    for axes, metric in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        for index, (event, label) in enumerate(_EVENTS.items()):
            points = [(r["batches"], r[metric]) for r in records if _has(r, event, metric)]
            if points:
                axes.plot(*zip(*points, strict=True), f"C{index}.-", label=label)
        axes.set(xlabel="Batches", ylabel=_METRICS[metric])
        axes.grid(alpha=0.3)
        axes.legend()
    with atomic_write(picture) as file:
        figure.savefig(file, format=picture.name[-3:], dpi=150)


def _has(record: dict[str, object], event: str, metric: str) -> bool:
    return record["event"] == event and metric in record
