"""Runs the paper's experiments, and writes their tables and figures into docs/experiments.md.

python -m benchmarks.paper [EXPERIMENT ...]
"""

import re
from pathlib import Path

from benchmarks.common import Data, choosing_parser
from benchmarks.paper.experiments import Experiments

NAMES = ("stages", "steps", "batching", "fusion", "precision", "waste")
PAGE = Path(__file__).parents[2] / "docs" / "experiments.md"


def main() -> None:
    args = choosing_parser(__doc__, "experiment", NAMES).parse_args()
    experiments = Experiments(
        Data(args.model, args.corpus), PAGE.with_name("figures"), args.repeats
    )
    for name in args.names:
        result = getattr(experiments, name)()
        print(result, end="\n\n", flush=True)
        before, _, after = re.split(f"<!-- /?{name} -->", PAGE.read_text())
        PAGE.write_text(f"{before}<!-- {name} -->\n{result}\n<!-- /{name} -->{after}")


if __name__ == "__main__":
    main()
