"""Attention heat maps."""

import functools
import io
import logging
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from jaxnmt import files
from jaxnmt.errors import JaxnmtError, require_extra
from jaxnmt.results import Translation

if TYPE_CHECKING:
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

logger = logging.getLogger(__name__)

_END = "</s>"
_INCHES_PER_TOKEN = 0.25
_MOST_LABELS = 120  # on one axis; past that, positions are numbered instead
_LONGEST_LABEL = 30


def plot_alignment(translation: Translation, path: str | os.PathLike[str]) -> None:
    """Draws the best hypothesis' attention. The suffix of `path` is .png, .svg or .pdf.

    Raises:
        JaxnmtError: the translation was made without `alignment=True`, matplotlib is missing, or
            the file cannot be written.
    """
    require_extra("plot", "plot_alignment")
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in ("png", "svg", "pdf"):
        raise JaxnmtError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    image = io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:  # there is one for every missing glyph
        warnings.simplefilter("always")
        heat_map(translation).savefig(image, format=kind, bbox_inches="tight")
    if any("missing from" in str(warning.message) for warning in caught):
        _note_missing_glyphs()
    with files.atomic_write(path) as file:
        file.write(image.getvalue())


def heat_map(translation: Translation) -> "Figure":
    from matplotlib.figure import Figure  # not pyplot, which keeps state and may open a window

    best = translation.best
    if best.alignment is None or translation.source_tokens is None:
        reason = translation.error or "translate with alignment=True"
        raise JaxnmtError(f"there is no alignment to plot: {reason}")
    source, target = [*translation.source_tokens, _END], [*best.tokens, *[_END] * best.finished]
    width, height = (_INCHES_PER_TOKEN * min(len(t), _MOST_LABELS) for t in (source, target))
    figure = Figure(figsize=(width, height))
    axes = figure.add_axes((0, 0, 1, 1), xlabel="source", ylabel="translation")
    image = axes.imshow(best.alignment, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    axes.xaxis.tick_top()
    axes.xaxis.set_label_position("top")
    _label(axes.xaxis, source, rotation=90)
    _label(axes.yaxis, target, rotation=0)
    scale = figure.add_axes((1 + 0.15 / width, 0, 0.15 / width, 1))
    figure.colorbar(image, scale, label="attention")
    return figure


def _label(axis: "Axis", tokens: Sequence[str], rotation: int) -> None:
    if len(tokens) <= _MOST_LABELS:
        labels = [_visible(token) for token in tokens]
        axis.set_ticks(
            range(len(tokens)), labels, rotation=rotation, parse_math=False, usetex=False
        )


def _visible(token: str) -> str:
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in token)
    return shown if len(shown) <= _LONGEST_LABEL else shown[: _LONGEST_LABEL - 1] + "…"


@functools.cache  # so once
def _note_missing_glyphs() -> None:
    logger.warning("The plots' font lacks some characters: set font.family in a matplotlibrc file")
