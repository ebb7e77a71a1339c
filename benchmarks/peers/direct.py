"""CHOLMOD and PARDISO on blocks of right-hand sides, without the work that their wrappers add to a solve.

Each function gives, for every setting worth trying, a timed solve and a checked one that has the rows in order.
"""

import ctypes
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_info

from femspde.arrays import Floats, Indices, Sparse

Solve = tuple[str, Floats, Callable[[], Any], Callable[[], Floats]]


def cholmod(matrix: Sparse, blocks: list[Floats]) -> Iterator[Solve]:
    from sksparse.cholmod import cholesky

    for mode in ("simplicial", "supernodal"):
        factor = cholesky(sp.csc_matrix(matrix), mode=mode, ordering_method="best")
        order = factor.P()
        for block in blocks:
            # Like femspde, it may keep the unknowns in its own order.
            solve = partial(factor.solve_LDLt, np.asfortranarray(block[order]))
            yield mode, block, solve, partial(_reordered, solve, order)


def _reordered(solve: Callable[[], Floats], order: Indices) -> Floats:
    return solve()[np.argsort(order)]


def pardiso(matrix: Sparse, blocks: list[Floats]) -> Iterator[Solve]:
    from pypardiso import PyPardisoSolver

    upper = sp.csr_matrix(sp.triu(matrix))
    solver = PyPardisoSolver(mtype=2)
    # No defaults, which leaves refinement off; METIS; indices from zero.
    for number, value in ((1, 1), (2, 2), (35, 1)):
        solver.set_iparm(number, value)
    arrays = upper.data, upper.indptr.astype(np.int32), upper.indices.astype(np.int32)

    def call(phase: int, given: Floats, solution: Floats) -> Floats:
        error = np.zeros(1, np.int32)
        numbers = [np.array([number], np.int32) for number in (1, 1, 2, phase, len(given), given.shape[1], 0)]
        arguments = solver.pt, *numbers[:5], *arrays, solver.perm, numbers[5], solver.iparm, numbers[6]
        pairs = zip((*arguments, given, solution, error), solver._mkl_pardiso.argtypes, strict=True)
        solver._mkl_pardiso(*(ctypes.cast(array.ctypes.data, kind) for array, kind in pairs))
        if error[0]:
            raise SystemExit(f"PARDISO failed with error {error[0]}.")
        return solution

    call(12, *np.zeros((2, upper.shape[0], 1)))
    for block in blocks:
        solve = partial(call, 33, np.asfortranarray(block), np.zeros(block.shape, order="F"))
        yield "Cholesky", block, solve, solve


def system_blas() -> str:
    """What CHOLMOD calls. Debian's default is the reference BLAS, which would be unfair to it."""
    libraries = [entry for entry in threadpool_info() if entry["user_api"] == "blas"]
    # Wheels bring their own, and MKL is PARDISO's.
    found = [entry for entry in libraries if "-packages" not in entry["filepath"] and entry["internal_api"] != "mkl"]
    if not found:
        return "CHOLMOD may have no tuned BLAS. On Debian, install libopenblas0-pthread."
    return f"CHOLMOD ran on {found[0]['internal_api']} {found[0]['version']}."
