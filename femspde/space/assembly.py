"""Mass and stiffness matrices and boundary data, on all the nodes of one mesh's elements."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Flags, Floats, Indices, Sparse
from femspde.functions import UserFunction
from femspde.mesh.locating import interpolation
from femspde.mesh.simplicial import Mesh
from femspde.once import Once
from femspde.space.elements import Linear, simplex_rule
from femspde.space.forms import Forms
from femspde.space.operator import Operator, Side, capacities_in, cells_of_pieces, facets_of_sides, is_zero, values_at
from femspde.space.periodicity import representatives
from femspde.space.rough import rough_mass, side_data
from femspde.space.transport import inflow_facets
from femspde.space.varying import varying_of


def facets_with_conditions(mesh: Mesh, operator: Operator) -> list[Indices]:
    """For each side."""
    return [
        inflow_facets(mesh, facets, operator.velocity) if side.inflow_only and operator.velocity is not None else facets
        for side, facets in zip(operator.sides, facets_of_sides(mesh, operator.sides), strict=False)
    ]


def pinned_vertices(mesh: Mesh, operator: Operator) -> Flags:
    pinned = np.zeros(len(mesh.points), bool)
    for side, facets in zip(operator.sides, facets_with_conditions(mesh, operator), strict=True):
        pinned[facets] |= side.fixed
    return pinned


def among(facets: Indices, others: Indices) -> Flags:
    numbers = np.unique(np.sort(np.concatenate([facets, others]), axis=1), axis=0, return_inverse=True)[1]
    return np.isin(numbers[: len(facets)], numbers[len(facets) :])


class Assembly:
    """`stiffness` has the symmetric matrix of each field's modes, and fields that share an operator share it.

    `pinned` marks the (fields, nodes) with Dirichlet values, and `vanishing` the nodes where all are zero.
    `same` gives each node the one that stands for it, which is another only on a periodic side.
    """

    def __init__(self, elements: Linear, operators: tuple[Operator, ...]) -> None:
        self.elements, self.mesh, self.operators = elements, elements.mesh, operators
        self._cache = Once()
        self._facets = {operator: facets_with_conditions(self.mesh, operator) for operator in dict.fromkeys(operators)}
        linear = elements.degree == 1
        forms = Forms(elements, 2 if linear or all(operator.for_modes.is_plain for operator in operators) else 5)
        self.mass = forms.matrix(lambda u, v: u * v) if linear else elements.mass(self.mesh.cells)
        distinct = {operator: self._stiffness(forms, operator) for operator in dict.fromkeys(operators)}
        self.stiffness = [distinct[operator] for operator in operators]
        self.pinned = np.zeros((len(operators), len(elements)), bool)
        lifted = np.zeros(len(elements), bool)
        for pinned, operator in zip(self.pinned, operators, strict=True):
            for side, facets in zip(operator.sides, self._facets[operator], strict=True):
                pinned[elements.nodes_of(facets)] |= side.fixed
                lifted[elements.nodes_of(facets)] |= side.fixed and not is_zero(side.data)
        self.same: Indices = np.arange(len(elements))
        if len(periods := operators[0].periods):
            nodes = np.unique(elements.nodes_of(self._periodic_facets))
            self.same = representatives(elements.points, nodes, periods, np.logical_or.reduce(self.pinned))
        self.vanishing = self.pinned.all(axis=0) & ~lifted & (not operators[0].all_nodes)
        data = [side.data for operator in operators for side in operator.sides if not varying_of(side.data)]
        data += [source.rate for operator in operators for source in operator.sources]
        self.has_data = not all(map(is_zero, data))
        self.depends_on_time = any(isinstance(value, UserFunction) and value.uses("t") for value in data)

    def boundary_data(self, field: int, time: float) -> tuple[Floats, Floats]:
        """The Dirichlet values at the nodes, and the load of the fluxes and the point sources."""
        values, fluxes = np.zeros((2, len(self.elements)))
        for side, nodes, data in self._sides_with_data[self.operators[field]]:
            if side.fixed:
                values[nodes] = data(time)
            else:
                fluxes += data(time)
        for source in self.operators[field].sources:
            at = self._cache.get(source, partial(self.point_values, source.point))
            fluxes[at.indices] += values_at(source.rate, source.point[None], time)[0] * at.data
        return values, fluxes

    def point_values(self, point: Floats) -> Sparse:
        """(1, nodes) values of the basis functions."""
        return sp.csr_array(self.elements.values_where(interpolation(self.mesh, point[None])))

    def sides_of(self, operator: Operator) -> list[tuple[Side, Indices]]:
        """Each with the facets on which its condition holds."""
        return list(zip(operator.sides, self._facets[operator], strict=True))

    def capacity(self, operator: Operator, fixed_only: bool = False) -> Sparse:
        def build() -> Sparse:
            capacities_in(
                self.mesh, operator, self.elements.positions(self.mesh.cells, simplex_rule(self.mesh.dim, 2)[0])
            )
            matrix = sp.csr_array(self.mass.shape)
            for piece, cells in cells_of_pieces(self.mesh, operator.capacity):
                if piece is not None and len(cells) and not (fixed_only and varying_of(piece)):
                    matrix = matrix + rough_mass(self.elements, self.mesh.cells[cells], piece)
            return matrix

        fixed_only = fixed_only and bool(operator.varying)
        return self._cache.get((operator, fixed_only), build) if operator.has_capacity else self.mass

    @cached_property
    def _sides_with_data(self) -> dict[Operator, list[tuple[Side, Indices, Callable[[float], Floats]]]]:
        def with_data(side: Side, facets: Indices) -> tuple[Side, Indices, Callable[[float], Floats]]:
            nodes = np.unique(self.elements.nodes_of(facets))
            return side, nodes, side_data(self.elements, side, facets, nodes)

        return {
            operator: [
                with_data(side, facets)
                for side, facets in zip(operator.sides, all_facets, strict=True)
                if len(facets) and not (is_zero(side.data) or varying_of(side.data))
            ]
            for operator, all_facets in self._facets.items()
        }

    def robin_matrix(self, operator: Operator, fixed_only: bool = False) -> Sparse:
        matrix = sp.csr_array(self.mass.shape)
        for side, facets in zip(operator.sides, self._facets[operator], strict=True):
            if len(facets) and not (is_zero(side.transfer) or (fixed_only and varying_of(side.transfer))):
                matrix = matrix + rough_mass(self.elements, facets, side.transfer)
        return matrix

    @cached_property
    def open_facets(self) -> Indices:
        """Those of the boundary that are not periodic."""
        return self.mesh.boundary_facets[~among(self.mesh.boundary_facets, self._periodic_facets)]

    def crossed_facets(self, operator: Operator) -> Indices:
        """Those that a flow may cross."""
        closed = [facets if side.closed else facets[:0] for side, facets in self.sides_of(operator)]
        return self.open_facets[~among(self.open_facets, np.concatenate(closed))]

    @cached_property
    def _periodic_facets(self) -> Indices:
        pairs = zip(self.operators[0].sides, self._facets[self.operators[0]], strict=True)
        return np.concatenate([facets if side.periodic else facets[:0] for side, facets in pairs])

    def _stiffness(self, forms: Forms, operator: Operator) -> Sparse:
        matrix = forms.stiffness(operator.for_modes)
        if operator.for_modes.signed and matrix.diagonal().sum() < 0:
            matrix = -matrix
        return (
            matrix if all(is_zero(side.transfer) for side in operator.sides) else matrix + self.robin_matrix(operator)
        )
