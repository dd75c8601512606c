"""Time and memory against the size of the input, and the cores that --cpu-threads really takes.

python -m benchmarks.scaling
"""

import argparse
import itertools
import os
import tempfile
from pathlib import Path

from benchmarks.common import Data, machine, run_process, table, tool


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    Data.add_arguments(parser)
    args = parser.parse_args()
    corpus = Data(args.model, args.corpus).lines("train.en")
    cores = len(os.sched_getaffinity(0))

    rows = []
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        for count, threads in ((5000, cores), (50_000, cores), (5000, 1)):
            command = [tool("jaxnmt"), "decode", "-c", args.model / "decoder.yml", "--quiet"]
            command += ["-b", 1, "--cpu-threads", threads]
            run_process(command, corpus[-3000:], scratch, scratch)
            lines = list(itertools.islice(itertools.cycle(corpus), count))
            run = run_process(command, lines, scratch, scratch)
            figures = f"{run.seconds:.1f}", f"{run.cpu_seconds / run.seconds:.2f}"
            rows.append([f"{count:,}", threads, *figures, f"{run.megabytes:.0f}"])
    print(f"{machine()}; beam 1.\n")
    print(table(["Lines", "--cpu-threads", "Seconds", "Cores busy", "Peak MB"], rows))


if __name__ == "__main__":
    main()
