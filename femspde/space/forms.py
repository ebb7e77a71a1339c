"""The matrices of an operator's terms inside the cells, assembled by scikit-fem."""

from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.assembly.form.form import FormExtraParams
from skfem.helpers import dot, grad, mul

from femspde.arrays import Floats, Sparse
from femspde.errors import InputError
from femspde.functions import UserFunction
from femspde.space.coordinates import circumference
from femspde.space.elements import Linear, barycentric_of
from femspde.space.interfaces import laminated
from femspde.space.operator import Operator, Piecewise, cells_of_pieces, diffusivities_in, is_zero, numbers_in
from femspde.space.profiles import profiles_of
from femspde.space.rough import rough_mass, stiffness_in_series


def mean_diffusivity(stiffness: Sparse, elements: Linear) -> float:
    """From the energy of the coordinates. Row sums hold the reaction, which is taken out."""
    along = elements.local_points
    energy = (along * (stiffness @ along - stiffness.sum(axis=1)[:, None] * along)).sum()
    return max(float(energy), 0.0) / (elements.mesh.dim * elements.volume)


def coefficients_of(form: Any, dim: int) -> list[UserFunction]:
    """Two functions of x that hold all that a user's form does with it: one for two gradients, and one for the rest."""

    def probe(role: str, trial: tuple[float, float], test: tuple[float, float]) -> UserFunction:
        """The trial and the test function each have a value and a slope, the same at all points."""

        def integrand(x: Floats) -> Floats:
            ones = np.ones((x.shape[1], 1))
            slopes = np.multiply.outer(np.linspace(0.9, 0.5, dim), ones)
            u, v = (skfem.DiscreteField(value * ones, slope * slopes) for value, slope in (trial, test))
            given = FormExtraParams(x=skfem.DiscreteField(x[..., None]), h=skfem.DiscreteField(ones))
            return np.ravel(form.form(u, v, given))

        return UserFunction(integrand, role, ("x",), source=form.form)

    return [probe("diffusivity", (0, 1), (0, 1)), probe("form", (1, 0.7), (1, 0))]


class Forms:
    """`points` are the (cells, points, coordinates) of a rule of the given order."""

    def __init__(self, elements: Linear, order: int) -> None:
        self.elements, self.mesh = elements, elements.mesh
        # Curved sides, and the weight of a body of revolution, raise the degree of every integrand.
        self.basis, self._numbers = elements.basis((5 if self.mesh.curves else order) + elements.radial)
        self.points = elements.positions(self.basis.mesh.t.T, barycentric_of(self.basis.X))
        if elements.radial:
            self.basis.dx = self.basis.dx * circumference(elements.radial, self.points[..., 0])

    def matrix(self, integrand: Any) -> Sparse:
        """Of a function of the trial function u and the test function v."""
        return self._renumbered(skfem.BilinearForm(lambda u, v, _: integrand(u, v)).assemble(self.basis))

    def stiffness(self, operator: Operator) -> Sparse:
        """Of −∇·(κ ∇u) + c u, or of the user's form with that reaction."""
        if operator.form is not None:
            matrix = self._users_matrix(operator.form, operator.signed)
        elif any(map(profiles_of, operator.diffusivity.values())):
            pieces = [(piece, cells) for piece, cells in cells_of_pieces(self.mesh, operator.diffusivity) if len(cells)]
            parts = [
                stiffness_in_series(self.elements, self.mesh.cells[cells], piece)
                for piece, cells in pieces
                if piece is not None and not is_zero(piece)
            ]
            matrix = sum(parts[1:], parts[0])
        elif operator.diffuses:
            kappa = self.diffusivity(operator.diffusivity, operator.signed)
            if not operator.signed:
                kappa = laminated(self.mesh, operator.diffusivity, kappa, self.elements.degree)
            flux = np.multiply if kappa.ndim == 2 else mul
            matrix = self.matrix(lambda u, v: dot(flux(kappa, grad(u)), grad(v)))
        else:
            matrix = sp.csr_array((self.basis.N,) * 2)
        if any(map(profiles_of, operator.reaction.values())):
            for piece, cells in cells_of_pieces(self.mesh, operator.reaction):
                if piece is not None and len(cells):
                    matrix = matrix + rough_mass(self.elements, self.mesh.cells[cells], piece)
        elif not all(map(is_zero, operator.reaction.values())):
            rate = self.numbers(operator.reaction)
            matrix = matrix + self.matrix(lambda u, v: rate * u * v)
        return matrix

    def numbers(self, pieces: Piecewise) -> Floats:
        return numbers_in(self.mesh, pieces, self.points)

    def diffusivity(self, pieces: Piecewise, signed: bool) -> Floats:
        return diffusivities_in(self.mesh, pieces, self.points, signed=signed)

    def _renumbered(self, matrix: Sparse) -> Sparse:
        matrix = sp.csr_array(matrix)
        return matrix if self._numbers is None else matrix[self._numbers][:, self._numbers]

    def _users_matrix(self, form: Any, signed: bool) -> Sparse:
        position = skfem.DiscreteField(np.moveaxis(self.points, -1, 0))
        assemble = UserFunction(lambda: form.assemble(self.basis, x=position), "form", (), source=form.form)
        matrix = self._renumbered(assemble({}))
        if not np.isfinite(matrix.data).all() or np.iscomplexobj(matrix.data):
            raise InputError(f"The {assemble} gives NaN, infinite or complex entries. Make it real and finite.")
        if signed:
            return matrix
        if abs(matrix - matrix.T).max() > 1e-10 * abs(matrix).max():
            raise InputError(
                f"The {assemble} is not symmetric. Give advection as velocity, and any other such term as "
                "the form of a Coupling."
            )
        if matrix.diagonal().sum() <= 0:
            raise InputError(f"The {assemble} is not positive. Give the form of −A, such as dot(grad(u), grad(v)).")
        return matrix
