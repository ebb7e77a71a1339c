"""The terms that make an operator unsymmetric: advection with its stabilization, and the coupling of fields."""

from functools import cached_property

import numpy as np
from skfem.helpers import dot, grad

from femspde.arrays import Floats, Indices, Sparse
from femspde.mesh.curves import positions
from femspde.mesh.simplicial import Mesh
from femspde.space.elements import (
    Linear,
    barycentric_gradients,
    barycentric_of,
    cells_behind,
    outward_normals,
    simplex_rule,
)
from femspde.space.forms import Forms
from femspde.space.operator import Coefficient, Operator, capacities_in, velocity_at

# Data on cells jump at facets, so b there is extrapolated from points this share of the way into the cell.
_INWARD = 1e-7
# A flow that crosses a facet at a smaller angle than this runs along it.
_GRAZING = 1e-3


def outflow(mesh: Mesh, facets: Indices, velocity: Coefficient, barycentric: Floats) -> tuple[Floats, Floats]:
    """b·n and |b| at (facets, points) of facets on the boundary. Inside the domain, n points to either side."""
    cells = cells_behind(mesh, facets)[1]

    def inside(share: float) -> Floats:
        points = positions(mesh, cells, np.insert((1 - share) * barycentric, 0, share, axis=1))
        return velocity_at(velocity, mesh, np.concatenate(points)).reshape(mesh.dim, *points.shape[:2])

    flow = 2 * inside(_INWARD) - inside(2 * _INWARD)
    normals = outward_normals(mesh, cells, np.insert(barycentric, 0, 0, axis=1))
    return (flow * normals).sum(axis=0), np.linalg.norm(flow, axis=0)


def outflow_matrix(elements: Linear, facets: Indices, velocity: Coefficient) -> Sparse:
    """Of b·n u v on these facets."""
    across = outflow(elements.mesh, facets, velocity, simplex_rule(elements.mesh.dim - 1)[0])[0]
    return elements.weighted_mass(facets, across)


def inflow_facets(mesh: Mesh, facets: Indices, velocity: Coefficient) -> Indices:
    if not len(facets):
        return facets
    across, speed = outflow(mesh, facets, velocity, np.full((1, mesh.dim), 1 / mesh.dim))
    return facets[(across < -_GRAZING * speed - 1e-12 * speed.max())[:, 0]]


def crossing_rate(mesh: Mesh, operators: tuple[Operator, ...], spacing: Floats) -> float:
    """How many (coordinates,) spacings the fastest field crosses in unit time, in the mean square over the domain."""
    rates = [0.0]
    for operator, velocity in ((each, term.velocity) for each in operators for term in each.terms):
        if velocity is not None:
            centres = mesh.points[mesh.cells].mean(axis=1)
            flow = mesh.axes @ velocity_at(velocity, mesh, centres) / capacities_in(mesh, operator, centres[:, None]).T
            squares = ((flow / np.where(spacing > 0, spacing, np.inf)[:, None]) ** 2).sum(axis=0)
            rates.append(float(np.average(squares, weights=mesh.cell_measures)) ** 0.5)
    return max(rates)


def upwinding(flow: Floats, kappa: Floats, gradients: Floats, fineness: float, degree: int) -> Floats:
    """δ b, for the test functions v + δ b·∇v of Brooks and Hughes (SUPG).

    δ = ξ h / 2|b|, where h is the distance between nodes along the flow. ξ = coth Pe − 1/Pe is exact at the nodes in
    1-D, and makes δ fall like h². Its cube makes that h⁴ for P2. The `gradients` of the barycentric coordinates are
    (corners, dim, …), and there are `fineness` nodes to a cell along a line.
    """
    squared = (flow * flow).sum(axis=0)
    crossing = np.abs((gradients * flow).sum(axis=1)).sum(axis=0) * fineness
    along = kappa * squared if kappa.ndim == 2 else (flow[:, None] * kappa * flow).sum(axis=(0, 1))
    with np.errstate(all="ignore"):
        peclet = (squared / crossing) * (squared / along)
        share = np.where(peclet < 1e-3, peclet / 3, 1 / np.tanh(peclet) - 1 / peclet) ** (2 * degree - 1)
        return np.where(squared > 0, share * flow / crossing, 0.0)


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
        return matrix + outflow_matrix(self._elements, open_facets, self._velocity) if len(open_facets) else matrix

    @cached_property
    def divergence(self) -> Floats:
        """(cells, 1) or (cells, points), of the linear function that fits b best in each cell."""
        at_corners = self.values @ np.linalg.pinv(barycentric_of(self._forms.basis.X)).T
        planar, radial = np.einsum("dck,ckd->c", at_corners, self._gradients)[:, None], self._elements.radial
        return planar + radial * self.values[0] / self._forms.points[..., 0] if radial else planar

    def upwinding(self, kappa: Floats, width: float) -> Floats:
        """On cells `width` times the mesh's."""
        gradients = self._gradients.transpose(1, 2, 0)[..., None]
        return upwinding(self.values, kappa, gradients, self._elements.degree / width, self._elements.degree)

    @cached_property
    def _gradients(self) -> Floats:
        return barycentric_gradients(self._mesh, self._forms.basis.mesh.t.T)
