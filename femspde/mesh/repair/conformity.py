"""Cells that share a facet must be two, and lie on its opposite sides."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from femspde.arrays import Floats, Indices
from femspde.errors import MeshError
from femspde.mesh.repair.vertex_rows import facets_of, row_keys
from femspde.mesh.repair.wording import place


def match_facets(points: Floats, cells: Indices, determinants: Floats) -> tuple[Indices, Indices, int]:
    """The boundary facets, the cell of each, and the number of pieces that share no facet.

    The rows of `cells` are sorted, and the determinants are taken in that order.
    """
    facets = facets_of(cells)
    keys = row_keys(facets)
    order = np.argsort(keys)
    keys = keys[order]
    shared = keys[1:] == keys[:-1]
    first, second = order[:-1][shared], order[1:][shared]
    if (crowded := shared[1:] & shared[:-1]).any():
        raise MeshError(
            f"Over two cells share the facet at {place(points[facets[order[crowded.argmax()]]].mean(0))}: "
            "the mesh is non-manifold, and cells overlap. Remove the extra cells, or mesh the domain again."
        )
    sides = np.concatenate([(determinants > 0) ^ bool(corner % 2) for corner in range(cells.shape[1])])
    if (folded := sides[first] == sides[second]).any():
        raise MeshError(
            f"The mesh is folded at {place(points[facets[first[folded.argmax()]]].mean(axis=0))}: a cell is "
            "inverted and overlaps its neighbour (a tangled mesh). Move the node back, or mesh again."
        )
    outer = np.ones(len(facets), bool)
    outer[first] = outer[second] = False
    count = len(cells)
    links = coo_array((np.ones(len(first), np.int8), (first % count, second % count)), shape=(count, count))
    return facets[outer], np.flatnonzero(outer) % count, connected_components(links, directed=False)[0]
