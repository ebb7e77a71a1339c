"""The time that the search for narrow features takes. Run as `python -m benchmarks.timing.scanning`."""

import math
import time
from typing import Any

import numpy as np

import femspde as fs
from femspde.design.meshes import Demands
from femspde.design.search.domain import Domain
from femspde.design.search.search import Search
from femspde.design.stage import design_of
from femspde.execution.blas import single_blas_thread
from femspde.problem.problem import Statement

DATA: dict[str, dict[str, Any]] = {
    "Constants": {"drift": 1.0},
    "A smooth drift of u, x and t": {"drift": lambda u, x, t: np.sin(2 * np.pi * x[0]) * np.cos(t) - u},
    "A drift with `math.sin(t)`": {"drift": lambda t: math.sin(t)},
    "A source on a small ball": {"drift": lambda x: ((x - 0.33) ** 2).sum(axis=0) < 0.005**2},
}


def seconds(problem: fs.Problem) -> float:
    """The least processor time of three searches."""
    ladder, best = design_of(problem).ladder, math.inf
    for _ in range(3):
        started = time.process_time()
        Demands(Search(Statement(problem), Domain(ladder, None), [fs.SquaredNorm()], [1.0])).requirements(None)
        best = min(best, time.process_time() - started)
    return best


def main() -> None:
    print("| Data | Interval | Square | Cube |\n|---|---|---|---|")
    with single_blas_thread:
        for name, given in DATA.items():
            noise = fs.Additive(fs.Matern(0.5))
            problems = (fs.Problem(mesh, noise=noise, **given) for mesh in ("interval", "square", "cube"))
            print(f"| {name} |", " | ".join(f"{seconds(problem):.3f}" for problem in problems), "|")


if __name__ == "__main__":
    main()
