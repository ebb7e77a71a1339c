"""Sizes of simplices, and the refusal of those that have none."""

from itertools import combinations

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.errors import MeshError
from femspde.mesh.repair.precision import ROUNDOFF
from femspde.mesh.repair.wording import counted, place

CHUNK = 50_000


def facet_normals(corners: Floats) -> tuple[Floats, Floats]:
    """For corners (cells, dim + 1, dim): the barycentric gradients times the determinant, and that."""
    edges = corners[:, 1:] - corners[:, :1]
    if edges.shape[1] == 1:
        normals = np.ones_like(edges)
    elif edges.shape[1] == 2:
        normals = edges[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
    else:
        normals = np.cross(edges[:, [1, 2, 0]], edges[:, [2, 0, 1]])
    determinants = np.einsum("cx,cx->c", normals[:, 0], edges[:, 0])
    return np.concatenate([-normals.sum(axis=1, keepdims=True), normals], axis=1), determinants


def measure_cells(local: Floats, cells: Indices) -> Floats:
    """(4, cells): the signed determinant, the least height, and the shortest and longest edge."""
    sizes = np.empty((4, len(cells)))
    for start in range(0, len(cells), CHUNK):
        corners = local[cells[start : start + CHUNK]]
        normals, determinants = facet_normals(corners)
        widest = np.linalg.norm(normals, axis=2).max(axis=1)
        pairs = combinations(range(cells.shape[1]), 2)
        edges = np.array([np.linalg.norm(corners[:, a] - corners[:, b], axis=1) for a, b in pairs])
        heights = np.abs(determinants) / np.where(widest > 0, widest, 1)
        sizes[:, start : start + CHUNK] = determinants, heights, edges.min(axis=0), edges.max(axis=0)
    return sizes


def check_not_degenerate(points: Floats, cells: Indices, sizes: Floats, rounding: float) -> None:
    _, heights, shortest, longest = sizes
    flat = heights <= 1e-12 * longest + ROUNDOFF * np.abs(points).max()
    # With few digits a flat cell keeps some height. Unlike a cell that is meant to be thin, it has
    # neither a short edge nor thin neighbours.
    doubtful = np.flatnonzero(heights <= np.minimum(rounding, 1e-4 * shortest))
    if len(doubtful):
        thickest = np.zeros(len(points))
        np.maximum.at(thickest, cells, heights[:, None])
        flat[doubtful] |= heights[doubtful] <= 1e-4 * thickest[cells[doubtful]].max(axis=1)
    if flat.any():
        what = ("length", "area", "volume")[cells.shape[1] - 2]
        raise MeshError(
            f"The mesh has {counted(int(flat.sum()), 'degenerate cell')} of zero {what}, the first at "
            f"{place(points[cells[flat.argmax()]].mean(axis=0))}. Mesh the domain again, or remove such "
            "cells with the mesher's clean-up and save with all digits."
        )
