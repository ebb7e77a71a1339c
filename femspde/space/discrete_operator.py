"""A problem's operator on one space: its matrices for a time and a state, and so for each sample."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Flags, Floats, Sparse
from femspde.kernels.sparse import Rows
from femspde.once import Once
from femspde.space.linear_solver import DirectSolver
from femspde.space.nodal_basis import NodalBasis
from femspde.space.pattern import Pattern
from femspde.space.sites import ONE
from femspde.space.sparse_resolvent import System, order_by_nodes
from femspde.space.weak_form import Faults, Integrand, WeakForm


@dataclass(frozen=True)
class Matrices:
    """capacity du/dt = −stiffness u + load + mass · sources, for all fields one after another.

    Each matrix is (entries, samples) on the operator's pattern, and the load is (unknowns, samples). What all samples
    share has one column. The load is beside that of the space's `boundary_data`.
    """

    stiffness: Floats
    capacity: Floats
    mass: Floats
    load: Floats
    faults: Faults


class DiscreteOperator:
    """The `fixed` matrices are assembled once. What varies is one sparse product from its values at the sites.

    embedding: (elements' nodes, size).
    pinned: (fields, size).
    """

    def __init__(self, basis: NodalBasis, embedding: Sparse, fixed: System, pinned: Flags, lumped: bool) -> None:
        operators, self._cache = basis.assembly.operators, Once()
        self.pinned, (self._fields, self._size) = pinned.ravel(), pinned.shape
        self.forms = {
            row: WeakForm(basis, embedding, row, lumped) for row, each in enumerate(operators) if each.varying
        }
        still = [each.algebraic or each.steady for each in operators]
        matrices = {
            "stiffness": self._joined(fixed.blocks),
            "capacity": self._joined({(f, f): fixed.capacity(f) for f in range(self._fields) if not still[f]}),
            "mass": self._joined({(field, field): mass for field, mass in enumerate(fixed.masses)}),
        }
        reached = [{(row, column): places} for row, form in self.forms.items() for column, places in form.couplings()]
        self.pattern = Pattern([*matrices.values(), *map(self._joined, reached)])
        self._fixed = {name: self.pattern.entries(matrix) for name, matrix in matrices.items()}
        self._fixed["load"] = np.zeros((self.pattern.size, 1))
        self._order = order_by_nodes(list(fixed.blocks), self._fields, self._size)
        self._symmetric = all(operator.is_symmetric for operator in operators)

    @cached_property
    def solver(self) -> DirectSolver:
        return DirectSolver(self.pattern, self._order, self.pinned, self._symmetric)

    def at(self, state: Floats, time: float, storing: Floats | None = None) -> Matrices:
        """For a (fields, size, samples) state, and perhaps another for the capacity. Do not write to them."""
        sums, faults = dict[str, Floats](), Faults()
        for row, form in self.forms.items():
            for each in form.integrands(state, time, faults, storing):
                if each.values.shape[1] == 1 and not each.values.any():
                    continue  # as for a flow along one axis
                key = row, each.field, each.sites, each.test, each.trial
                assembly, totals = self._cache.get(key, partial(self._assembly, row, each))
                part = totals * each.values if len(each.values) == 1 else assembly.times(each.values)
                sums[each.target] = _added(part, sums[each.target]) if each.target in sums else part
        for name, fixed in self._fixed.items():
            sums[name] = (
                fixed if name not in sums else _added(sums[name], fixed) if name in self._filled else sums[name]
            )
        return Matrices(**sums, faults=faults)

    @cached_property
    def _filled(self) -> set[str]:
        return {name for name, entries in self._fixed.items() if entries.any()}

    def _assembly(self, row: int, integrand: Integrand) -> tuple[Rows, Floats]:
        """With its result for the coefficient 1."""
        first_row, first_column, sites = row * self._size, integrand.field * self._size, integrand.sites
        if integrand.rim is not None:
            rows = np.flatnonzero(integrand.rim)
            places = self.pattern.places(first_row + rows, first_column + rows)
            diagonal = sp.csr_array((np.ones(len(rows)), (places, rows)), (len(self.pattern), self._size))
            matrix = diagonal @ sites.loads(integrand.test)
        elif integrand.trial == ONE:
            matrix = sp.eye_array(self.pattern.size, self._size, k=-first_row) @ sites.loads(integrand.test)
        else:
            matrix = sites.assembly(
                integrand.test,
                integrand.trial,
                lambda rows, columns: self.pattern.places(first_row + rows, first_column + columns),
                len(self.pattern),
            )
        return Rows.of(matrix), matrix.sum(axis=1)[:, None]

    def _joined(self, blocks: dict[tuple[int, int], Sparse]) -> Sparse:
        fields, empty = range(self._fields), sp.csr_array((self._size,) * 2)
        return sp.block_array([[blocks.get((row, column), empty) for column in fields] for row in fields], format="csr")


def _added(fresh: Floats, other: Floats) -> Floats:
    return np.add(fresh, other, out=fresh if fresh.shape[1] >= other.shape[1] else None)
