#!/usr/bin/env python3
"""Time the examples of `fsi` and `shell`, and print medians as Markdown.

Times are those of the whole process, and each run must meet its example's expectations. Use a quiet machine.
"""

import tempfile
from pathlib import Path
from statistics import median
from typing import Any

from timing import common_options, json_output, print_header, print_row, timed

FINE = "mesh.cells=[20]"
AS_SHELL = 'expect=[{quantity="free_edge_length", value=23.75, relative=0.03}]'
# The example and its overrides. Those that take minutes run once.
QUICK = {
    "FSI1": ["fsi/turek-hron-fsi1"],
    "valve at 0.5 mm, membrane": ["shell/valve", FINE],
    "valve at 0.5 mm, shell": ["shell/valve", FINE, "theory=shell", AS_SHELL],
}
LONG = {"FSI2": ["fsi/turek-hron-fsi2"], "FSI3": ["fsi/turek-hron-fsi3"], "tube": ["fsi/pressure-wave"]}


def main() -> None:
    parser = common_options(__doc__)
    parser.add_argument("--out", type=Path, help="keep the results of each run in a folder here")
    arguments = parser.parse_args()

    def run(name: str, case: list[str]) -> tuple[float, Any]:
        with tempfile.TemporaryDirectory() as scratch:
            out = arguments.out / name if arguments.out else scratch
            return timed(arguments.binary, "run", *case, "--out", out, "--threads", arguments.cores, "--json")

    print_header("work", "unknowns", "steps", "s", "peak memory, MiB", "estimate over peak")
    for name, (example, *keys) in (QUICK | LONG).items():
        case = [example, *(f"--set={key}" for key in keys)]
        runs = [run(name, case) for _ in range(arguments.rounds if name in QUICK else 1)]
        summary, peak = runs[0][1]["summary"], runs[0][1]["provenance"]["peak_memory_bytes"]
        estimate = json_output(arguments.binary, "check", *case, "--json")["estimate"]["memory_bytes"]
        counts = (str(summary.get(key, "")) for key in ("unknowns", "steps"))
        print_row(name, *counts, f"{median(run[0] for run in runs):.1f}", str(peak >> 20), f"{estimate / peak:.2f}")


if __name__ == "__main__":
    main()
