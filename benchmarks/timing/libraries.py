"""Our own L D Lᵀ and normals, beside the SciPy and NumPy routines that could take their place."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from femspde.kernels.elimination import decompose
from femspde.kernels.factor import Factor
from femspde.kernels.lane_arrays import LANES, as_block, empty_block
from femspde.kernels.normals import standard_normals
from timing.clock import best_seconds, difference
from timing.levels import generator
from timing.report import Table
from timing.solve import step_matrix

CASES = [("square", 3), ("square", 5), ("square", 6), ("cube", 2)]


def run(quick: bool, folder: Path | None) -> list[Table]:
    rounds = 1 if quick else 5
    factors = [_factors(shape, level, rounds) for shape, level in ([("square", 2)] if quick else CASES)]
    factors_note = (
        "Milliseconds of processor time. Both get the matrix of the level's own time step in femspde's order, so "
        "neither time includes ordering. `splu` runs in symmetric mode without pivoting. A solve is for 32 samples."
    )
    normals_note = "Nanoseconds for each normal in single precision, with the drawing of its bits from SFC64."
    return [
        Table("L D Lᵀ beside SciPy's LU", factors, factors_note),
        Table("Normals beside NumPy's", [_normals(count, rounds) for count in (2**12, 2**17)], normals_note),
    ]


def _factors(shape: str, level: int, rounds: int) -> dict[str, Any]:
    matrix = step_matrix(shape, level)
    theirs = partial(splu, matrix.tocsc(), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    factor, lu = Factor.of(matrix), theirs()
    block = as_block(generator().standard_normal((matrix.shape[0], LANES)))
    columns = np.asfortranarray(block)
    difference("SciPy's solution", lu.solve(columns), factor.solve(block), 1e-10)
    works = {
        "`splu`": theirs,
        "L D Lᵀ": partial(decompose, matrix),
        "SciPy's solve": partial(lu.solve, columns),
        "Our solve": partial(factor.solve_into, block, empty_block(*block.shape)),
    }
    scipy_factor, our_factor, scipy_solve, our_solve = (1e3 * each for each in best_seconds(works, rounds).values())
    return {
        "Mesh": shape,
        "Unknowns": matrix.shape[0],
        "`splu`": scipy_factor,
        "L D Lᵀ": our_factor,
        "Ratio": scipy_factor / our_factor,
        "SciPy's solve": scipy_solve,
        "Our solve": our_solve,
        "Ratio of solves": scipy_solve / our_solve,
    }


def _normals(count: int, rounds: int) -> dict[str, Any]:
    rng = np.random.Generator(np.random.SFC64(1))
    works = {"NumPy": partial(rng.standard_normal, count, np.float32), "femspde": partial(standard_normals, rng, count)}
    for name, draw in works.items():
        difference(f"The variance from {name}", float(draw().var()), 1.0, 5 * (2 / count) ** 0.5)
    times = {name: 1e9 * seconds / count for name, seconds in best_seconds(works, rounds).items()}
    return {"Normals a call": count, **times, "Ratio": times["NumPy"] / times["femspde"]}
