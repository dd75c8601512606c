"""What makes two runs of `jaxnmt bulk` one job, so that the second may take the first's shards."""

import json
from pathlib import Path
from typing import Any

from jaxnmt.cli.printing import Alignments
from jaxnmt.config.merging import Settings
from jaxnmt.config.options import Options

# They say where the work is done. Every other option counts, but for those of batching.
_PLACEMENT = ("backend", "cpu_threads", "devices")


def deciding_options(settings: Settings, alignments: Alignments) -> dict[str, Any]:
    """All that may change the output, as it reads back from JSON.

    Files count by their content, which the workers digest, so their names are left out.
    """
    options = settings.options
    groups = [group for group in vars(options).values() if group is not options.batch]
    values = {name: value for group in (*groups, alignments) for name, value in vars(group).items()}
    values |= {
        "feature_names": settings.feature_names,
        "shortlist": options.model.shortlist and options.model.shortlist[1:4],  # not `verify`
        "seed": options.search.seed if options.search.output_sampling else 0,
    }
    kept = {name: _nameless(value) for name, value in values.items() if name not in _PLACEMENT}
    return json.loads(json.dumps(kept))


def difference(stored: dict[str, Any], current: dict[str, Any]) -> str | None:
    """The first thing that differs. A release that lacked an option ran as at its default."""
    stored = deciding_options(Settings(Options()), Alignments()) | stored
    return next(
        (k.replace("_", "-") for k, value in current.items() if stored.get(k) != value), None
    )


def _nameless(value: Any) -> Any:
    if isinstance(value, tuple):
        return [item for item in value if not isinstance(item, Path)]
    return None if isinstance(value, Path) else value
