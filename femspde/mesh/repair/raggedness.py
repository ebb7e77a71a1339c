"""Signs that a sound mesh is only the first part of a larger one."""

import numpy as np

from femspde.mesh.formats.raw import RawMesh
from femspde.mesh.repair.rows import facets_of, row_keys
from femspde.mesh.simplicial import Mesh


def is_ragged(raw: RawMesh, mesh: Mesh) -> bool:
    """Whether many nodes belong to no element, or the boundary touches itself."""
    unused = len(raw.points) - len(np.unique(raw.nodes))
    if unused > 3 + 0.05 * len(raw.points):
        return True
    ridges = row_keys(facets_of(mesh.boundary_facets))
    return mesh.dim > 1 and bool(np.unique(ridges, return_counts=True)[1].max() > 2)
