"""Finding the cell that holds a point."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from femspde.arrays import Floats, Indices, Sparse
from femspde.errors import InputError
from femspde.mesh.simplicial import Mesh

# How far outside a point may lie, relative to the domain's size: the rounding of single precision.
TOLERANCE = 1e-7
# The same beyond a curved side, relative to its cell. A parabola misses the true side by up to about this.
CURVED_SLACK = 0.01
# Pairs of a point and a cell that are tried at once.
BATCH = 200_000


def interpolation(mesh: Mesh, points: Floats) -> Sparse:
    """The matrix (points, vertices) that evaluates a P1 function at `points` (points, coordinates).

    The points are in the file's coordinates. One that lies outside the domain is an error.
    """
    given = _checked_points(mesh, points)
    width = mesh.points.shape[1]
    tolerance = TOLERANCE * np.ptp(mesh.points, axis=0).max() + 8 * np.spacing(np.abs(mesh.points).max())
    straight = _straightened(mesh, given[:, :width], tolerance)
    local = mesh.to_local(straight)
    # A point that is far away stays outside, and its squared distances cannot overflow.
    far = 2 * np.abs(mesh.local_points).max() + 2 * tolerance
    cells, outside = locate(mesh, local.clip(-far, far), tolerance)
    off_plane = np.hstack([straight - mesh.origin - local @ mesh.axes.T, given[:, width:]])
    missed = np.flatnonzero((outside > tolerance) | (np.abs(off_plane).max(axis=1) > tolerance))
    if len(missed):
        raise InputError(
            f"The point {_text(given[missed[0]])} lies outside the domain, whose bounding box runs from "
            f"{_text(mesh.points.min(axis=0))} to {_text(mesh.points.max(axis=0))}. "
            "Choose a point in the domain, in the coordinates of the mesh file."
        )
    weights = barycentric(mesh.local_points[mesh.cells[cells]], local)[0].clip(min=0)
    weights /= weights.sum(axis=1, keepdims=True)
    rows = np.repeat(np.arange(len(local)), mesh.dim + 1)
    shape = (len(local), len(mesh.points))
    return sparse.csr_array((weights.ravel(), (rows, mesh.cells[cells].ravel())), shape=shape)


def _straightened(mesh: Mesh, points: Floats, tolerance: float) -> Floats:
    if not mesh.curves:
        return points
    straight = mesh.curves.straightened(points.clip(-1e100, 1e100))
    outside = locate(mesh, mesh.to_local(straight), tolerance)[1] > tolerance
    if outside.any():
        straight[outside] = mesh.curves.straightened(points[outside].clip(-1e100, 1e100), CURVED_SLACK)
    return straight


def _checked_points(mesh: Mesh, points: Floats) -> Floats:
    width = mesh.points.shape[1]
    try:
        given = np.atleast_2d(np.asarray(points, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"Each point must be a list of {width} numbers, but got {points!r}.") from None
    if given.ndim > 2:
        raise InputError(f"Points must have the shape (points, {width}), not {given.shape}.")
    if not width <= given.shape[1] <= 3:
        raise InputError(
            f"The point {_text(given[:1].ravel())} has {given.shape[1]} coordinate(s), but the mesh has "
            f"{width}. Give {width} for each point."
        )
    if len(broken := given[~np.isfinite(given).all(axis=1)]):
        raise InputError(f"The point {_text(broken[0])} is not finite. Choose a point in the domain.")
    return given


def _text(point: Floats) -> str:
    return "(" + ", ".join(f"{coordinate:.12g}" for coordinate in point) + ")"


def barycentric(corners: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Each point's weights (n, dim + 1) in its simplex, and how far (n,) it lies beyond the worst facet.

    corners: (n, dim + 1, dim). points: (n, dim).
    """
    inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    gradients = np.concatenate([-inverse.sum(axis=2, keepdims=True), inverse], axis=2)
    weights = np.einsum("nd,ndc->nc", points - corners[:, 0], gradients)
    weights[:, 0] += 1
    return weights, (-weights / np.linalg.norm(gradients, axis=1)).max(axis=1)


def locate(mesh: Mesh, points: Floats, tolerance: float) -> tuple[Indices, Floats]:
    """For `points` (n, dim) in local coordinates, the best cell and how far outside it each one lies.

    The distance is negative inside a cell, and exceeds `tolerance` only if it does so for every cell.
    """
    corners = mesh.local_points[mesh.cells]
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    cells = np.zeros(len(points), dtype=np.intp)
    outside = np.full(len(points), np.inf)
    # Cells of like size are searched together, so a graded mesh offers few candidates for each point.
    size_classes = np.floor(np.log2(radii.max() / radii))
    for size_class in np.unique(size_classes):
        members = np.flatnonzero(size_classes == size_class)
        tree = KDTree(centres[members], balanced_tree=False)
        sought = np.flatnonzero(outside > 0)
        for asked, found in pairs_within(tree, points[sought], radii[members].max() + tolerance):
            point, cell = sought[asked], members[found]
            near = np.linalg.norm(points[point] - centres[cell], axis=1) <= radii[cell] + tolerance
            point, cell = point[near], cell[near]
            distances = barycentric(corners[cell], points[point])[1]
            np.minimum.at(outside, point, distances)
            best = distances == outside[point]
            cells[point[best]] = cell[best]
    return cells, outside


def pairs_within(tree: KDTree, points: Floats, radius: float) -> Iterator[tuple[Indices, Indices]]:
    """Batches of (point, tree entry) numbers that lie within `radius` of each other."""
    counts = tree.query_ball_point(points, radius, return_length=True)
    asked = np.flatnonzero(counts)
    for batch in np.split(asked, 1 + np.flatnonzero(np.diff(np.cumsum(counts[asked]) // BATCH))):
        found = tree.query_ball_point(points[batch], radius)
        yield np.repeat(batch, counts[batch]), np.fromiter(chain.from_iterable(found), dtype=np.intp)
