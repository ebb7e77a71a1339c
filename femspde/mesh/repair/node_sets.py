"""Boundaries from sets of nodes."""

import numpy as np

from femspde.arrays import Flags, Indices
from femspde.mesh.formats.text import dropped
from femspde.mesh.repair.element_blocks import ElementBlock, faces_of
from femspde.mesh.repair.vertex_rows import row_keys
from femspde.mesh.simplicial import Mesh


def covered_boundaries(
    mesh: Mesh, node_sets: dict[str, Indices], blocks: list[ElementBlock]
) -> tuple[dict[str, Indices], tuple[str, ...]]:
    """The boundary facets with all their corners in each set, and notes on what is left out.

    node_sets: vertex numbers, or -1 for a node that is no vertex. blocks: the cells before they were split.
    """
    boundaries, lost, partial, taken = {}, [], [], []
    split = [faces_of(block, 3) for block in blocks if node_sets and mesh.dim == 3 and block.corners.shape[1] > 4]
    faces = np.concatenate([np.empty((0, 4), np.int64), *split])
    for name, vertices in node_sets.items():
        held = np.zeros(len(mesh.points), bool)
        held[vertices[vertices >= 0]] = True
        # Programs write the nodes of a group under its name too.
        if name in mesh.subdomains and held[mesh.cells[mesh.subdomains[name]]].all():
            continue
        if name in mesh.boundaries:
            taken += [name] * bool(held.sum() > held[np.unique(mesh.boundaries[name])].sum())
            continue
        is_region = held.sum() > held[mesh.boundary_vertices].sum() and held[mesh.cells].all(axis=1).any()
        if is_region or not len(facets := _covered(mesh.boundary_facets, held, faces)):
            lost.append(name)
            continue
        boundaries[name] = facets
        partial += [name] * bool(held.sum() > len(np.unique(facets)))
    return boundaries, (
        *dropped("node set", lost, ", filling cells or covering no facet of the boundary"),
        *dropped("node set", taken, " in favour of the facets of that name"),
        *dropped("nodes on no covered facet of the set", partial),
    )


def _covered(facets: Indices, held: Flags, faces: Indices) -> Indices:
    """Three corners of a quadrilateral among the `faces` do not cover the triangle that was cut from it."""
    facets = facets[held[facets].all(axis=1)]
    if not len(faces):
        return facets
    faces = faces[held[faces].sum(axis=1) == 3]  # Those with a repeated corner match no facet below.
    keys = row_keys(np.concatenate([facets, np.sort(faces[held[faces]].reshape(-1, 3), axis=1)]))
    return facets[~np.isin(keys[: len(facets)], keys[len(facets) :])]
