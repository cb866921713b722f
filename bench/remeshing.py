#!/usr/bin/env python3
"""Time one remeshing of `diffusion/layer` to several sizes, and print medians as Markdown.

Each starts from an adapted mesh with half the cells, or from 3072 uniform cells. Its time covers the metric, the
remeshing and the transfer of the solution. Use a quiet machine.
"""

import tempfile
from pathlib import Path
from statistics import median
from typing import Any

from timing import common_options, json_output, print_header, print_row

EXAMPLE = "diffusion/layer"
SIZES = [25_000, 50_000, 100_000, 200_000, 400_000, 800_000]


def main() -> None:
    parser = common_options(__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES, help="each twice the one before")
    arguments = parser.parse_args()

    def case(cells: int, loops: int, mesh: Path | None) -> list[str]:
        keys = ["expect=[]", f"adapt.cells={cells}", f"adapt.loops={loops}"]
        keys += [f"mesh={{file='{mesh}'}}"] if mesh else []
        return [EXAMPLE, *(f"--set={key}" for key in keys)]

    def run(keys: list[str], out: Path, cores: int) -> Any:
        return json_output(arguments.binary, "run", *keys, "--out", out, "--threads", cores, "--json")

    print_header("start", "cells", "worst Q", "s", "µs a cell", "s on 1 core", "peak memory, MiB", "estimate over peak")
    with tempfile.TemporaryDirectory() as scratch:
        last = Path(scratch, "first")
        run(case(arguments.sizes[0] // 2, 6, None), last, arguments.cores)
        for cells in arguments.sizes:
            for start, mesh in (("uniform", None), ("adapted", last / "mesh.msh")):
                keys, out = case(cells, 1, mesh), Path(scratch, f"{start}-{cells}")
                serial = run(keys, out / "serial", 1)["summary"]["remesh_seconds"]
                runs = [run(keys, out / str(number), arguments.cores) for number in range(arguments.rounds)]
                summary, peak = runs[0]["summary"], runs[0]["provenance"]["peak_memory_bytes"]
                seconds = median(result["summary"]["remesh_seconds"] for result in runs)
                estimate = json_output(arguments.binary, "check", *keys, "--json")["estimate"]["memory_bytes"]
                times = (f"{seconds:.2f}", f"{1e6 * seconds / summary['cells']:.1f}", f"{serial:.2f}")
                quality = f"{summary['worst_quality']:.2f}"
                print_row(start, str(summary["cells"]), quality, *times, str(peak >> 20), f"{estimate / peak:.2f}")
            last = out / "serial"


if __name__ == "__main__":
    main()
