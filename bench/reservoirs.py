#!/usr/bin/env python3
"""Time `reservoir` beside OPM Flow on SPE9 and on layer 85 of SPE10, and print medians as Markdown.

DATA holds spe9/ and spe10model2/ with their decks. Each of Flow's settings is tried once, and the fastest then takes
turns with Residua. Times are those of the whole process, and both write their summary. It needs Debian's
libopm-simulators-bin and mpirun. Use a quiet machine.
"""

import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

from timing import common_options, json_output, print_header, print_row, timed_run

# Flow reads the blocks of SPE9.DATA as a staircase, which is another reservoir. Both read its corner points alike.
DECKS = {"SPE9": "spe9/SPE9_CP.DATA", "SPE10, layer 85": "spe10model2/SPE10_LAYER85.DATA"}
SOLVERS = [
    ["--linear-solver=ilu0"],
    ["--linear-solver=cpr_quasiimpes"],
    ["--linear-solver=cpr_trueimpes"],
    ["--linear-solver=cprw"],
    ["--linear-solver=cpr_quasiimpes", "--cpr-reuse-setup=1", "--matrix-add-well-contributions=true"],
]


def without_restarts(deck: Path, folder: Path) -> Path:
    """A copy that does not make Flow write all its fields at every report."""
    copy = Path(shutil.copytree(deck.parent, folder / "deck", copy_function=shutil.copyfile), deck.name)
    copy.write_bytes(re.sub(rb"(?m)^RPTRST[^/]*/", b"", deck.read_bytes()))
    return copy


def flow(deck: Path, ranks: int, threads: int, options: list[str]) -> tuple[float, str]:
    """The seconds, which are infinite after a failure, and the Newton and the linear iterations."""
    launcher = ["mpirun", "--allow-run-as-root", "--oversubscribe", "-n", str(ranks)] if ranks > 1 else []
    with tempfile.TemporaryDirectory() as out:
        command = [*launcher, "flow", str(deck), f"--output-dir={out}", f"--threads-per-process={threads}", *options]
        started = time.perf_counter()
        ended = subprocess.run(command, check=False, capture_output=True, text=True)
        seconds = time.perf_counter() - started
    counts = re.findall(r"Overall (?:Newton|Linear) Iterations: *(\d+)", ended.stdout)
    return seconds if ended.returncode == 0 else float("inf"), " / ".join(counts)


def main() -> None:
    parser = common_options(__doc__)
    parser.add_argument("data", type=Path)
    arguments = parser.parse_args()

    def ours(deck: Path, threads: int) -> tuple[float, Any]:
        return timed_run(arguments.binary, threads, deck)

    def race(name: str, deck: Path) -> None:
        # Ranks are tried with every solver, and threads with the best of those.
        by_ranks = [(arguments.cores, 1, options) for options in SOLVERS]
        trials = [(flow(deck, *setting)[0], setting) for setting in by_ranks]
        by_threads = (1, arguments.cores, min(trials)[1][2])
        trials.append((flow(deck, *by_threads)[0], by_threads))
        ranks, threads, options = best = min(trials)[1]
        rounds = [(flow(deck, *best), ours(deck, arguments.cores), ours(deck, 1)) for _ in range(arguments.rounds)]
        theirs, own, alone = (median(timings[side][0] for timings in rounds) for side in range(3))
        result = rounds[0][1][1]
        counts = f"{result['summary']['newton_iterations']} / {result['summary']['linear_iterations']}"
        peak = result["provenance"]["peak_memory_bytes"]
        estimate = json_output(arguments.binary, "check", deck, "--json")["estimate"]["memory_bytes"]
        setting = f"{ranks} x {threads}, `{' '.join(options)}`"
        seconds = (f"{value:.2f}" for value in (theirs, own, theirs / own, alone))
        print_row(name, setting, rounds[0][0][1], counts, *seconds, f"{estimate / peak:.2f}")

    print_header(
        "deck",
        "Flow's best ranks x threads and options",
        "its Newton / linear iterations",
        "ours",
        "Flow, s",
        "Residua, s",
        "ratio",
        "on one thread, s",
        "estimate over peak",
    )
    for name, deck in DECKS.items():
        with tempfile.TemporaryDirectory() as folder:
            race(name, without_restarts(arguments.data / deck, Path(folder)))


if __name__ == "__main__":
    main()
