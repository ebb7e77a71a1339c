"""Hanging nodes and overlaps: both put some of the boundary in or on a cell that it is no part of."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from femspde.arrays import Flags, Floats, Indices
from femspde.errors import MeshError
from femspde.mesh.repair.geometry import CHUNK, facet_normals
from femspde.mesh.repair.precision import contact_distance
from femspde.mesh.repair.wording import place

_REMEDY = "Join the parts before meshing, so that they share their nodes (in Gmsh: BooleanFragments or Coherence)."


def check_no_contact(
    points: Floats,
    local: Floats,
    cells: Indices,
    heights: Floats,
    boundary: tuple[Indices, Indices],
    rounding: float,
    lips: Flags,
) -> None:
    """Probe at the boundary's vertices and facet centres. `boundary` is its facets and the cell of each.

    Cells may touch, though not overlap, between the vertices on the `lips` of a crack.
    """
    facets, owners = boundary
    vertices = np.unique(facets)
    # A probe is the mean of its vertices, and belongs to the cells that have them all.
    probes = np.concatenate([np.repeat(vertices[:, None], facets.shape[1], axis=1), facets])
    thinnest = np.full(len(points), np.inf)
    np.minimum.at(thinnest, cells.ravel(), np.repeat(heights, cells.shape[1]))
    thickness = np.concatenate([thinnest[vertices], heights[owners]])
    places = local[probes].mean(axis=1)
    touching = None
    for cell, probe in _nearby(local, cells, places):
        depths = _depths(local[cells[cell[0] : cell[-1] + 1]], cell - cell[0], places[probe])
        tolerance = contact_distance(np.minimum(heights[cell], thickness[probe]), rounding)
        hits = np.flatnonzero(depths >= -tolerance)
        own = (probes[probe[hits], :, None] == cells[cell[hits], None, :]).any(axis=2).all(axis=1)
        hits = hits[~own]
        if len(inside := hits[depths[hits] > tolerance[hits]]):
            raise MeshError(
                f"Cells overlap at {place(points[probes[probe[inside[0]]]].mean(axis=0))}: two parts "
                f"intersect, or their meshes do not match along an interface (non-conforming). {_REMEDY}"
            )
        hits = hits[~(lips[probes[probe[hits]]].all(axis=1) & lips[cells[cell[hits]]].any(axis=1))]
        if len(hits) and touching is None:
            touching = points[probes[probe[hits[0]]]].mean(axis=0)
    if touching is not None:
        raise MeshError(
            f"The mesh is not conforming at {place(touching)}: cells touch or overlap without sharing a "
            f"whole facet (hanging nodes, or an interface whose sides do not match). {_REMEDY}"
        )


def _depths(corners: Floats, cell: Indices, places: Floats) -> Floats:
    """How far each place lies inside the nearest facet of its cell; negative outside."""
    normals, determinants = facet_normals(corners)
    lengths = np.linalg.norm(normals, axis=2)
    inward = normals * (np.sign(determinants)[:, None] / lengths)[:, :, None]
    distances = np.einsum("pfx,px->fp", inward[cell], places - corners[cell, 0])
    distances[0] += (np.abs(determinants) / lengths[:, 0])[cell]
    return distances.min(axis=0)


def _nearby(local: Floats, cells: Indices, places: Floats) -> Iterator[tuple[Indices, Indices]]:
    """Batches of pairs, sorted by cell, of a cell and a place within the ball around it."""
    stretch = _rounder(local, cells)
    local, tree = local @ stretch, KDTree(places @ stretch)
    for start in range(0, len(cells), CHUNK):
        corners = local[cells[start : start + CHUNK].T]
        centres = (corners.min(axis=0) + corners.max(axis=0)) / 2
        radii = 1.01 * np.linalg.norm(corners - centres, axis=2).max(axis=0)
        counts = tree.query_ball_point(centres, radii, return_length=True)
        near = np.flatnonzero(counts)
        batches = np.cumsum(counts[near]) // (10 * CHUNK)
        for batch in np.split(near, np.flatnonzero(np.diff(batches)) + 1) if len(near) else []:
            found = tree.query_ball_point(centres[batch], radii[batch], return_sorted=False)
            yield start + np.repeat(batch, counts[batch]), np.concatenate(found)


def _rounder(local: Floats, cells: Indices) -> Floats:
    """A linear map that makes the typical cell round, so that its ball holds few probes."""
    corners = local[cells[:: len(cells) // 1000 + 1]]
    spokes = corners - corners.mean(axis=1, keepdims=True)
    spokes /= np.linalg.norm(spokes, axis=(1, 2), keepdims=True)
    _, spread, directions = np.linalg.svd(spokes.reshape(-1, local.shape[1]), full_matrices=False)
    return directions.T / spread
