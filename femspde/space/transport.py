"""The terms that make an operator unsymmetric: advection with its stabilization, and the coupling of fields."""

from functools import cached_property

import numpy as np
from skfem.helpers import dot, grad

from femspde.arrays import Floats, Indices, Sparse
from femspde.mesh.simplicial import Mesh
from femspde.space.elements import Linear, barycentric_gradients, barycentric_of, points_in, simplex_rule
from femspde.space.forms import Forms
from femspde.space.operator import Coefficient, Operator, velocity_at

# Data on cells jump at facets, so b there is extrapolated from points this share of the way into the cell.
_INWARD = 1e-7
# A flow that crosses a facet at a smaller angle than this runs along it.
_GRAZING = 1e-3


def outflow(mesh: Mesh, facets: Indices, velocity: Coefficient, barycentric: Floats) -> tuple[Floats, Floats]:
    """b·n and |b| at (facets, points) of facets on the boundary. Inside the domain, n points to either side."""
    near = mesh.cells[np.isin(mesh.cells, facets).sum(axis=1) >= mesh.dim]
    # Each cell's facets, with the corner opposite to each one first.
    turned = np.concatenate([np.roll(near, -corner, axis=1) for corner in range(mesh.dim + 1)])
    numbers = np.unique(np.sort(np.concatenate([turned[:, 1:], facets]), axis=1), axis=0, return_inverse=True)[1]
    apexes = np.zeros(len(numbers), np.intp)
    apexes[numbers[: len(turned)]] = turned[:, 0]
    cells = np.column_stack([apexes[numbers[len(turned) :]], facets])
    inward = barycentric_gradients(mesh, cells)[:, 0]

    def inside(share: float) -> Floats:
        points = points_in(mesh.points[cells], np.insert((1 - share) * barycentric, 0, share, axis=1))
        return velocity_at(velocity, mesh, np.concatenate(points)).reshape(mesh.dim, *points.shape[:2])

    flow = 2 * inside(_INWARD) - inside(2 * _INWARD)
    normals = -inward / np.linalg.norm(inward, axis=1, keepdims=True)
    return np.einsum("dfp,fd->fp", flow, normals), np.linalg.norm(flow, axis=0)


def inflow_facets(mesh: Mesh, facets: Indices, velocity: Coefficient) -> Indices:
    if not len(facets):
        return facets
    across, speed = outflow(mesh, facets, velocity, np.full((1, mesh.dim), 1 / mesh.dim))
    return facets[(across < -_GRAZING * speed - 1e-12 * speed.max())[:, 0]]


def crossing_rate(mesh: Mesh, operators: tuple[Operator, ...], spacing: Floats) -> float:
    """How many (coordinates,) spacings the fastest field crosses in unit time, in the mean square over the domain."""
    rates = [0.0]
    for velocity in (term.velocity for operator in operators for term in operator.terms):
        if velocity is not None:
            flow = mesh.axes @ velocity_at(velocity, mesh, mesh.points[mesh.cells].mean(axis=1))
            squares = ((flow / np.where(spacing > 0, spacing, np.inf)[:, None]) ** 2).sum(axis=0)
            rates.append(float(np.average(squares, weights=mesh.cell_measures)) ** 0.5)
    return max(rates)


class Flow:
    """A velocity b on one mesh. `values` are (dim, cells, points), at the points of `forms`."""

    def __init__(self, forms: Forms, elements: Linear, velocity: Coefficient) -> None:
        self._forms, self._elements, self._velocity, self._mesh = forms, elements, velocity, forms.mesh
        self.values = velocity_at(velocity, self._mesh, np.concatenate(forms.points)).reshape(
            -1, *forms.points.shape[:2]
        )

    def matrix(self, open_facets: Indices) -> Sparse:
        """Of ∇·(b u), integrated by parts, so that the mass changes only by what crosses the `open_facets`."""
        matrix = self._forms.matrix(lambda u, v: -u * dot(self.values, grad(v)))
        if not len(open_facets):
            return matrix
        across = outflow(self._mesh, open_facets, self._velocity, simplex_rule(self._mesh.dim - 1)[0])[0]
        return matrix + self._elements.weighted_mass(open_facets, across)

    @cached_property
    def divergence(self) -> Floats:
        """(cells, 1), of the linear function that fits b best in each cell."""
        at_corners = self.values @ np.linalg.pinv(barycentric_of(self._forms.basis.X)).T
        return np.einsum("dck,ckd->c", at_corners, self._gradients)[:, None]

    def upwinding(self, kappa: Floats, width: float) -> Floats:
        """δ b, for the test functions v + δ b·∇v of Brooks and Hughes (SUPG), on cells `width` times the mesh's.

        δ = ξ h / 2|b|, where h is the distance between nodes along the flow. ξ = coth Pe − 1/Pe is exact at the
        nodes in 1-D, and makes δ fall like h². Its cube makes that h⁴ for P2.
        """
        flow, degree = self.values, self._elements.degree
        squared = dot(flow, flow)
        crossing = np.abs(np.einsum("dcp,ckd->kcp", flow, self._gradients)).sum(axis=0) * degree / width
        along = kappa * squared if kappa.ndim == 2 else np.einsum("icp,ijcp,jcp->cp", flow, kappa, flow)
        with np.errstate(all="ignore"):
            peclet = (squared / crossing) * (squared / along)
            share = np.where(peclet < 1e-3, peclet / 3, 1 / np.tanh(peclet) - 1 / peclet) ** (2 * degree - 1)
            return np.where(squared > 0, share * flow / crossing, 0.0)

    @cached_property
    def _gradients(self) -> Floats:
        return barycentric_gradients(self._mesh, self._forms.basis.mesh.t.T)
