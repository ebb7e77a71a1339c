"""Recognizing a mesh that is the uniform refinement of another, as a box with even cell counts is."""

import numpy as np

from femspde.arrays import Indices
from femspde.mesh.coarsening import coarsenings
from femspde.mesh.simplicial import Mesh


def unrefined(mesh: Mesh) -> Mesh | None:
    """The mesh whose edges were halved to give this one, with all its names. None if none is found."""
    children = 2**mesh.dim
    if len(mesh.cells) % children or mesh.curves:
        return None
    if (step := next(coarsenings(mesh, np.zeros(len(mesh.points), bool)), None)) is None:
        return None
    kept, prolongation = step
    # Each vertex is the middle of two kept ones, which for a kept one are itself.
    ends = prolongation.indices[np.column_stack([prolongation.indptr[:-1], prolongation.indptr[1:] - 1])]
    misses = mesh.local_points[kept][ends].mean(axis=1) - mesh.local_points
    if np.abs(misses).max() > 1e-9 * np.abs(mesh.local_points).max():
        return None

    def parents(simplices: Indices) -> tuple[Indices, Indices] | None:
        """The distinct parents, and each simplex's number among them."""
        corners = simplices.shape[1]
        around = np.sort(ends[simplices].reshape(len(simplices), 2 * corners), axis=1)
        new = np.diff(around, axis=1, prepend=-1) > 0
        if (new.sum(axis=1) != corners).any():
            return None
        distinct, numbers = np.unique(around[new].reshape(-1, corners), axis=0, return_inverse=True)
        return (distinct, numbers) if len(distinct) * 2 ** (corners - 1) == len(simplices) else None

    cells = parents(mesh.cells)
    boundaries = {name: found[0] for name, facets in mesh.boundaries.items() if (found := parents(facets))}
    if cells is None or len(boundaries) < len(mesh.boundaries):
        return None
    subdomains = {name: np.unique(cells[1][members]) for name, members in mesh.subdomains.items()}
    if any(len(members) * children != len(mesh.subdomains[name]) for name, members in subdomains.items()):
        return None
    return Mesh(mesh.points[kept], cells[0], boundaries, subdomains, mesh.notes)
