"""Meshes that are already in memory: scikit-fem's, and plain arrays."""

import numpy as np
import skfem
from numpy.typing import ArrayLike
from skfem.io.meshio import HEX_MAPPING

from femspde.arrays import Floats, Indices
from femspde.errors import MeshError
from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.raw import Kind, RawMesh, chain, from_blocks

# By the dimension, and the number of corners of a cell.
_SKFEM_KINDS = {
    (1, 2): Kind.LINE,
    (2, 3): Kind.TRIANGLE,
    (2, 4): Kind.QUAD,
    (3, 4): Kind.TETRA,
    (3, 6): Kind.WEDGE,
    (3, 8): Kind.HEXAHEDRON,
}
# By the number of nodes in a row: the kind in a plane, and the kind in a solid.
_ARRAY_KINDS = {
    2: (Kind.LINE, Kind.LINE),
    3: (Kind.TRIANGLE, Kind.TRIANGLE),
    4: (Kind.QUAD, Kind.TETRA),
    5: (Kind.POLYGON, Kind.PYRAMID),
    6: (Kind.TRIANGLE, Kind.WEDGE),
    8: (Kind.QUAD, Kind.HEXAHEDRON),
    9: (Kind.QUAD, Kind.QUAD),
    10: (Kind.TETRA, Kind.TETRA),
}


def from_skfem(mesh: skfem.Mesh) -> RawMesh:
    if type(mesh).__name__.endswith("DG"):
        raise MeshError("Periodic scikit-fem meshes are not supported. Give the mesh that it was made from.")
    dim = mesh.refdom.dim()
    kind = _SKFEM_KINDS[dim, mesh.refdom.nnodes]
    nodes = mesh.t[HEX_MAPPING[:8]] if kind == Kind.HEXAHEDRON else mesh.t
    if mesh.elem.facet_dofs or mesh.elem.edge_dofs:  # second order
        nodes = np.vstack([nodes, mesh.dofs.element_dofs[len(nodes) :]])
    blocks = [(kind, nodes.T)]
    groups = {str(name): np.arange(mesh.nelements)[cells] for name, cells in (mesh.subdomains or {}).items()}
    first = mesh.nelements
    for name, facets in (mesh.boundaries or {}).items():
        rows = mesh.facets.T[np.asarray(facets)]
        blocks.append(((Kind.VERTEX, Kind.LINE, Kind.POLYGON)[dim - 1], rows))
        groups[str(name)] = chain([groups.get(str(name), chain([])), first + np.arange(len(rows))])
        first += len(rows)
    return from_blocks(np.asarray(mesh.p.T, dtype=float), blocks, groups)


def from_arrays(points: ArrayLike, cells: ArrayLike) -> RawMesh:
    """points: (nodes, coordinates), cells: (cells, nodes of one cell), or either of them transposed."""
    coordinates, rows = _as_arrays(points, cells)
    transposed = coordinates.shape[1] > 3 or len(coordinates) <= rows.max(initial=0) < coordinates.shape[1]
    if transposed:
        coordinates = coordinates.T
    # In scikit-fem's layout a cell has one corner more than there are coordinates.
    if rows.shape[1] not in _ARRAY_KINDS or (transposed and len(rows) == coordinates.shape[1] + 1):
        rows = rows.T
    if coordinates.shape[1] > 3 or rows.shape[1] not in _ARRAY_KINDS:
        raise MeshError(
            f"Points of shape {np.shape(points)} and cells of shape {np.shape(cells)} are not a mesh. "
            "Give a row of 1 to 3 coordinates for each point, and one of 2 to 4 point numbers for each cell."
        )
    check_size(cells=len(rows), nodes=len(coordinates))
    return from_blocks(coordinates, [(_ARRAY_KINDS[rows.shape[1]][_is_solid(coordinates)], rows)])


def _as_arrays(points: ArrayLike, cells: ArrayLike) -> tuple[Floats, Indices]:
    try:
        coordinates, rows = np.asarray(points), np.asarray(cells)
    except ValueError:
        coordinates = rows = np.array(None)
    if coordinates.ndim not in (1, 2) or rows.ndim != 2 or {coordinates.dtype.kind, rows.dtype.kind} - set("iuf"):
        raise MeshError(
            "Points and cells must be tables of real numbers, with rows of equal length. "
            "Give cells of several kinds as a meshio.Mesh."
        )
    if rows.dtype.kind == "f" and not (np.isfinite(rows).all() and (rows == np.round(rows)).all()):
        raise MeshError("Cells must hold whole point numbers. Give the points first and the cells second.")
    return np.asarray(coordinates[:, None] if coordinates.ndim == 1 else coordinates, dtype=float), rows


def _is_solid(points: Floats) -> bool:
    """Whether the points span space, beyond the rounding of single precision."""
    points = points[np.isfinite(points).all(axis=1)]
    if points.shape[1] < 3 or len(points) < 4 or not np.ptp(points, axis=0).all():
        return False
    extents = np.ptp(points, axis=0)
    spread = np.linalg.svd((points - points.mean(axis=0)) / extents, compute_uv=False)
    return bool(spread[2] > 1e-6 * spread[0] and extents.min() > 1e-13 * extents.max())
