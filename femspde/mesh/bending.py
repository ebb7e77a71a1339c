"""From the shapes of edges and faces to the curved cells around them."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.errors import MeshError
from femspde.mesh.curves import Curves, stretches
from femspde.mesh.polynomials import lattice, monomials
from femspde.mesh.repair.wording import counted, place
from femspde.mesh.simplicial import Mesh


@dataclass(frozen=True)
class Bulges:
    """Shifts that vanish on the rim of some edges or triangles, and on all that does not hold them whole.

    simplices: (simplices, corners) vertices, rising in each row.
    coefficients: (simplices, shapes, coordinates) of `bulge_shapes`.
    """

    simplices: Indices
    coefficients: Floats

    def within(self, simplices: Indices, barycentric: Floats, degree: int) -> Floats:
        """(simplices, points, coordinates) shifts in larger simplices, whose vertices rise too."""
        shifts = np.zeros((len(simplices), len(barycentric), self.coefficients.shape[-1]))
        for corners in map(list, combinations(range(simplices.shape[1]), self.simplices.shape[1])):
            found = rows_in(simplices[:, corners], self.simplices)
            shifts[found >= 0] += bulge_shapes(barycentric[:, corners], degree) @ self.coefficients[found[found >= 0]]
        return shifts


def bulge_shapes(own: Floats, degree: int) -> Floats:
    """(points, shapes) from the barycentric coordinates of an edge's or a triangle's corners (Szabó and Babuška).

    The first is their product, so a parabola reaches into a cell as it does in an element of second order.
    """
    differences = np.column_stack([np.ones(len(own)), own[:, 1:] - own[:, :1]])
    factors = monomials(differences, degree - own.shape[1]) if degree > own.shape[1] else differences[:, :1]
    return own.prod(axis=1, keepdims=True) * factors


def rows_in(rows: Indices, table: Indices) -> Indices:
    """Each row's place in the table, or −1."""
    numbers = np.unique(np.concatenate([table, rows]), axis=0, return_inverse=True)[1]
    places = np.full(len(numbers), -1)
    places[numbers[: len(table)]] = np.arange(len(table))
    return places[numbers[len(table) :]]


def bent(mesh: Mesh, bulges: list[Bulges], degree: int) -> Mesh:
    """The mesh with these curves in place of any that it had."""
    touching = np.isin(mesh.cells, np.concatenate([each.simplices.ravel() for each in bulges])).sum(axis=1) > 1
    cells, nodes = np.sort(mesh.cells[touching], axis=1), lattice(mesh.dim + 1, degree)
    shifts = np.sum([each.within(cells, nodes, degree) for each in bulges], axis=0)
    if not (changed := shifts.any(axis=(1, 2))).any():
        return replace(mesh, curves=None)
    used, corners = np.unique(cells[changed], return_inverse=True)
    coefficients = np.linalg.inv(monomials(nodes, degree)) @ shifts[changed]
    curved = replace(mesh, curves=Curves(Mesh(mesh.points[used], corners), degree, coefficients))
    # The determinant has a higher degree than the map, so it is tried at more points.
    folded = stretches(curved, cells[changed], lattice(mesh.dim + 1, degree + 4)).min(axis=1) <= 0
    if folded.any():
        raise MeshError(
            f"The curved sides turn {counted(int(folded.sum()), 'cell')} inside out, the first at "
            f"{place(mesh.points[cells[changed][folded.argmax()]].mean(axis=0))}. Make the mesh finer there (in Gmsh, "
            "set Mesh.HighOrderOptimize), or read it with curved=False for straight sides."
        )
    return curved
