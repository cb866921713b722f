#!/usr/bin/env python3
"""Time `mesh-flow` on Schäfer and Turek's cylinders, in 2D beside FreeFEM, and print medians as Markdown.

MESHES holds schaefer_turek_2d_medium.msh, schaefer_turek_3d_coarse.msh and schaefer_turek_3d_medium.msh.gz, which Gmsh
makes from examples/mesh-flow/cylinder-*.geo with h = 0.02, 0.1 and 0.05. Times are those of the whole process.
It needs Debian's freefem++. Use a quiet machine.
"""

import tempfile
from pathlib import Path
from statistics import median
from typing import Any

from timing import common_options, print_header, print_row, timed, timed_run

LINE, TRIANGLE = 1, 2


def for_freefem(gmsh: str) -> str:
    """A 2D mesh of Gmsh's text format 4.1, whose nodes are numbered in order, in FreeFEM's own format."""

    def section(name: str) -> list[list[str]]:
        return [line.split() for line in gmsh.split(f"${name}\n")[1].split("$End")[0].splitlines()]

    entities, nodes, elements = section("Entities"), section("Nodes"), section("Elements")
    points, curves = (int(count) for count in entities[0][:2])
    groups = {row[0]: row[8] for row in entities[1 + points : 1 + points + curves]}
    rows: dict[int, list[str]] = {LINE: [], TRIANGLE: []}
    start = 1
    while start < len(elements):
        _, entity, kind, count = elements[start]
        label = groups[entity] if int(kind) == LINE else "0"
        rows[int(kind)] += [" ".join([*row[1:], label]) for row in elements[start + 1 : start + 1 + int(count)]]
        start += 1 + int(count)
    places = [f"{row[0]} {row[1]} 0" for row in nodes if len(row) == 3]
    counts = f"{len(places)} {len(rows[TRIANGLE])} {len(rows[LINE])}"
    return "\n".join([counts, *places, *rows[TRIANGLE], *rows[LINE], ""])


def main() -> None:
    parser = common_options(__doc__)
    parser.add_argument("meshes", type=Path)
    arguments = parser.parse_args()

    def ours(example: str, mesh: str, threads: int) -> tuple[float, Any]:
        keys = ("--set", f"mesh.file={arguments.meshes / mesh}", "--set", "expect=[]")
        return timed_run(arguments.binary, threads, f"mesh-flow/{example}", *keys)

    flat = "schaefer_turek_2d_medium.msh"
    work = {
        "2D medium, one thread": ("cylinder-2d", flat, 1),
        "2D medium": ("cylinder-2d", flat, arguments.cores),
        "3D coarse": ("cylinder-3d", "schaefer_turek_3d_coarse.msh", arguments.cores),
        "3D medium": ("cylinder-3d", "schaefer_turek_3d_medium.msh.gz", arguments.cores),
    }
    with tempfile.NamedTemporaryFile("w", suffix=".msh") as converted:
        converted.write(for_freefem((arguments.meshes / flat).read_text()))
        converted.flush()
        peer = ("FreeFem++-nw", "-v", 0, Path(__file__).with_name("cylinder.edp"), converted.name)
        rounds = [[timed(*peer), *(ours(*job) for job in work.values())] for _ in range(arguments.rounds)]

    of_peer, *sides = zip(*rounds, strict=True)
    print_header("work", "unknowns", "s", "µs for each unknown", "peak memory, MiB", "drag coefficient")
    drag = of_peer[0][1]["drag_coefficient"]
    print_row("2D medium, FreeFEM", "", f"{median(run[0] for run in of_peer):.2f}", "", "", f"{drag:.6f}")
    for name, runs in zip(work, sides, strict=True):
        seconds, result = median(run[0] for run in runs), runs[0][1]
        unknowns, drag = result["summary"]["unknowns"], result["summary"]["drag_coefficient"]
        megabytes = result["provenance"]["peak_memory_bytes"] >> 20
        print_row(
            name, str(unknowns), f"{seconds:.2f}", f"{1e6 * seconds / unknowns:.0f}", str(megabytes), f"{drag:.6f}"
        )


if __name__ == "__main__":
    main()
