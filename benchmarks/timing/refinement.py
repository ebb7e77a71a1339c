"""The unknowns that a contact needs for an error of 0.1%, on uniform levels and on those that are refined locally."""

import math
from pathlib import Path
from typing import Any

from scipy.sparse.linalg import spsolve

import femspde as fs
from femspde.design.stage import design_of
from timing.report import Table

SIDES = {"hot": lambda x: x[0] + x[1] < 0.5, "cold": lambda x: x[0] + x[1] > 1.5}
CONDITIONS = {"hot": fs.Dirichlet(1), "cold": fs.Dirichlet(0), ...: fs.Neumann()}


def run(quick: bool, folder: Path | None) -> list[Table]:
    note = (
        "The conductance of a square with contacts around two opposite corners, which is 1. Each row is the first "
        "level within the error, without extrapolation."
    )
    error = 0.03 if quick else 0.001
    rows = [_first_within(error, degree, refinement) for degree in (1, 2) for refinement in ("uniform", "auto")]
    return [Table(f"Unknowns for an error of {100 * error:g}% at a contact", rows, note)]


def _first_within(wanted: float, degree: int, refinement: str) -> dict[str, Any]:
    problem = fs.Problem(fs.read_mesh("square", boundaries=SIDES), diffusivity=1, boundary=CONDITIONS, end_time=10)
    ladder = design_of(problem, fs.Integral(), fs.FiniteElements(degree), refinement=refinement).ladder
    level, error = -1, math.inf
    while error > wanted:
        level += 1
        space: Any = ladder.space(level)
        free, stiffness, values = ~space.pinned[0], space.stiffness[0], space.boundary_data(0, 0.0)[0]
        values[free] = spsolve(stiffness[free][:, free].tocsc(), -(stiffness @ values)[free], permc_spec="NATURAL")
        error = abs(values @ stiffness @ values - 1)
    return {"Degree": degree, "Refinement": refinement, "Level": level, "Unknowns": space.dofs, "Error": error}
