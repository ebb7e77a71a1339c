"""P1 mass and stiffness matrices, loads and boundary data on all the vertices of one mesh."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.helpers import dot, grad, mul
from skfem.quadrature import get_quadrature
from skfem.refdom import RefLine, RefTet, RefTri

from femspde.arrays import Flags, Floats, Indices, Sparse
from femspde.errors import InputError
from femspde.functions import UserFunction
from femspde.mesh.simplicial import Mesh
from femspde.space.operator import (
    Operator,
    Piecewise,
    cells_of_pieces,
    diffusivity_at,
    facets_of_sides,
    is_zero,
    values_at,
)
from femspde.space.protocol import PointFunction


def simplices_of(mesh: Mesh, part: str) -> Indices:
    """The vertices of a named subdomain's cells, or else of a named boundary's facets."""
    return mesh.cells[mesh.subdomains[part]] if part in mesh.subdomains else mesh.boundaries[part]


def simplex_measures(mesh: Mesh, simplices: Indices) -> Floats:
    corners = mesh.local_points[simplices]
    edges = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.abs(np.linalg.det(edges @ edges.swapaxes(1, 2)))) / math.factorial(edges.shape[1])


def simplex_rule(dim: int) -> tuple[Floats, Floats]:
    """Barycentric (points, dim + 1) coordinates of a fifth-order quadrature rule, and weights that sum to 1."""
    if dim == 0:
        return np.ones((1, 1)), np.ones(1)
    local, weights = get_quadrature((RefLine, RefTri, RefTet)[dim - 1], 5)
    return _barycentric(local), weights / weights.sum()


def _barycentric(local: Floats) -> Floats:
    return np.vstack([1 - local.sum(axis=0), local]).T


def _points_in(corners: Floats, barycentric: Floats) -> Floats:
    """(cells, points, coordinates). Going from one corner keeps the digits of map coordinates."""
    return corners[:, :1] + barycentric @ (corners - corners[:, :1])


def simplex_mass(mesh: Mesh, simplices: Indices, density: Floats | float = 1.0) -> Sparse:
    """The P1 mass matrix of some cells or facets, with a density that is constant on each."""
    count = simplices.shape[1]
    local = (1 + np.eye(count)) / (count * (count + 1))
    entries = (simplex_measures(mesh, simplices) * density)[:, None, None] * local
    rows, columns = np.repeat(simplices, count, axis=1), np.tile(simplices, count)
    return sp.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())), (len(mesh.points),) * 2)


def pinned_vertices(mesh: Mesh, operator: Operator) -> Flags:
    pinned = np.zeros(len(mesh.points), bool)
    for side, facets in zip(operator.sides, facets_of_sides(mesh, operator.sides), strict=False):
        pinned[facets] |= side.fixed
    return pinned


class Assembly:
    """`stiffness` has a matrix for each field, and fields that share an operator share it.

    `pinned` marks the (fields, vertices) with Dirichlet values, and `vanishing` the vertices where all are zero.
    """

    def __init__(self, mesh: Mesh, operators: tuple[Operator, ...]) -> None:
        self.mesh = mesh
        self.operators = operators
        self._facets = {operator: facets_of_sides(mesh, operator.sides)[:-1] for operator in operators}
        cells = mesh.to_skfem()
        basis = skfem.CellBasis(cells, cells.elem(), intorder=2, disable_doflocs=True)
        self.mass = sp.csr_array(skfem.BilinearForm(lambda u, v, _: u * v).assemble(basis))
        distinct = {operator: self._stiffness(basis, operator) for operator in dict.fromkeys(operators)}
        self.stiffness = [distinct[operator] for operator in operators]
        self.pinned = np.zeros((len(operators), len(mesh.points)), bool)
        lifted = np.zeros(len(mesh.points), bool)
        for pinned, operator in zip(self.pinned, operators, strict=True):
            for side, facets in zip(operator.sides, self._facets[operator], strict=True):
                pinned[facets] |= side.fixed
                lifted[facets] |= side.fixed and not is_zero(side.data)
        self.vanishing = self.pinned.all(axis=0) & ~lifted
        data = [side.data for operator in operators for side in operator.sides]
        self.has_data = not all(map(is_zero, data))
        self.depends_on_time = any(isinstance(value, UserFunction) and value.uses("t") for value in data)

    def load(self, function: PointFunction) -> Floats:
        """The integrals of a function against each basis function."""
        barycentric, shares = simplex_rule(self.mesh.dim)
        points = _points_in(self.mesh.points[self.mesh.cells], barycentric)
        values = function(points.reshape(-1, points.shape[-1])).reshape(points.shape[:2])
        local = (values * shares) @ barycentric * self.mesh.cell_measures[:, None]
        return np.bincount(self.mesh.cells.ravel(), local.ravel(), len(self.mesh.points)).astype(np.float64)

    def boundary_data(self, field: int, time: float) -> tuple[Floats, Floats]:
        """The Dirichlet values at the vertices, and the load of the fluxes."""
        values, fluxes = np.zeros((2, len(self.mesh.points)))
        for side, vertices, mass in self._sides_with_data[self.operators[field]]:
            data = values_at(side.data, self.mesh.points[vertices], time)
            if side.fixed:
                values[vertices] = data
            else:
                fluxes += mass @ data
        return values, fluxes

    @cached_property
    def _sides_with_data(self) -> dict[Operator, list[tuple[Any, Indices, Sparse]]]:
        return {
            operator: [
                (side, np.unique(facets), simplex_mass(self.mesh, facets)[:, np.unique(facets)])
                for side, facets in zip(operator.sides, all_facets, strict=True)
                if len(facets) and not is_zero(side.data)
            ]
            for operator, all_facets in self._facets.items()
        }

    def _stiffness(self, basis: skfem.CellBasis, operator: Operator) -> Sparse:
        points = _points_in(self.mesh.points[basis.mesh.t.T], _barycentric(basis.X))
        if operator.form is not None:
            matrix = self._users_matrix(basis, operator.form, points)
        elif not operator.diffuses:
            matrix = sp.csr_array(self.mass.shape)
        else:
            kappa = self._diffusivity(operator.diffusivity, points)
            flux = np.multiply if kappa.ndim == 2 else mul
            matrix = skfem.BilinearForm(lambda u, v, _: dot(flux(kappa, grad(u)), grad(v))).assemble(basis)
        if not all(map(is_zero, operator.reaction.values())):
            rate = np.zeros(points.shape[:2])
            for piece, cells in cells_of_pieces(self.mesh, operator.reaction):
                if piece is not None and len(cells):
                    rate[cells] = values_at(piece, np.concatenate(points[cells])).reshape(len(cells), -1)
            matrix = matrix + skfem.BilinearForm(lambda u, v, _: rate * u * v).assemble(basis)
        matrix = sp.csr_array(matrix)
        for side, facets in zip(operator.sides, self._facets[operator], strict=True):
            if len(facets) and not is_zero(side.transfer):
                transfer = values_at(side.transfer, self.mesh.points[facets].mean(axis=1))
                matrix = matrix + simplex_mass(self.mesh, facets, transfer)
        return matrix

    def _diffusivity(self, pieces: Piecewise, points: Floats) -> Floats:
        """(cells, points) numbers, or (dim, dim, cells, points) if any piece is a tensor."""
        parts = [
            (cells, diffusivity_at(piece, self.mesh, points[cells].reshape(-1, points.shape[-1])))
            for piece, cells in cells_of_pieces(self.mesh, pieces)
            if piece is not None and len(cells)
        ]
        tensor = (self.mesh.dim,) * 2 if any(values.ndim == 3 for _, values in parts) else ()
        kappa = np.empty(tensor + points.shape[:2])
        for cells, values in parts:
            if tensor and values.ndim == 1:
                values = np.eye(self.mesh.dim)[..., None] * values
            kappa[..., cells, :] = values.reshape(*tensor, len(cells), -1)
        return kappa

    def _users_matrix(self, basis: skfem.CellBasis, form: Any, points: Floats) -> Sparse:
        position = skfem.DiscreteField(np.moveaxis(points, -1, 0))
        assemble = UserFunction(lambda: form.assemble(basis, x=position), "form", (), source=form.form)
        matrix = sp.csr_array(assemble({}))
        if not np.isfinite(matrix.data).all() or np.iscomplexobj(matrix.data):
            raise InputError(f"The {assemble} gives NaN, infinite or complex entries. Make it real and finite.")
        if abs(matrix - matrix.T).max() > 1e-10 * abs(matrix).max():
            raise InputError(
                f"The {assemble} is not symmetric. The method needs a self-adjoint operator, so advection "
                "cannot be part of it."
            )
        if matrix.diagonal().sum() <= 0:
            raise InputError(f"The {assemble} is not positive. Give the form of −A, such as dot(grad(u), grad(v)).")
        return matrix
