"""What a mesh is like, in numbers."""

import warnings
from typing import Any

import numpy as np
import skfem
from scipy.linalg import eigh
from scipy.sparse import diags_array
from scipy.sparse.linalg import LinearOperator, eigsh, lobpcg, splu
from skfem.models import poisson

from femspde.arrays import Sparse
from femspde.machine import require_memory
from femspde.mesh.convexity import hull_deficit
from femspde.mesh.simplicial import Mesh

_BYTES_PER_CELL = 1500
_DENSE_UP_TO = 200
# Beyond this, the factors of a 3-D matrix cost far more than iterating.
_FACTOR_3D_UP_TO = 5_000
# The relative residual. It bounds the eigenvalue's relative error, which is usually about its square.
_TOLERANCE = 1e-6


def describe(mesh: Mesh) -> dict[str, Any]:
    """Plain values for JSON. `lambda1` is the lowest Dirichlet eigenvalue of −Δ with P1 elements."""
    lambda1, caveats = _lowest_eigenvalue(mesh)
    if (deficit := hull_deficit(mesh)) or mesh.is_slit:
        why = f"{100 * deficit:.2g}% of its hull is outside it" if deficit else "it has a crack"
        caveats.append(
            f"The domain is not convex ({why}). The proven convergence rates "
            "assume a convex domain; an estimate measures its own."
        )
    return {
        "dim": mesh.dim,
        "vertices": len(mesh.points),
        "cells": len(mesh.cells),
        "boundary_vertices": len(mesh.boundary_vertices),
        "measure": mesh.measure,
        "convex": not (deficit or mesh.is_slit),
        "boundary_names": sorted(mesh.boundaries),
        "subdomain_names": sorted(mesh.subdomains),
        "lambda1": lambda1,
        "warnings": [*mesh.notes, *caveats],
    }


def is_convex(mesh: Mesh) -> bool:
    """Whether the domain has no crack, and the measure of its convex hull to 1e-9 or the coordinates' roundoff."""
    return hull_deficit(mesh) == 0 and not mesh.is_slit


def _lowest_eigenvalue(mesh: Mesh) -> tuple[float | None, list[str]]:
    interior = np.setdiff1d(np.arange(len(mesh.points)), mesh.boundary_vertices)
    if not len(interior):
        return None, []
    require_memory(_BYTES_PER_CELL * len(mesh.cells), "finding lambda1", "Export a coarser mesh.")
    grid = mesh.to_skfem()
    basis = skfem.CellBasis(grid, grid.elem(), intorder=2)
    stiffness, mass = (form.assemble(basis)[interior][:, interior] for form in (poisson.laplace, poisson.mass))
    # A diagonal near 1 and a first guess of 1 free the solvers' tolerances from units and grading.
    # Powers of two scale without rounding, which a fine mesh would magnify.
    scaling = diags_array(np.exp2(np.round(np.log2(stiffness.diagonal()) / -2)))
    unit = stiffness.sum() / mass.sum()
    stiffness, mass = scaling @ stiffness @ scaling, unit * (scaling @ mass @ scaling)
    if len(interior) <= _DENSE_UP_TO:
        return float(unit / eigh(mass.toarray(), stiffness.toarray(), eigvals_only=True)[-1]), []
    if mesh.dim < 3 or len(interior) <= _FACTOR_3D_UP_TO:
        return float(unit * _by_factoring(stiffness, mass)), []
    value, converged = _by_iterating(stiffness, mass)
    return float(unit * value), [] if converged else ["lambda1 is an upper bound: its iteration did not converge."]


def _by_factoring(stiffness: Sparse, mass: Sparse) -> float:
    factors = splu(stiffness.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    inverse = LinearOperator(stiffness.shape, factors.solve, dtype=float)
    start = np.ones(stiffness.shape[0])
    return eigsh(stiffness, 1, mass, sigma=0, OPinv=inverse, v0=start, tol=_TOLERANCE)[0][0]


def _by_iterating(stiffness: Sparse, mass: Sparse) -> tuple[float, bool]:
    vector = np.ones((stiffness.shape[0], 1))
    value = 1.0
    # LOBPCG's tolerance is absolute, so it is set anew as the eigenvalue settles.
    for _ in range(10):
        size = value * np.linalg.norm(mass @ vector) / np.sqrt(np.vdot(vector, mass @ vector))
        with warnings.catch_warnings(action="ignore"):
            (value,), vector = lobpcg(stiffness, vector, mass, tol=10 * _TOLERANCE * size, maxiter=500, largest=False)
        force = stiffness @ vector
        if np.linalg.norm(force - value * (mass @ vector)) <= 100 * _TOLERANCE * np.linalg.norm(force):
            return value, True
    return value, False
