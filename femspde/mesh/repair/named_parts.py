"""Boundaries and subdomains that the user names."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from femspde.arrays import Floats, Indices
from femspde.errors import MeshError
from femspde.mesh.repair.element_blocks import ElementBlock
from femspde.mesh.repair.groups import Numbering
from femspde.mesh.repair.vertex_rows import are_facets
from femspde.mesh.simplicial import Mesh

Selections: TypeAlias = Mapping[str, Callable[[Floats], Any] | ArrayLike]


def with_names(mesh: Mesh, numbering: Numbering, boundaries: Selections, subdomains: Selections) -> Mesh:
    """A name that the mesh already has is replaced."""
    sides, parts = dict(mesh.boundaries), dict(mesh.subdomains)
    for name, selection in boundaries.items():
        what = f"The boundary {name!r}"
        if callable(selection):
            sides[str(name)] = mesh.boundary_facets[_where(selection, mesh.points[mesh.boundary_facets], what)]
        else:
            sides[str(name)] = _listed_facets(mesh, numbering, selection, what)
    for name, selection in subdomains.items():
        what = f"The subdomain {name!r}"
        if callable(selection):
            parts[str(name)] = _where(selection, mesh.points[mesh.cells], what)
        else:
            parts[str(name)] = numbering.cells(indices(selection, len(numbering.first_copies), what).ravel())
    return replace(mesh, boundaries=sides, subdomains=parts)


def _where(predicate: Callable[[Floats], Any], corners: Floats, what: str) -> Indices:
    """corners: (simplices, corners, coordinates)."""
    midpoints = corners.mean(axis=1).T
    usage = f"It gets midpoints x of shape {midpoints.shape}, and must return True or False for each."
    try:
        chosen = np.asarray(predicate(midpoints))
    except Exception as error:
        raise MeshError(f"{what} has a predicate that raised {error!r}. {usage}") from error
    if chosen.dtype != bool or chosen.shape not in ((), (len(corners),), (1, len(corners))):
        raise MeshError(f"{what} has a predicate that returned {chosen.dtype} of shape {chosen.shape}. {usage}")
    if not chosen.any():
        raise MeshError(
            f"{what} is empty: its predicate holds at no midpoint. Use the mesh's own coordinates and "
            "units, and compare with a tolerance (numpy.isclose)."
        )
    return np.flatnonzero(np.broadcast_to(chosen.ravel(), len(corners)))


def indices(selection: Any, count: int, what: str) -> Indices:
    """Numbers below `count`, given as such or as a mask."""
    try:
        listed = np.atleast_1d(selection)
    except ValueError:
        listed = np.array([])
    if listed.dtype == bool and listed.shape == (count,):
        listed = np.flatnonzero(listed)
    if listed.dtype.kind not in "iu" or not listed.size or listed.min() < 0 or listed.max() >= count:
        raise MeshError(f"{what} must be a predicate, or list some whole numbers from 0 to {count - 1}.")
    return listed.astype(np.int64)


def _listed_facets(mesh: Mesh, numbering: Numbering, selection: ArrayLike, what: str) -> Indices:
    rows = indices(selection, len(numbering.vertices), what)
    if mesh.dim == 1:
        rows = rows.reshape(-1, 1)
    if rows.ndim != 2 or rows.shape[1] not in ((3, 4) if mesh.dim == 3 else (mesh.dim,)):
        raise MeshError(f"{what} has shape {rows.shape}. Give a row of {mesh.dim} point numbers for each facet.")
    facets = numbering.facets([ElementBlock(rows, np.arange(len(rows)))], mesh.dim)
    real = np.zeros(len(rows), bool)
    real[facets.numbers] = True
    real[facets.numbers[~are_facets(facets.corners, mesh.cells)]] = False
    if not real.all():
        raise MeshError(f"{what} lists {rows[~real][0].tolist()}, which is no facet of a cell. Correct the row.")
    return np.unique(facets.corners, axis=0)
