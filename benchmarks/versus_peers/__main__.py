"""jaxnmt beside Bergamot and CTranslate2: whole processes in turn.

    python -m benchmarks.versus_peers [ROW ...]

docs/performance.md says what each row needs.
"""

from pathlib import Path

from benchmarks.common import Data, choosing_parser, cores, machine, table, table_row
from benchmarks.processes import Run, add_race_arguments, race
from benchmarks.versus_peers.peers import Peers
from benchmarks.versus_peers.rows import ROWS, Row, Rows


def main() -> None:
    parser = choosing_parser(__doc__, "row", ROWS)
    parser.add_argument("--firefox", type=Path, default=Path("../shared/firefox-enpt"))
    parser.add_argument("--opus", type=Path, default=Path("../shared/opus-sized"))
    parser.add_argument("--html", type=Path, default=Path("../shared/html"))
    parser.add_argument("--t5", type=Path, default=Path("../shared/t5-small"))
    Peers.add_arguments(parser)
    add_race_arguments(parser)
    args = parser.parse_args()
    data = Data(args.model, args.corpus)
    rows = Rows(Peers.named_in(args), data, args.firefox, args.opus, args.html, args.t5, args.lines)
    chosen = [ROWS[name](rows) for name in args.names]  # so that a missing file is found now

    print(f"{machine()}; medians of {args.repeats}. Pairs are theirs / ours.\n")
    header = ["Work", "Against", "Lines", "Seconds", "Speed-up", "Peak MB", "Translations"]
    print(table(header), flush=True)
    counted = []
    for row in chosen:
        theirs, ours = race([row.theirs, row.ours], args.repeats, args.work)
        print(table_row(_cells(row, theirs, ours)), flush=True)
        counted += [(row, ours)] if row.options else []
    if counted:
        _print_multiply_rates(counted)


def _cells(row: Row, theirs: Run, ours: Run) -> list[str]:
    words = [sum(len(line.split()) for line in side.lines) for side in (row.theirs, row.ours)]
    return [
        row.title,
        row.against,
        f"{len(row.ours.lines):,}",
        f"{theirs.seconds:.2f} / {ours.seconds:.2f}",
        f"{(words[1] / ours.seconds) / (words[0] / theirs.seconds):.2f}x",
        f"{theirs.megabytes:,.0f} / {ours.megabytes:,.0f}",
        row.quality(theirs.lines, ours.lines),
    ]


def _print_multiply_rates(counted: list[tuple[Row, Run]]) -> None:
    from benchmarks import multiply_rate  # it imports JAX, so only once the races are over

    peak = multiply_rate.measure_peak()
    print(f"\n{peak}\n")
    print(table(["Work", "Billions in float32", "In int16", "In int8", "Share of the peak"]))
    for row, run in counted:
        work = multiply_rate.count(row.options or {}, row.ours.lines, run.lines)
        share = peak.seconds_for(work) / (run.seconds * cores())
        cells = [row.title, *(f"{count / 1e9:,.0f}" for count in work), f"{share:.0%}"]
        print(table_row(cells), flush=True)


if __name__ == "__main__":
    main()
