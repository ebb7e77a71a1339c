"""Second-order elements beside first-order ones, and set-up in three dimensions."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import femspde as fs
from femspde.design.stage import design_of
from femspde.kernels.lane_arrays import LANES
from femspde.kernels.normals import standard_normals
from femspde.levels.costs import cost_of
from femspde.levels.hierarchy import Bundle
from femspde.machine import available_memory
from femspde.scheme.solver import Solver
from timing.clock import best_seconds
from timing.levels import generator
from timing.report import Table
from timing.setup import _peak_bytes

# Dimension, and refinements of the built-in shape for P1. P2 has as many unknowns with one refinement less.
STEP_SIZES = [(1, 6), (2, 3), (2, 5), (3, 2)]
# Degree, nodes along a side of the cube less one, and modes. 0 is all of them by sparse solves, which is the default.
SETUPS = [(1, 16, 0), (2, 16, 0), (1, 32, 0), (2, 32, 0), (2, 64, 36), (2, 48, 0), (2, 64, 0)]


def run(quick: bool, folder: Path | None) -> list[Table]:
    steps = [_compare(*size, 1 if quick else 7) for size in ([(2, 1)] if quick else STEP_SIZES)]
    setups = [_in_process(*case) for case in ([(2, 4, 0)] if quick else SETUPS)]
    return [
        Table("A step of `anderson` with 36 modes", steps, "Nanoseconds for each unknown, sample and step."),
        Table(
            "Set-up of `heat` on the cube",
            setups,
            "One core: meshes, assembly, order, the noise's factors and those of one step length. Memory is the "
            "process's peak. A level that would not fit is not built.",
        ),
    ]


def stepping(solver: Solver) -> Callable[[], None]:
    """All the steps of one block, with the drawing of their noise."""
    rng, noise, work = generator(), solver.empty_noise(1, LANES), solver.empty_work()

    def steps() -> None:
        state = solver.start.draw([], LANES)
        for step in range(solver.steps):
            solver.fill_noise([standard_normals(rng, 1, solver.sources[0].count, LANES)], noise)
            solver.advance(state, step, noise, np.arange(1), work)

    steps()
    return steps


def _compare(dim: int, level: int, rounds: int) -> dict[str, Any]:
    problem, solvers = fs.models.anderson(fs.box([1] * dim), end_time=16 / 4**level), {}
    for degree in (1, 2):
        levels = design_of(problem, None, fs.FiniteElements(degree), "milstein", "trapezoidal").discretization
        solvers[degree] = levels.solver(levels.plan(fs.Level(refinements=level + 1 - degree, steps=16, modes=36)))
    seconds = best_seconds({degree: stepping(solver) for degree, solver in solvers.items()}, rounds)
    linear, quadratic = (1e9 * seconds[degree] / (LANES * 16 * solvers[degree].space.dofs) for degree in (1, 2))
    return {
        "Dimension": dim,
        "Unknowns": solvers[2].space.dofs,
        "P1, ns": linear,
        "P2, ns": quadratic,
        "Ratio": quadratic / linear,
    }


def _in_process(*case: int) -> dict[str, Any]:
    command = [sys.executable, "-m", "timing.solids", *map(str, case)]
    return json.loads(subprocess.run(command, cwd=Path(__file__).parents[1], stdout=subprocess.PIPE, check=True).stdout)


def _set_up(degree: int, size: int, modes: int) -> dict[str, Any]:
    fs.simulate(fs.models.heat("cube"), level=1, steps=1, progress=False)
    start, cells = time.process_time(), 3 if size % 3 == 0 else min(4, size // degree)
    levels = design_of(
        fs.models.heat(fs.box([1] * 3, cells)), None, fs.FiniteElements(degree), "euler", "trapezoidal"
    ).discretization
    plan = levels.plan(fs.Level(dofs=(size - 1) ** 3, steps=1, modes=modes or None))
    cost = cost_of(levels, Bundle(plan))
    row = {
        "Degree": degree,
        "Unknowns": (size - 1) ** 3,
        "Modes": modes or "all",
        "Planned, MB": round(cost.footprint / 1e6),
    }
    if cost.footprint > available_memory():
        return row
    solver = levels.solver(plan)
    solver.space.resolvent(0.5)
    seconds = time.process_time() - start
    sampling = best_seconds({"step": stepping(solver)}, 1)["step"]
    return row | {
        "Peak memory, MB": round(_peak_bytes() / 1e6),
        "Set-up, s": seconds,
        "A step of 32 paths, s": sampling,
    }


if __name__ == "__main__":
    print(json.dumps(_set_up(*map(int, sys.argv[1:]))))
