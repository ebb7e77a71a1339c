"""The matrices of an operator's terms inside the cells, assembled by scikit-fem."""

from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.helpers import dot, grad, mul

from femspde.arrays import Floats, Sparse
from femspde.errors import InputError
from femspde.functions import UserFunction
from femspde.space.elements import Linear, barycentric_of, points_in
from femspde.space.operator import Operator, Piecewise, cells_of_pieces, diffusivity_at, is_zero, values_at


class Forms:
    """`points` are the (cells, points, coordinates) of a rule of the given order."""

    def __init__(self, elements: Linear, order: int) -> None:
        self.mesh = elements.mesh
        self.basis, self._numbers = elements.basis(order)
        self.points = points_in(self.mesh.points[self.basis.mesh.t.T], barycentric_of(self.basis.X))

    def matrix(self, integrand: Any) -> Sparse:
        """Of a function of the trial function u and the test function v."""
        return self._renumbered(skfem.BilinearForm(lambda u, v, _: integrand(u, v)).assemble(self.basis))

    def stiffness(self, operator: Operator) -> Sparse:
        """Of −∇·(κ ∇u) + c u, or of the user's form with that reaction."""
        if operator.form is not None:
            matrix = self._users_matrix(operator.form)
        elif operator.diffuses:
            kappa = self.diffusivity(operator.diffusivity)
            flux = np.multiply if kappa.ndim == 2 else mul
            matrix = self.matrix(lambda u, v: dot(flux(kappa, grad(u)), grad(v)))
        else:
            matrix = sp.csr_array((self.basis.N,) * 2)
        if not all(map(is_zero, operator.reaction.values())):
            rate = self.numbers(operator.reaction)
            matrix = matrix + self.matrix(lambda u, v: rate * u * v)
        return matrix

    def numbers(self, pieces: Piecewise) -> Floats:
        """(cells, points), and zero where no piece lies."""
        values = np.zeros(self.points.shape[:2])
        for piece, cells in cells_of_pieces(self.mesh, pieces):
            if piece is not None and len(cells):
                values[cells] = values_at(piece, np.concatenate(self.points[cells])).reshape(len(cells), -1)
        return values

    def diffusivity(self, pieces: Piecewise) -> Floats:
        """(cells, points) numbers, or (dim, dim, cells, points) if any piece is a tensor."""
        points = self.points
        parts = [
            (cells, diffusivity_at(piece, self.mesh, points[cells].reshape(-1, points.shape[-1])))
            for piece, cells in cells_of_pieces(self.mesh, pieces)
            if piece is not None and len(cells)
        ]
        tensor = (self.mesh.dim,) * 2 if any(values.ndim == 3 for _, values in parts) else ()
        kappa = np.zeros(tensor + points.shape[:2])
        for cells, values in parts:
            if tensor and values.ndim == 1:
                values = np.eye(self.mesh.dim)[..., None] * values
            kappa[..., cells, :] = values.reshape(*tensor, len(cells), -1)
        return kappa

    def _renumbered(self, matrix: Sparse) -> Sparse:
        matrix = sp.csr_array(matrix)
        return matrix if self._numbers is None else matrix[self._numbers][:, self._numbers]

    def _users_matrix(self, form: Any) -> Sparse:
        position = skfem.DiscreteField(np.moveaxis(self.points, -1, 0))
        assemble = UserFunction(lambda: form.assemble(self.basis, x=position), "form", (), source=form.form)
        matrix = self._renumbered(assemble({}))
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
