"""Runs the paper's experiments, and writes their tables and figures into docs/experiments.md.

python -m benchmarks.paper [EXPERIMENT ...]
"""

import re
from pathlib import Path

from benchmarks.common import parse_choices
from benchmarks.paper.experiments import Experiments

NAMES = ("stages", "steps", "batching", "fusion", "precision", "utilisation")
PAGE = Path(__file__).parents[2] / "docs" / "experiments.md"


def main() -> None:
    names, data, repeats = parse_choices(__doc__, "experiment", NAMES)
    experiments = Experiments(data, PAGE.with_name("figures"), repeats)
    for name in names:
        result = getattr(experiments, name)()
        print(result, end="\n\n", flush=True)
        before, _, after = re.split(f"<!-- /?{name} -->", PAGE.read_text())
        PAGE.write_text(f"{before}<!-- {name} -->\n{result}\n<!-- /{name} -->{after}")


if __name__ == "__main__":
    main()
