"""Where one compiled program spends its time, from XLA's own trace."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, cast

import jax

from jaxnmt import Translator

_INSTRUCTION = re.compile(r'^\s*(?:ROOT )?%(\S+) = .*?op_name="([^"]*)"', re.MULTILINE)
_CONTAINERS = ("while", "call", "conditional")


class Operation(NamedTuple):
    scope: str  # the named scopes around it
    start: float
    seconds: float


def trace(translator: Translator, lines: Sequence[str]) -> list[Operation]:
    """Every operation that translating the lines runs, in order. They must need one program."""
    translator.translate(lines)
    (program,) = translator._loaded.engine.programs.known.values()
    (code,) = program.code.values()
    scopes = dict(_INSTRUCTION.findall(cast(jax.stages.Compiled, code.func).as_text() or ""))
    with tempfile.TemporaryDirectory() as directory:
        options = jax.profiler.ProfileOptions()
        options.python_tracer_level = 0
        with jax.profiler.trace(directory, profiler_options=options):
            translator.translate(lines)
        data = jax.profiler.ProfileData.from_file(str(next(Path(directory).rglob("*.xplane.pb"))))
    operations = [
        Operation(scopes.get(event.name, ""), event.start_ns / 1e9, event.duration_ns / 1e9)
        for plane in data.planes
        for line in plane.lines
        for event in line.events
        if "hlo_op" in dict(event.stats) and not event.name.startswith(_CONTAINERS)
    ]
    return sorted(operations, key=lambda operation: operation.start)


def stage(operation: Operation) -> str:
    for scope, name in (
        ("/encoder/", "Encoder"),
        ("/attend/", "Attention"),
        ("/decoder/", "Recurrent step and readout"),
        ("/output/", "Output layer"),
    ):
        if scope in operation.scope:
            return name
    return "Search and the rest"


def step_seconds(operations: list[Operation]) -> list[float]:
    """Each step ends with its one call of the output kernel."""
    ends = [o.start + o.seconds for o in operations if o.scope.endswith("/output/ffi_call")]
    encoded = max(o.start + o.seconds for o in operations if stage(o) == "Encoder")
    return [end - start for start, end in zip([encoded, *ends], ends, strict=False)]
