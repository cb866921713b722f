#!/usr/bin/env python3
"""Time Residua and its peers back to back on the same problems, and print the median ratios as Markdown.

The peers are two scripts, each of which prints one JSON line:
  linear.py PROBLEM -n N --solver NAME --ranks R --rtol TOL
      solves A x = 1 from x = 0 with hypre, and gives `total_s`, `iterations`, `peak_rss_mb` and `converged`;
  cavity-openfoam.sh 2d|3d|steady RANKS N STEPS
      runs the cavity at Re = 1000 with icoFoam (steps of 0.5 / N) or simpleFoam, and gives `total_s` and `steps`.
Both sides count setup and solve, and neither counts building a matrix or writing results. Use a quiet machine.
"""

import argparse
import json
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any


@dataclass(frozen=True)
class Timing:
    seconds: float
    count: int
    megabytes: float | None


@dataclass(frozen=True)
class Race:
    name: str
    case: dict[str, Any]
    peer: str
    # The peer's command, in which {cores} stands for their number.
    command: str


def hypre(name: str, problem: str, size: int, solver: str, case: dict[str, Any], tolerance: float = 1e-8) -> Race:
    command = f"linear.py {problem} -n {size} --solver {solver} --ranks {{cores}} --rtol {tolerance} --repeat 1"
    return Race(name, case, "PFMG" if solver == "pfmg" else "BoomerAMG", command)


def amg(problem: str, size: list[int], tolerance: float = 1e-8, solver: str = "boomer-agg") -> Race:
    matrix = {"generator": "poisson" if problem.startswith("poisson") else problem, "size": size}
    case = {"kind": "linear", "matrix": matrix, "solver": {"tolerance": tolerance, "preconditioner": "amg"}}
    return hypre(f"amg, {problem} {shape(size)}", problem, size[0], solver, case, tolerance)


def multigrid(size: list[int]) -> Race:
    # One more cell than unknowns along each axis gives the peer's very matrix.
    grid = {"cells": [count + 1 for count in size]}
    case = {"kind": "poisson", "grid": grid, "unknowns": "vertices", "equation": {"source": 1}}
    return hypre(f"poisson, {shape(size)}", f"poisson{len(size)}d", size[0], "pfmg", case)


def cavity(size: list[int], steps: int | None) -> Race:
    lid = {"y_max": {"velocity": [1] + [0] * (len(size) - 1)}}
    case = {"kind": "flow", "grid": {"cells": size}, "fluid": {"viscosity": 1e-3}, "boundary": lid}
    if steps is None:
        command = f"cavity-openfoam.sh steady {{cores}} {size[0]}"
        return Race(f"flow, steady cavity {shape(size)}", case | {"steady": {}}, "simpleFoam", command)
    command = f"cavity-openfoam.sh {len(size)}d {{cores}} {size[0]} {steps}"
    return Race(f"flow, cavity {shape(size)}", case | {"time": {"end": steps * 0.5 / size[0]}}, "icoFoam", command)


def shape(size: list[int]) -> str:
    return f"{size[0]}{'²' if len(size) == 2 else '³'}"


RACES = (
    amg("poisson3d", [128] * 3),
    amg("poisson2d", [1024] * 2),
    amg("aniso3d", [128] * 3),
    amg("jump3d", [128] * 3, tolerance=1e-6),
    amg("convdiff3d", [64] * 3, solver="boomer-agg-pmis"),
    multigrid([128] * 3),
    multigrid([1024] * 2),
    cavity([128] * 2, steps=500),
    cavity([64] * 3, steps=40),
    cavity([128] * 2, steps=None),
)


def json_output(*command: object) -> Any:
    return json.loads(subprocess.run([str(word) for word in command], check=True, capture_output=True).stdout)


def time_residua(binary: Path, race: Race, cores: int) -> Timing:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "case.json")
        path.write_text(json.dumps(race.case))
        result = json_output(binary, "run", path, "--out", folder, "--threads", cores, "--json")
    summary = result["summary"]
    count = summary.get("steps", summary.get("iterations"))
    megabytes = result["provenance"]["peak_memory_bytes"] / 2**20
    return Timing(summary["setup_seconds"] + summary["solve_seconds"], count, megabytes)


def time_peer(peers: Path, race: Race, cores: int) -> Timing:
    script, *options = race.command.format(cores=cores).split()
    result = json_output(peers / script, *options)
    if not result.get("converged", True):
        raise SystemExit(f"the peer did not converge on {race.name}: {result}")
    return Timing(result["total_s"], result.get("iterations", result.get("steps")), result.get("peak_rss_mb"))


def table_row(race: Race, rounds: list[tuple[Timing, Timing]]) -> str:
    shares = [ours.megabytes / peer.megabytes for ours, peer in rounds if ours.megabytes and peer.megabytes]
    cells = (
        race.name,
        f"{median(ours.seconds for ours, _ in rounds):.2f} ({rounds[0][0].count})",
        race.peer,
        f"{median(peer.seconds for _, peer in rounds):.2f} ({rounds[0][1].count})",
        f"{median(peer.seconds / ours.seconds for ours, peer in rounds):.1f}",
        f"{median(shares):.2f}" if shares else "",
    )
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("peers", type=Path, help="the folder of the peers' scripts")
    parser.add_argument("--binary", type=Path, default=Path("target/release/residua"))
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", default="", help="run the races whose names contain this")
    arguments = parser.parse_args()

    print("| work | Residua, s (iterations or steps) | peer | peer, s | times faster | share of its memory |")
    print("|---|---|---|---|---|---|")
    for race in (race for race in RACES if arguments.only in race.name):
        rounds = [
            (time_residua(arguments.binary, race, arguments.cores), time_peer(arguments.peers, race, arguments.cores))
            for _ in range(arguments.rounds)
        ]
        print(table_row(race, rounds), flush=True)


if __name__ == "__main__":
    main()
