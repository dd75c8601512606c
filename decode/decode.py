"""`jaxnmt decode`."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from decode import logs, process, streams
from decode.invocation import Invocation
from jaxnmt import plotting
from jaxnmt.cli.printing import Printer
from jaxnmt.errors import JaxnmtError, require_extra
from jaxnmt.pipeline.lines import numbered, running_text
from jaxnmt.results import Translation


def run(invocation: Invocation) -> int:
    own, options = invocation.own, invocation.options
    inputs = streams.read_inputs(invocation.inputs(), own.get("input-encoding"))
    lines = running_text(options, numbered(options, *inputs))
    plots = _plot_directory(own["plot-alignment"]) if own.get("plot-alignment") else None

    loaded = process.load(invocation.settings)  # and JAX, now that the flags are known to be good
    from jaxnmt.pipeline.pipeline import Pipeline

    pipeline = Pipeline(loaded, options)
    printer = Printer(loaded, options, invocation.alignments)
    tally = logs.Tally()
    with (
        streams.open_output(own.get("output", ""), [*invocation.sources, *loaded.files]) as output,
        logs.progress(wanted=not output.isatty()) as advance,
        contextlib.closing(pipeline.stream(lines)) as windows,
    ):
        for results in windows:
            output.write(printer.lines(results, tally.lines))
            output.flush()
            if plots:
                _plot(results, tally.lines + 1, plots)
            tally.add(results)
            advance(len(results))
    return tally.close("Translated", pipeline.notices)


def _plot_directory(name: str) -> Path:
    require_extra("plot", "--plot-alignment")
    try:
        Path(name).mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise JaxnmtError(f"{name}: cannot be a directory for plots: {reason}") from None
    return Path(name)


def _plot(results: Sequence[Translation], first_line: int, directory: Path) -> None:
    for number, result in enumerate(results, first_line):
        if result.source_length:
            plotting.plot_alignment(result, directory / f"{number:06}.png")
