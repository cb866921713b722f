#!/usr/bin/env python3
"""Time `free-surface` for each cell and step, and print medians as Markdown.

The time is that of the whole time loop: the level set, building the trees, the flow and the measurements. Cells are
all leaves of the tree, those in the air too. Use a quiet machine.
"""

import json
import tempfile
from pathlib import Path
from statistics import median

from timing import Case, common_options, json_output, print_header, print_row, timed_run

DROP = "sqrt(x^2 + y^2 + z^2) - 1 - 0.3*(1.5*z^2/(x^2 + y^2 + z^2 + 1e-12) - 0.5)"


def drop(cells: int, steps: int, viscosity: float = 0) -> Case:
    """The paper's whole drop, set moving so that the tree has to follow it."""
    step = f"sqrt((10/3/{cells})^3/(2*pi))"
    return {
        "kind": "free-surface",
        "grid": {"size": ["10/3"] * 3, "origin": ["-5/3"] * 3, "cells": [cells] * 3, "coarsest": "10/3/16"},
        "liquid": [{"type": "level_set", "formula": DROP}],
        "fluid": {"viscosity": viscosity, "surface_tension": 1},
        "initial": {"velocity": ["x", "y", "-2*z"]},
        "time": {"end": f"{steps}*{step}", "step": step},
    }


def dam_break(cells: int) -> Case:
    """Water runs into a block."""
    return {
        "kind": "free-surface",
        "grid": {"size": [3, 1, 1], "cells": [3 * cells, cells, cells]},
        "liquid": [{"type": "box", "from": [0, 0, 0], "to": [1.2, 1, 0.55]}],
        "obstacle": [{"type": "box", "from": [2.2, 0.3, 0], "to": [2.4, 0.7, 0.16]}],
        "fluid": {"viscosity": 1e-6, "density": 1000},
        "gravity": [0, 0, -9.81],
        "time": {"end": 0.5},
    }


WORK = {
    "drop, l/64": drop(64, 20),
    "drop, l/128": drop(128, 20),
    "drop, l/256": drop(256, 10),
    "dam break, 96 x 32 x 32": dam_break(32),
    "drop, l/64, implicit": drop(64, 20, viscosity=0.037),
}


def main() -> None:
    arguments = common_options(__doc__).parse_args()
    print_header("work", "cells", "steps", "trees", "µs a cell and step", "on one thread", "MiB", "estimate over peak")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "case.json")
        for name, case in WORK.items():
            path.write_text(json.dumps(case))
            threads = [arguments.cores] * arguments.rounds + [1]
            results = [timed_run(arguments.binary, count, path)[1] for count in threads]
            *costs, alone = (1e6 * run["summary"]["solve_seconds"] / run["summary"]["cell_steps"] for run in results)
            counts = (str(results[0]["summary"][key]) for key in ("cells_max", "steps", "trees"))
            peak = results[0]["provenance"]["peak_memory_bytes"]
            estimate = json_output(arguments.binary, "check", path, "--json")["estimate"]["memory_bytes"]
            print_row(name, *counts, f"{median(costs):.2f}", f"{alone:.2f}", str(peak >> 20), f"{estimate / peak:.2f}")


if __name__ == "__main__":
    main()
