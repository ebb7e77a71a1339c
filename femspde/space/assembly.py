"""Mass and stiffness matrices and boundary data, on all the nodes of one mesh's elements."""

from functools import cached_property, partial

import numpy as np

from femspde.arrays import Flags, Floats, Indices, Sparse
from femspde.functions import UserFunction
from femspde.mesh.simplicial import Mesh
from femspde.space.elements import Linear
from femspde.space.forms import Forms
from femspde.space.operator import Operator, Side, facets_of_sides, is_zero, values_at


def pinned_vertices(mesh: Mesh, operator: Operator) -> Flags:
    pinned = np.zeros(len(mesh.points), bool)
    for side, facets in zip(operator.sides, facets_of_sides(mesh, operator.sides), strict=False):
        pinned[facets] |= side.fixed
    return pinned


class Assembly:
    """`stiffness` has a matrix for each field, and fields that share an operator share it.

    `pinned` marks the (fields, nodes) with Dirichlet values, and `vanishing` the nodes where all are zero.
    """

    def __init__(self, elements: Linear, operators: tuple[Operator, ...]) -> None:
        self.elements, self.mesh, self.operators = elements, elements.mesh, operators
        self._facets = {operator: facets_of_sides(self.mesh, operator.sides)[:-1] for operator in operators}
        linear = elements.degree == 1
        forms = Forms(elements, 2 if linear or all(operator.is_plain for operator in operators) else 5)
        self.mass = forms.matrix(lambda u, v: u * v) if linear else elements.mass(self.mesh.cells)
        distinct = {operator: self._stiffness(forms, operator) for operator in dict.fromkeys(operators)}
        self.stiffness = [distinct[operator] for operator in operators]
        self.pinned = np.zeros((len(operators), len(elements)), bool)
        lifted = np.zeros(len(elements), bool)
        for pinned, operator in zip(self.pinned, operators, strict=True):
            for side, facets in zip(operator.sides, self._facets[operator], strict=True):
                pinned[elements.nodes_of(facets)] |= side.fixed
                lifted[elements.nodes_of(facets)] |= side.fixed and not is_zero(side.data)
        self.vanishing = self.pinned.all(axis=0) & ~lifted
        data = [side.data for operator in operators for side in operator.sides]
        self.has_data = not all(map(is_zero, data))
        self.depends_on_time = any(isinstance(value, UserFunction) and value.uses("t") for value in data)

    def boundary_data(self, field: int, time: float) -> tuple[Floats, Floats]:
        """The Dirichlet values at the nodes, and the load of the fluxes."""
        values, fluxes = np.zeros((2, len(self.elements)))
        for side, nodes, mass in self._sides_with_data[self.operators[field]]:
            data = values_at(side.data, self.elements.points[nodes], time)
            if side.fixed:
                values[nodes] = data
            else:
                fluxes += mass @ data
        return values, fluxes

    @cached_property
    def _sides_with_data(self) -> dict[Operator, list[tuple[Side, Indices, Sparse]]]:
        def with_matrix(side: Side, facets: Indices) -> tuple[Side, Indices, Sparse]:
            nodes = np.unique(self.elements.nodes_of(facets))
            return side, nodes, self.elements.mass(facets)[:, nodes]

        return {
            operator: [
                with_matrix(side, facets)
                for side, facets in zip(operator.sides, all_facets, strict=True)
                if len(facets) and not is_zero(side.data)
            ]
            for operator, all_facets in self._facets.items()
        }

    def _stiffness(self, forms: Forms, operator: Operator) -> Sparse:
        matrix = forms.stiffness(operator)
        for side, facets in zip(operator.sides, self._facets[operator], strict=True):
            if len(facets) and not is_zero(side.transfer):
                matrix = matrix + self.elements.mass(facets, partial(values_at, side.transfer))
        return matrix
