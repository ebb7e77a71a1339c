"""Integrals of a function of the fields that may jump or kink inside a cell."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Floats, Indices, Sparse
from femspde.kernels.odd_cells import mark_odd_cells
from femspde.kernels.sparse import Rows
from femspde.space.elements import Linear

# From each field's (points, samples) values and the (points, coordinates) positions to (points, samples) values.
Integrand = Callable[[Sequence[Floats], Floats], Floats]
# A jump puts the function at the middle of a cell at least a ninth of its height off the interpolant of the nodes.
_ODD = 0.05
# Points in a cell with a jump. They place it to about a hundredth of the cell.
_POINTS = 60
_BATCH = 2**12  # cells, whose points then stay in the cache


class CellRule:
    """The nodes' rule, with many more points in each cell where the function is far from its interpolant.

    With the nodes alone, the area beyond a threshold moves in whole cells. Its error is then of first order and
    jumps about, so that levels agree by luck.
    """

    def __init__(self, elements: Linear, simplices: Indices, embedding: Sparse) -> None:
        """`embedding` takes a field to its values at the nodes of the elements."""
        self._elements, self._simplices = elements, simplices
        self._nodes = np.require(elements.nodes_of(simplices), np.intp, ["C", "W"])
        places, shares = elements.nodal_rule(corners := simplices.shape[1])
        if corners == 2:
            places[-1] = 0.3, 0.7  # The middle of a line may be a node, and has no weight.
        self._weights = elements.weights(simplices, places, shares)
        self._node_weights = np.bincount(self._nodes.ravel(), self._weights[:, :-1].ravel(), len(elements))
        self._at_nodes, self._middle = Rows.of(embedding).times, elements.shapes(places[-1:])[0]
        starts = np.arange(0, self._nodes.size + 1, self._nodes.shape[1])
        middles = sp.csr_array(
            (np.tile(self._middle, len(simplices)), self._nodes.ravel(), starts), (len(simplices), len(elements))
        )
        self._in_middle = Rows.of(middles @ embedding).times
        self._middles = elements.positions(simplices, places[-1:])[:, 0]

    def integral(self, integrand: Integrand, fields: Sequence[Floats], uses_x: bool) -> Floats:
        """(samples,). A sample's value does not depend on the others."""
        in_middle = integrand([self._in_middle(field) for field in fields], self._middles)
        fields = [self._at_nodes(field) for field in fields]
        values = integrand(fields, self._elements.points)
        odd = np.empty(in_middle.shape, bool)
        mark_odd_cells(
            self._nodes, self._middle, *(np.require(each, float, ["C", "W"]) for each in (values, in_middle)), _ODD, odd
        )
        cells, samples = np.nonzero(odd)
        total = self._node_weights @ values + self._weights[:, -1] @ in_middle
        for first in range(0, len(cells), _BATCH):
            cell, sample = cells[first : first + _BATCH], samples[first : first + _BATCH]
            own = self._nodes[cell], sample[:, None]
            plain = (self._weights[cell] * np.column_stack([values[own], in_middle[cell, sample]])).sum(axis=1)
            dense = self._dense(integrand, [field[own] for field in fields], cell, uses_x)
            total += np.bincount(sample, dense - plain, len(total))
        return total

    def _dense(self, integrand: Integrand, fields: Sequence[Floats], cells: Indices, uses_x: bool) -> Floats:
        """The integral over each of these cells, from the fields' (cells, nodes of a cell) values."""
        elements, (distinct, places) = self._elements, np.unique(cells, return_inverse=True)
        simplices = self._simplices[distinct]
        barycentric = _scattered(simplices.shape[1])
        fields = [field @ elements.shapes(barycentric).T for field in fields]
        if uses_x:
            points = elements.positions(simplices, barycentric)[places]
            values = integrand([field.reshape(-1, 1) for field in fields], points.reshape(-1, points.shape[-1]))
        else:
            values = integrand(fields, self._middles[cells])  # Few long rows suit a function that loops over them.
        weights = elements.weights(simplices, barycentric, np.full(_POINTS, 1 / _POINTS))[places]
        return (weights * values.reshape(weights.shape)).sum(axis=1)


@cache
def _scattered(corners: int) -> Floats:
    """(points, corners) barycentric coordinates. They line up along no side, and their mean is the centre."""
    count = _POINTS // corners
    unit = (np.arange(count)[:, None] + 0.5) * [1 / count, 0.6180339887, 0.7548776662][: corners - 1] % 1
    if corners == 2:
        unit = unit / 2
    points = np.diff(np.sort(unit, axis=1), prepend=0, append=1)
    return np.concatenate([np.roll(points, turn, axis=1) for turn in range(corners)])
