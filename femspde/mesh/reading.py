"""One door for every kind of mesh input."""

import contextlib
import io
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import meshio
import numpy as np
import skfem
from numpy.typing import ArrayLike

from femspde.arrays import Flags, Floats, Indices
from femspde.errors import MeshError
from femspde.mesh.simplicial import Mesh

Selection: TypeAlias = Callable[[Floats], Flags] | ArrayLike
SIMPLICES = ("vertex", "line", "triangle", "tetra")


def read_mesh(
    source: Any,
    cells: ArrayLike | None = None,
    *,
    boundaries: Mapping[str, Selection] | None = None,
    subdomains: Mapping[str, Selection] | None = None,
) -> Mesh:
    """A mesh from a file, a shape's name, a scikit-fem or meshio mesh, or arrays."""
    mesh = _read(source, cells)
    if not boundaries and not subdomains:
        return mesh
    facets = mesh.boundary_facets
    sides = {name: facets[_select(mesh, facets, how)] for name, how in (boundaries or {}).items()}
    parts = {name: _select(mesh, mesh.cells, how) for name, how in (subdomains or {}).items()}
    return Mesh(mesh.points, mesh.cells, mesh.boundaries | sides, mesh.subdomains | parts, mesh.notes)


def _select(mesh: Mesh, simplices: Indices, how: Selection) -> Indices:
    return np.flatnonzero(how(mesh.points[simplices].mean(axis=1).T)) if callable(how) else np.asarray(how)


def _read(source: Any, cells: ArrayLike | None) -> Mesh:
    if isinstance(source, Mesh):
        return source
    if isinstance(source, skfem.Mesh):
        sides = {name: source.facets.T[facets] for name, facets in (source.boundaries or {}).items()}
        return Mesh(source.p.T, source.t.T.astype(np.int64), sides, dict(source.subdomains or {}))
    if isinstance(source, meshio.Mesh):
        return _from_meshio(source)
    if isinstance(source, str | PathLike):
        if not Path(source).exists():
            from femspde.mesh.shapes import SHAPES

            if source in SHAPES:
                return SHAPES[str(source)]()
            raise MeshError(f"There is no file {source}. Give a mesh file or one of {', '.join(SHAPES)}.")
        with contextlib.redirect_stdout(io.StringIO()):
            return _from_meshio(meshio.read(source))
    points, cells = source if cells is None else (source, cells)
    return Mesh(np.asarray(points, float).reshape(len(points), -1), np.asarray(cells, np.int64))


def _from_meshio(source: meshio.Mesh) -> Mesh:
    dim = max(block.dim for block in source.cells)
    used, cells = np.unique(source.cells_dict[SIMPLICES[dim]], return_inverse=True)
    points = source.points[used].astype(float)
    while points.shape[1] > dim and not points[:, -1].any():
        points = points[:, :-1]
    tags = source.cell_data_dict.get("gmsh:physical", {})
    sides, parts = {}, {}
    for name, (tag, group_dim) in source.field_data.items():
        if group_dim == dim:
            parts[name] = np.flatnonzero(tags[SIMPLICES[dim]] == tag)
        elif group_dim == dim - 1:
            kind = SIMPLICES[dim - 1]
            sides[name] = np.sort(np.searchsorted(used, source.cells_dict[kind][tags[kind] == tag]), axis=1)
    return Mesh(points, cells, sides, parts)
