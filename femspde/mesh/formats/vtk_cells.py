"""VTK's cell types, blanking and data arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.mesh.formats.labels import with_labels
from femspde.mesh.formats.raw import Kind, RawMesh, check_node_numbers, numeric, ranges
from femspde.mesh.formats.text import damaged
from femspde.mesh.formats.through_meshio import unsupported_cells

# Bits of the array vtkGhostType: a hidden point, and a cell that is hidden or replaced by finer ones.
_HIDDEN_POINT, _HIDDEN_CELL = 2, 32 | 8
POLY_VERTEX, POLY_LINE, STRIP, POLYGON, PIXEL, VOXEL = 2, 4, 6, 7, 8, 11
_TYPES = {
    Kind.VERTEX: (0, 1, POLY_VERTEX),
    Kind.LINE: (3, POLY_LINE, 21, 35, 68, 75),
    Kind.TRIANGLE: (5, STRIP, 22, 34, 69, 76),
    Kind.QUAD: (PIXEL, 9, 23, 28, 30, 70, 77),
    Kind.POLYGON: (POLYGON,),
    Kind.TETRA: (10, 24, 71, 78),
    Kind.PYRAMID: (14, 27, 37),
    Kind.WEDGE: (13, 26, 31, 32, 73, 80),
    Kind.HEXAHEDRON: (VOXEL, 12, 25, 29, 33, 72, 79),
}


def from_vtk_cells(
    points: Floats,
    types: Indices,
    sizes: Indices,
    nodes: Indices,
    point_data: Mapping[str, Any] = {},
    cell_data: Mapping[str, Any] = {},
    fields: Mapping[str, Any] = {},
) -> RawMesh:
    """types, sizes: (cells,). nodes: (sum of sizes,)."""
    sizes, nodes = sizes.astype(np.int64), nodes.astype(np.int64)
    if len(types) != len(sizes) or sizes.sum() != len(nodes) or (sizes < 0).any():
        raise damaged("its lists of cells differ in length")
    kinds = np.full(len(types), -1, dtype=np.int8)
    for kind, numbers in _TYPES.items():
        kinds[np.isin(types, numbers)] = kind
    if (kinds < 0).any():
        raise unsupported_cells(f"VTK {types[kinds < 0][0]} (such as polyhedra)")
    point_data, cell_data = numeric(point_data, len(points)), numeric(cell_data, len(types))
    hidden = cell_data.pop("vtkGhostType", np.zeros(len(types), int)) & _HIDDEN_CELL > 0
    if "vtkGhostType" in point_data:
        check_node_numbers(nodes, len(points))
        hidden[np.repeat(np.arange(len(types)), sizes)[point_data.pop("vtkGhostType")[nodes] & _HIDDEN_POINT > 0]] = (
            True
        )
    starts: Indices = np.cumsum(sizes) - sizes
    # Pixels and voxels list their corners row by row, not round the face.
    for rows in (starts[(types == PIXEL) | (types == VOXEL)] + 2, starts[types == VOXEL] + 6):
        nodes[rows], nodes[rows + 1] = nodes[rows + 1], nodes[rows]
    # A poly-line or strip is a window of two or three nodes that slides along its list.
    window = np.select([types == POLY_LINE, types == STRIP], [2, 3], sizes)
    pieces = np.where((sizes > 0) & ~hidden, np.maximum(sizes - window + 1, 0), 0)
    cell, starts = np.repeat(np.arange(len(types)), pieces), ranges(starts, pieces)
    # Strips repeat a node to turn a corner, which makes no triangle.
    in_strip = np.flatnonzero(types[cell] == STRIP)
    triangles = nodes[starts[in_strip, None] + np.arange(3)]
    turns = in_strip[(triangles == np.roll(triangles, 1, axis=1)).any(axis=1)]
    cell, starts = np.delete(cell, turns), np.delete(starts, turns)
    notes = (f"Dropped {hidden.sum():,} blanked (hidden) cells.",) if hidden.any() else ()
    data = point_data, {name: values[cell] for name, values in cell_data.items()}
    nodes = nodes[ranges(starts, window[cell])]
    return with_labels(RawMesh(points.astype(float), kinds[cell], window[cell], nodes, {}, notes, *data), fields)
