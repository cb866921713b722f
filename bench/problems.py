"""The peers' problems as cases."""

from pathlib import Path

import numpy as np
from scipy.io import mmread, mmwrite
from scipy.sparse import csr_array
from timing import Bench, Case, json_output


def dimensions(problem: str) -> int:
    return 2 if problem.endswith("2d") else 3


def label(problem: str, size: int) -> str:
    return f"{problem} {size}{'²' if dimensions(problem) == 2 else '³'}"


def tolerance(problem: str) -> float:
    """The rounding level of jump3d is above 1e-8."""
    return 1e-6 if problem == "jump3d" else 1e-8


def matrix_file(bench: Bench, problem: str, size: int) -> Path:
    """The peer writes it, so that both sides have the very same numbers."""
    path = bench.folder / f"{problem}-{size}.mtx"
    if not path.exists():
        json_output(bench.peers / "linear.py", problem, "-n", size, "--write-mtx", path.with_suffix(".part"))
        path.with_suffix(".part").rename(path)
    return path


def renumbered_file(bench: Bench, problem: str, size: int) -> Path:
    path = bench.folder / f"{problem}-{size}-renumbered.mtx"
    if not path.exists():
        matrix = csr_array(mmread(matrix_file(bench, problem, size)))
        order = np.random.default_rng(1).permutation(matrix.shape[0])
        with path.with_suffix(".part").open("wb") as file:
            mmwrite(file, matrix[order][:, order], symmetry="general" if problem == "convdiff3d" else "symmetric")
        path.with_suffix(".part").rename(path)
    return path


def amg(problem: str, source: Path | int) -> Case:
    generator = "poisson" if problem.startswith("poisson") else problem
    generated = {"generator": generator, "size": [source] * dimensions(problem)}
    matrix = {"file": source.name} if isinstance(source, Path) else generated
    return {"kind": "linear", "matrix": matrix, "solver": {"tolerance": tolerance(problem), "preconditioner": "amg"}}


def poisson(problem: str, size: int) -> Case:
    """One more cell than unknowns along each axis gives the peer's very matrix, times a constant."""
    block = [f"floor(8*min(max(round({size + 1}*{axis}) - 1, 0), {size - 1})/{size})" for axis in "xyz"]
    diffusions = {"aniso3d": [1, 1, 1e-3], "jump3d": f"if(mod({' + '.join(block)}, 2) == 1, 1e6, 1)"}
    return {
        "kind": "poisson",
        "grid": {"cells": [size + 1] * dimensions(problem)},
        "unknowns": "vertices",
        "equation": {"source": 1, "diffusion": diffusions.get(problem, 1)},
        "solver": {"tolerance": tolerance(problem)},
    }


def convection(cells: int, method: str) -> Case:
    """A gentle flow without walls, so that the decoupled iteration needs few passes."""
    ends = {"x_min": {"type": "slip", "temperature": 1}, "x_max": {"type": "slip", "temperature": 0}}
    return {
        "kind": "convection",
        "grid": {"cells": [cells, cells]},
        "fluid": {"rayleigh": 100, "prandtl": 1, "marangoni": 10},
        "boundary": ends | {"y_min": "slip", "y_max": "free_surface"},
        "scheme": {"degree": 6, "method": method, "stability": "skip", "estimate_error": False},
    }


def cavity(problem: str, size: int, steps: int | None) -> Case:
    """To the time that icoFoam reaches in `steps` steps, or to the steady state."""
    lid = {"y_max": {"velocity": [1] + [0] * (dimensions(problem) - 1)}}
    case = {"kind": "flow", "grid": {"cells": [size] * dimensions(problem)}, "fluid": {"viscosity": 1e-3}}
    return case | {"boundary": lid} | ({"steady": {}} if steps is None else {"time": {"end": steps * 0.5 / size}})
