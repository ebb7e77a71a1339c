"""Triangles from flat polygons, convex or not, by clipping one ear from all of them at a time."""

import numpy as np

from femspde.arrays import Flags, Floats, Indices
from femspde.errors import MeshError
from femspde.mesh.formats.raw import members_by_tag
from femspde.mesh.repair.element_blocks import ElementBlock
from femspde.mesh.repair.wording import place


def split_polygons(block: ElementBlock, local: Floats, points: Floats) -> list[ElementBlock]:
    """local: (nodes, 2) coordinates in the plane. `points` are the source's, for messages."""
    # A triangle is often stored as a quadrilateral with one corner twice.
    distinct = block.corners != np.roll(block.corners, 1, axis=1)
    triangles = []
    for count, members in members_by_tag(distinct.sum(axis=1)).items():
        if count < 3:
            triangles.append(ElementBlock(block.corners[members, :3], block.numbers[members]))  # Refused later.
            continue
        polygons = block.corners[members][distinct[members]].reshape(-1, count)
        triangles += [ElementBlock(ears, block.numbers[members]) for ears in _clip(polygons, local, points)]
    return triangles


def _clip(polygons: Indices, local: Floats, points: Floats) -> list[Indices]:
    plane = local[:, 0] + 1j * local[:, 1]
    corners = plane[polygons] - plane[polygons[:, :1]]
    clockwise = _area(0, corners, np.roll(corners, -1, axis=1)).sum(axis=1) < 0
    ears, rows = [], np.arange(len(polygons))[:, None]
    while (count := polygons.shape[1]) > 3:
        corners = np.where(clockwise[:, None], plane[polygons].conj(), plane[polygons])
        tips = _best_ears(corners)
        if (tips < 0).any():
            raise MeshError(
                f"The cell at {place(points[polygons[tips < 0][0]].mean(axis=0))} crosses itself (it is "
                "twisted) or is degenerate, with zero area. List its corners in order, or mesh again."
            )
        ears.append(polygons[rows, (tips[:, None] + [-1, 0, 1]) % count])
        polygons = polygons[np.arange(count) != tips[:, None]].reshape(-1, count - 1)
    return [*ears, polygons]


def _area(a: np.ndarray | float, b: np.ndarray, c: np.ndarray) -> Floats:
    """Twice the signed area of triangles whose corners are complex numbers."""
    return (np.conj(b - a) * (c - a)).imag


def _quality(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> Floats:
    return _area(a, b, c) / (abs(a - b) ** 2 + abs(b - c) ** 2 + abs(c - a) ** 2)


def _best_ears(corners: np.ndarray) -> Indices:
    """For each anticlockwise polygon the corner to cut off, or -1 if there is none."""
    before, after = np.roll(corners, 1, axis=1), np.roll(corners, -1, axis=1)
    scores = _quality(before, corners, after)
    # What an ear leaves behind counts too. Of a quadrilateral that is the other half.
    if corners.shape[1] == 4:
        scores = np.minimum(scores, np.roll(scores, 2, axis=1))
    else:
        for beyond in (np.roll(corners, 2, axis=1), np.roll(corners, -2, axis=1)):
            scores = np.minimum(scores, np.abs(_quality(before, after, beyond)) + 1e-9 * np.abs(scores))
    tips, waiting = np.full(len(corners), -1), np.arange(len(corners))
    while len(waiting := waiting[scores[waiting].max(axis=1) > 0]):
        # Near-ties go to the first corner, so that rounding does not pick the diagonal.
        tried = (scores[waiting] >= 0.999 * scores[waiting].max(axis=1, keepdims=True)).argmax(axis=1)
        free = _is_empty(corners[waiting], *(side[waiting, tried, None] for side in (before, corners, after)))
        tips[waiting[free]] = tried[free]
        scores[waiting, tried] = 0
        waiting = waiting[~free]
    return tips


def _is_empty(corners: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray) -> Flags:
    """Whether no other corner of a polygon lies in or on its triangle a, b, c."""
    depth = np.minimum(np.minimum(_area(a, b, corners), _area(b, c, corners)), _area(c, a, corners))
    own = (corners == a) | (corners == b) | (corners == c)
    return (own | (depth < -1e-9 * _area(a, b, c))).all(axis=1)
