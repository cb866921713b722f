#!/usr/bin/env python3
"""Time Residua and a peer back to back on the same problems, and print the median ratios as Markdown.

The peer is a script `linear.py PROBLEM -n N --solver NAME --ranks R --rtol TOL` that solves A x = 1 from x = 0
with hypre and prints one JSON line with `total_s`, `iterations`, `peak_rss_mb` and `converged`.
Both sides count setup and solve, and neither counts building the matrix. Run it on a quiet machine.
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
class Problem:
    name: str
    generator: str
    size: tuple[int, ...]
    tolerance: float = 1e-8
    peer_solver: str = "boomer-agg"


@dataclass(frozen=True)
class Timing:
    seconds: float
    iterations: int
    megabytes: float


PROBLEMS = (
    Problem("poisson3d", "poisson", (128, 128, 128)),
    Problem("poisson2d", "poisson", (1024, 1024)),
    Problem("aniso3d", "aniso3d", (128, 128, 128)),
    Problem("jump3d", "jump3d", (128, 128, 128), tolerance=1e-6),
    Problem("convdiff3d", "convdiff3d", (64, 64, 64), peer_solver="boomer-agg-pmis"),
)


def json_output(*command: object) -> Any:
    return json.loads(subprocess.run([str(word) for word in command], check=True, capture_output=True).stdout)


def time_residua(binary: Path, problem: Problem, threads: int) -> Timing:
    case = {
        "kind": "linear",
        "matrix": {"generator": problem.generator, "size": problem.size},
        "solver": {"tolerance": problem.tolerance, "preconditioner": "amg"},
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "case.json")
        path.write_text(json.dumps(case))
        result = json_output(binary, "run", path, "--out", folder, "--threads", threads, "--json")
    summary = result["summary"]
    megabytes = result["provenance"]["peak_memory_bytes"] / 2**20
    return Timing(summary["setup_seconds"] + summary["solve_seconds"], summary["iterations"], megabytes)


def time_peer(peers: Path, problem: Problem, ranks: int) -> Timing:
    options = ("--solver", problem.peer_solver, "--ranks", ranks, "--rtol", problem.tolerance, "--repeat", 1)
    result = json_output(peers / "linear.py", problem.name, "-n", problem.size[0], *options)
    if not result["converged"]:
        raise SystemExit(f"the peer did not converge on {problem.name}: {result}")
    return Timing(result["total_s"], result["iterations"], result["peak_rss_mb"])


def table_row(problem: Problem, rounds: list[tuple[Timing, Timing]]) -> str:
    cells = (
        f"{problem.name} {' x '.join(map(str, problem.size))}",
        f"{median(ours.seconds for ours, _ in rounds):.2f} ({rounds[0][0].iterations})",
        f"{median(peer.seconds for _, peer in rounds):.2f} ({rounds[0][1].iterations})",
        f"{median(peer.seconds / ours.seconds for ours, peer in rounds):.2f}",
        f"{median(ours.megabytes / peer.megabytes for ours, peer in rounds):.2f}",
    )
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("peers", type=Path, help="the folder of the peer's linear.py")
    parser.add_argument("--binary", type=Path, default=Path("target/release/residua"))
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", choices=[problem.name for problem in PROBLEMS])
    arguments = parser.parse_args()

    print("| problem | Residua, s (iterations) | BoomerAMG, s (iterations) | times faster | share of its memory |")
    print("|---|---|---|---|---|")
    for problem in PROBLEMS:
        if arguments.only in (None, problem.name):
            rounds = [
                (
                    time_residua(arguments.binary, problem, arguments.cores),
                    time_peer(arguments.peers, problem, arguments.cores),
                )
                for _ in range(arguments.rounds)
            ]
            print(table_row(problem, rounds), flush=True)


if __name__ == "__main__":
    main()
