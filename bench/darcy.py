#!/usr/bin/env python3
"""Time the pressure equation of the whole SPE10 model 2 as a `darcy` case, and print medians as Markdown.

DATA holds permx_60x220x85.f32 and kz_ratio_60x220x85.bits (Christie and Blunt 2001). An injector in the middle feeds
four producers in the corners. The wall time is that of the whole process, with its mesh and its results. Use a quiet
machine.
"""

import json
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
from timing import Case, common_options, json_output, print_header, print_row, timed_run

CELLS = [60, 220, 85]
FEET = [1200, 2200, 170]
# With it, millidarcies, feet, centipoise and psi give barrels a day.
DARCY_CONSTANT = 0.001127116
PRODUCERS = [[10, 5], [1190, 5], [10, 2195], [1190, 2195]]


def save_permeability(data: Path, path: Path) -> None:
    across = np.fromfile(data / "permx_60x220x85.f32", dtype="<f4")
    is_channel = np.unpackbits(np.fromfile(data / "kz_ratio_60x220x85.bits", dtype=np.uint8), bitorder="little")
    upward = across * np.where(is_channel[: across.size], 0.3, 1e-4)
    np.save(path, np.stack([across, across, upward], axis=-1).reshape(*CELLS[::-1], 3))


def five_spot(well_model: str) -> Case:
    injector = {"name": "injector", "at": [610, 1105], "rate": 5000}
    producers = [{"name": f"producer{n}", "at": place, "pressure": 4000} for n, place in enumerate(PRODUCERS, 1)]
    return {
        "kind": "darcy",
        "mesh": {"generator": "box", "cells": CELLS, "size": FEET},
        "permeability": {"file": "permeability.npy", "scale": DARCY_CONSTANT},
        "well": [{**well, "radius": 0.5, "correction_radius": 100} for well in [injector, *producers]],
        "well_model": well_model,
        "solver": {"tolerance": 1e-8},
    }


def main() -> None:
    parser = common_options(__doc__)
    parser.add_argument("data", type=Path)
    arguments = parser.parse_args()

    print_header("wells", "iterations", "setup, s", "solve, s", "wall, s", "peak memory, MiB", "estimate over peak")
    with tempfile.TemporaryDirectory() as folder:
        save_permeability(arguments.data, Path(folder, "permeability.npy"))
        for well_model in ("peaceman", "corrected"):
            case = Path(folder, f"{well_model}.json")
            case.write_text(json.dumps(five_spot(well_model)))
            walls, results = zip(
                *(timed_run(arguments.binary, arguments.cores, case) for _ in range(arguments.rounds)), strict=True
            )
            stages = ([result["summary"][key] for result in results] for key in ("setup_seconds", "solve_seconds"))
            seconds = (f"{median(times):.2f}" for times in (*stages, walls))
            iterations, peak = results[0]["summary"]["iterations"], results[0]["provenance"]["peak_memory_bytes"]
            estimate = json_output(arguments.binary, "check", case, "--json")["estimate"]["memory_bytes"]
            print_row(well_model, str(iterations), *seconds, str(peak >> 20), f"{estimate / peak:.2f}")


if __name__ == "__main__":
    main()
