"""Residua against itself: more threads, more unknowns, and the way through the server."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from statistics import median

import problems
from load import serving
from timing import Bench, Case, print_header, print_row

LARGE = {
    "amg, poisson3d 128³": problems.amg("poisson3d", 128),
    "amg, poisson2d 1024²": problems.amg("poisson2d", 1024),
    "amg, convdiff3d 64³": problems.amg("convdiff3d", 64),
    "poisson, 128³": problems.poisson("poisson3d", 128),
    "poisson, jump3d 128³": problems.poisson("jump3d", 128),
    "flow, cavity 64³": problems.cavity("3d", 64, 40),
    "convection, decoupled, 32² of degree 6": problems.convection(32, "decoupled"),
    "convection, newton, 32² of degree 6": problems.convection(32, "newton"),
}
# With the sizes that give 10^6 and 10^7 unknowns.
GROWING: dict[str, tuple[Callable[[int], Case], tuple[int, int]]] = {
    "amg, poisson3d": (partial(problems.amg, "poisson3d"), (100, 216)),
    "amg, poisson2d": (partial(problems.amg, "poisson2d"), (1000, 3163)),
    "poisson, 3d": (partial(problems.poisson, "poisson3d"), (100, 216)),
    "poisson, 2d": (partial(problems.poisson, "poisson2d"), (1000, 3163)),
}


def threads(bench: Bench) -> None:
    print_header("work", f"{bench.cores} threads against one", "peak memory, MiB", "estimate over peak")
    for name, case in LARGE.items():
        rounds = [(bench.ours(case, 1), bench.ours(case)) for _ in range(bench.rounds)]
        peak = max(several.megabytes or 0 for _, several in rounds)
        gain = median(one.seconds / several.seconds for one, several in rounds)
        print_row(name, f"{gain:.2f}", f"{peak:.0f}", f"{bench.estimated_megabytes(case) / peak:.2f}")
    triad = [[bench.triad(count) for count in (1, bench.cores)] for _ in range(bench.rounds)]
    print_row("the triad", f"{median(several / one for one, several in triad):.2f}", "", "")


def size(bench: Bench) -> None:
    print_header("from 10⁶ to 10⁷ unknowns", "iterations", "time for each", "memory for each", "estimate over peak")
    for name, (case, sizes) in GROWING.items():
        growth = (sizes[1] / sizes[0]) ** problems.dimensions(name)
        rounds = [[bench.ours(case(count)) for count in sizes] for _ in range(bench.rounds)]
        small, large = (max(run.megabytes or 0 for run in side) for side in zip(*rounds, strict=True))
        print_row(
            name,
            " to ".join(str(run.count) for run in rounds[0]),
            f"{median(second.seconds / first.seconds for first, second in rounds) / growth:.2f}",
            f"{large / small / growth:.2f}",
            f"{bench.estimated_megabytes(case(sizes[1])) / large:.2f}",
        )


def server(bench: Bench) -> None:
    print_header("work", "`residua run`, s", "from POST to the final state, s", "ratio")
    cases = {"amg, poisson3d 160³": problems.amg("poisson3d", 160), "flow, cavity 64³": problems.cavity("3d", 64, 400)}
    with tempfile.TemporaryDirectory() as data, serving(bench.binary, data, "") as running:
        for name, case in cases.items():
            rounds = []
            for _ in range(2 * bench.rounds + 1):
                start = time.perf_counter()
                bench.result(case)
                between = time.perf_counter()
                running.run_job(case | {"resources": {"threads": bench.cores}})
                rounds.append((between - start, time.perf_counter() - between))
            medians = (f"{median(side):.2f}" for side in zip(*rounds, strict=True))
            print_row(name, *medians, f"{median(served / direct for direct, served in rounds):.3f}")
