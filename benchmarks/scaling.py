"""Time and memory against the size of the input, and the cores that --cpu-threads really takes.

python -m benchmarks.scaling
"""

import argparse
import itertools

from benchmarks.common import Data, cores, machine, table, table_row
from benchmarks.processes import add_race_arguments, decoding, race


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    Data.add_arguments(parser)
    add_race_arguments(parser)
    args = parser.parse_args()
    corpus = Data(args.model, args.corpus).lines("train.en")

    print(f"{machine()}; beam 1.\n")
    print(table(["Lines", "--cpu-threads", "Seconds", "Cores busy", "Peak MB"]))
    for count, threads in ((5000, cores()), (50_000, cores()), (5000, 1)):
        options = {"config": args.model / "decoder.yml", "beam_size": 1, "cpu_threads": threads}
        lines = list(itertools.islice(itertools.cycle(corpus), count))[: args.lines]
        (run,) = race([decoding(options, lines)], 1, args.work)
        figures = f"{run.seconds:.1f}", f"{run.cpu_seconds / run.seconds:.2f}"
        print(table_row([f"{len(lines):,}", threads, *figures, f"{run.megabytes:.0f}"]), flush=True)


if __name__ == "__main__":
    main()
