#!/usr/bin/env python3
"""Time a step of `blood-flow` on moving meshes of growing size, and print medians as Markdown.

The time is that of the whole time loop: the motion, the geometry, the preconditioner, the solve and the measurements.
Use a quiet machine.
"""

from statistics import median

from timing import common_options, json_output, print_header, print_row, timed_run

# The first 0.3 s of a beat, from rest, where a step takes the most iterations.
BEAT = ["blood-flow/ventricle", "adapt=null", "first_step=null", "time.end=0.3"]
WORK = {
    **{f"ventricle, n = {n}": [*BEAT, f"mesh.cells=[{n}]"] for n in (8, 12, 16)},
    **{
        f"Ethier-Steinman, {n}³": ["blood-flow/moving-box", f"mesh.cells=[{n}, {n}, {n}]", "time.step=0.01"]
        for n in (12, 19, 30)
    },
    "drifting clot": ["blood-flow/drifting-clot", "time.end=2.5", "statistics=null"],
    "growing clot": ["blood-flow/growing-clot", "time={end=2.5, step=0.125}", "adapt=null"],
}


def main() -> None:
    arguments = common_options(__doc__).parse_args()
    print_header("work", "cells", "s a step", "µs a cell and step", "iterations a step", "MiB", "estimate over peak")
    for name, (example, *settings) in WORK.items():
        keys = [word for key in ["sweep=null", "expect=[]", "output={}", *settings] for word in ("--set", key)]
        results = [timed_run(arguments.binary, arguments.cores, example, *keys)[1] for _ in range(arguments.rounds)]
        summary, peak = results[0]["summary"], results[0]["provenance"]["peak_memory_bytes"]
        seconds = median(result["summary"]["solve_seconds"] for result in results) / summary["steps"]
        estimate = json_output(arguments.binary, "check", example, *keys, "--json")["estimate"]["memory_bytes"]
        costs = f"{seconds:.2f}", f"{1e6 * seconds / summary['cells']:.0f}"
        iterations = f"{summary['linear_iterations'] / summary['steps']:.0f}"
        print_row(name, str(summary["cells"]), *costs, iterations, str(peak >> 20), f"{estimate / peak:.2f}")


if __name__ == "__main__":
    main()
