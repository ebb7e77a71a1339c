"""The mesh that the rest of the package works on."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import skfem
from numpy.typing import NDArray

from femspde.arrays import Floats, Indices

if TYPE_CHECKING:
    from femspde.mesh.curves import Curves


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """A checked, conforming mesh of intervals, triangles or tetrahedra. Get one from `read_mesh` or `box`.

    Attributes:
        points: (vertices, coordinates) as in the file. Trailing coordinates that are zero throughout are left out,
            so there are more than `dim` only for a line or plane that lies elsewhere in space.
        cells: (cells, dim + 1) vertex numbers, from 0.
        boundaries: For each name, (facets, dim) vertex numbers. Boundary conditions refer to these names.
        subdomains: For each name, cell numbers. Coefficients and quantities refer to these names.
        notes: One line for each repair or caveat.
        point_data: For each name, the source's array with a row for each vertex.
        cell_data: For each name, the source's array with a row for each cell. Both kinds of array can be given to
            `Problem` as `initial`, `diffusivity`, `reaction` or `velocity`.
        curves: What bends its sides, or None if they are straight. `points`, `cells` and `measure` describe the
            corners alone.

    Example:
        ```python
        import femspde as fs

        mesh = fs.read_mesh("hexagon")
        print(mesh.dim, mesh.measure, list(mesh.boundaries))
        centres = mesh.points[mesh.cells].mean(axis=1)
        problem = fs.Problem(mesh, diffusivity=1 + centres[:, 0] ** 2)
        ```
    """

    points: Floats
    cells: Indices
    boundaries: dict[str, Indices] = field(default_factory=dict)
    subdomains: dict[str, Indices] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    point_data: dict[str, NDArray[Any]] = field(default_factory=dict)
    cell_data: dict[str, NDArray[Any]] = field(default_factory=dict)
    curves: "Curves | None" = None

    def __repr__(self) -> str:
        return f"<Mesh: {self.dim}-D, {len(self.points)} vertices, {len(self.cells)} cells>"

    @property
    def dim(self) -> int:
        """The dimension of the domain: 1, 2 or 3."""
        return self.cells.shape[1] - 1

    @cached_property
    def origin(self) -> Floats:
        """(coordinates,) the mean of the vertices, from which local coordinates count."""
        return self.points.mean(axis=0)

    @cached_property
    def axes(self) -> Floats:
        """(coordinates, dim) orthonormal directions that span the domain; the file's own where they do."""
        varying = np.ptp(self.points, axis=0) > 0
        if varying.sum() == self.dim:
            return np.eye(len(varying))[:, varying]
        return np.linalg.svd(self.points - self.origin, full_matrices=False)[2][: self.dim].T

    def to_local(self, points: Floats) -> Floats:
        """(points, dim) coordinates along `axes`, centred so that map coordinates lose no digits."""
        return (points - self.origin) @ self.axes

    @cached_property
    def local_points(self) -> Floats:
        """(vertices, dim) the vertices in the coordinates of `to_local`."""
        return self.to_local(self.points)

    @cached_property
    def cell_measures(self) -> Floats:
        """(cells,) lengths, areas or volumes."""
        corners = self.local_points[self.cells]
        return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / math.factorial(self.dim)

    @property
    def measure(self) -> float:
        """The length, area or volume of the domain."""
        return float(self.cell_measures.sum())

    @cached_property
    def boundary_facets(self) -> Indices:
        """(facets, dim) sorted vertex numbers of the facets that belong to one cell only."""
        corners = np.sort(self.cells, axis=1)
        facets = np.concatenate([corners[:, kept] for kept in combinations(range(self.dim + 1), self.dim)])
        facets = facets[np.lexsort(facets.T[::-1])]
        differs = np.concatenate([[True], (facets[1:] != facets[:-1]).any(axis=1), [True]])
        return facets[differs[:-1] & differs[1:]]

    @cached_property
    def boundary_vertices(self) -> Indices:
        """The numbers of the vertices on the boundary, in rising order."""
        return np.unique(self.boundary_facets)

    @cached_property
    def is_slit(self) -> bool:
        """Whether some vertices coincide, as on the two lips of a crack of no width."""
        return len(np.unique(self.points[self.boundary_vertices] + 0.0, axis=0)) < len(self.boundary_vertices)

    def to_skfem(self) -> skfem.Mesh:
        """The same vertices, cells and subdomains, in local coordinates and without the names of boundaries."""
        kind = (skfem.MeshLine1, skfem.MeshTri1, skfem.MeshTet1)[self.dim - 1]
        points, cells = np.ascontiguousarray(self.local_points.T), np.ascontiguousarray(self.cells.T)
        return kind(points, cells, _subdomains=dict(self.subdomains) or None)
