"""Runs the paper's experiments, and writes their tables and figures into docs/experiments.md.

python -m benchmarks.paper [EXPERIMENT ...]
"""

import argparse
import re
from pathlib import Path

from benchmarks.common import Data
from benchmarks.paper.experiments import Experiments

NAMES = ("stages", "steps", "batching", "fusion", "precision", "utilisation")
PAGE = Path(__file__).parents[2] / "docs" / "experiments.md"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="EXPERIMENT", help=f"of {', '.join(NAMES)}")
    parser.add_argument("--repeats", type=int, default=3)
    Data.add_arguments(parser)
    args = parser.parse_args()
    if unknown := set(args.names) - set(NAMES):
        parser.error(f"no such experiment: {', '.join(unknown)}")

    experiments = Experiments(
        Data(args.model, args.corpus), PAGE.with_name("figures"), args.repeats
    )
    for name in args.names or NAMES:
        result = getattr(experiments, name)()
        print(result, end="\n\n", flush=True)
        before, _, after = re.split(f"<!-- /?{name} -->", PAGE.read_text())
        PAGE.write_text(f"{before}<!-- {name} -->\n{result}\n<!-- /{name} -->{after}")


if __name__ == "__main__":
    main()
