"""Straight facets that look like a curve."""

from itertools import combinations

import numpy as np

from femspde.arrays import Floats
from femspde.mesh.curves import positions
from femspde.mesh.simplicial import Mesh

# In radians. A sharper bend between two facets is a corner, as an octagon's are. A slighter one is rounding.
_SHARP, _SLIGHT = 0.7, 1e-3


def cut_off_by_facets(mesh: Mesh) -> tuple[float, Floats]:
    """The share of the domain between its straight facets and a smooth side through their vertices, and where."""
    facets, dim = mesh.boundary_facets, mesh.dim
    if dim == 1:
        return 0.0, mesh.points[0]
    joints = np.concatenate([facets[:, kept] for kept in combinations(range(dim), dim - 1)])
    apexes, owners = facets[:, ::-1].T.ravel(), np.tile(np.arange(len(facets)), dim)
    order = np.lexsort(joints.T)
    pairs = np.column_stack([order[:-1], order[1:]])[(joints[order[:-1]] == joints[order[1:]]).all(axis=1)]
    points = mesh.local_points
    outward, lengths = points[apexes[pairs]] - points[joints[pairs, 0]], np.ones(len(pairs))
    if dim == 3:
        along = points[joints[pairs[:, 0], 1]] - points[joints[pairs[:, 0], 0]]
        lengths = np.linalg.norm(along, axis=1)
        outward -= np.einsum("jsd,jd,je->jse", outward, along, along) / lengths[:, None, None] ** 2
    widths = np.linalg.norm(outward, axis=2)
    bends = np.arccos(np.clip(-(outward[:, 0] * outward[:, 1]).sum(axis=1) / widths.prod(axis=1), -1, 1))
    shifts = positions(mesh, facets, np.full((1, dim), 1 / dim))[:, 0] - mesh.points[facets].mean(axis=1)
    curved = (np.linalg.norm(shifts, axis=1)[owners[pairs]] > _SLIGHT / 8 * widths).any(axis=1)
    gentle = (bends > _SLIGHT) & (bends < _SHARP) & ~curved
    # One gentle bend between long sides is a corner too. A curve has another close by.
    around = np.bincount(facets[owners[pairs[gentle]]].ravel(), minlength=len(points))
    gentle &= (around[apexes[pairs]] > 1).all(axis=1)
    # An arc of the angle θ leaves θ L² / 12 beside its chord.
    volumes = gentle * bends * lengths * widths.min(axis=1) ** 2 / 12
    return float(volumes.sum() / mesh.measure), mesh.points[joints[pairs[volumes.argmax(), 0]]].mean(axis=0)
