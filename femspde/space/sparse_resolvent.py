"""(C + τ S)⁻¹ C for all the fields of a space, with their boundary data."""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from femspde.arrays import Flags, Floats, Indices, Sparse
from femspde.errors import InputError
from femspde.kernels.elimination import NotPositiveDefiniteError, decompose
from femspde.kernels.factor import Factor
from femspde.kernels.sparse import Rows
from femspde.kernels.stepping import NO_ROWS, StepMatrices, Weights
from femspde.kernels.unsymmetric import SingularError, lu_factor
from femspde.sharing import side_by_side


@dataclasses.dataclass(frozen=True)
class System:
    """C du/dt = −S u + B sources, where S need not be symmetric or keep the fields apart.

    `masses` has each equation's B, and `capacities` its C if that is another. `blocks` has the parts of S, by the
    equation and the field that they act on.
    """

    masses: list[Sparse]
    blocks: dict[tuple[int, int], Sparse]
    capacities: dict[int, Sparse] = dataclasses.field(default_factory=dict)

    def capacity(self, field: int) -> Sparse:
        return self.capacities.get(field, self.masses[field])

    def changed(self, change: Callable[[Sparse], Sparse]) -> "System":
        parts = iter(each_distinct([*self.masses, *self.blocks.values(), *self.capacities.values()], change))
        masses, blocks = [next(parts) for _ in self.masses], {place: next(parts) for place in self.blocks}
        return System(masses, blocks, {field: next(parts) for field in self.capacities})


@dataclasses.dataclass(frozen=True)
class Boundary:
    """The (fields, size) `pinned` nodes. `data` takes a field and a time to its Dirichlet values and flux load."""

    pinned: Flags
    data: Callable[[int, float], tuple[Floats, Floats]] | None = None
    depends_on_time: bool = False


def each_distinct(matrices: list[Sparse], change: Callable[[Sparse], Sparse]) -> list[Sparse]:
    """Matrices that were one object stay one object, so that they share a factorization."""
    changed = {key: change(matrix) for key, matrix in {id(matrix): matrix for matrix in matrices}.items()}
    return [changed[id(matrix)] for matrix in matrices]


def with_identity_rows(matrix: Sparse, pinned: Flags) -> Sparse:
    """The matrix of the free nodes, with the identity on the pinned ones."""
    if not pinned.any():
        return matrix
    keep = sp.diags_array((~pinned).astype(np.float64))
    return keep @ matrix @ keep + sp.diags_array(pinned.astype(np.float64))


def order_by_nodes(blocks: list[tuple[int, int]], fields: int, size: int) -> Indices:
    """Fields that these blocks couple are eliminated node by node, which keeps the low fill of the nodes' order."""
    links = sp.coo_array((np.ones(len(blocks)), np.transpose(blocks)), (fields, fields))
    groups = connected_components(links, directed=False)[1]
    return np.lexsort((np.tile(np.arange(size), fields), np.repeat(groups, size)))


def growth_error(tau: float) -> InputError:
    return InputError(
        f"The operator has a mode that grows faster than a time step of about {2 * tau:.3g} can follow. "
        "Take more steps, or check the signs of the reaction rate and of the Robin coefficients."
    )


class SparseResolvent:
    """A pinned node's row says x = its Dirichlet value, and its column is moved into the load.

    A `symmetric` system has one L D Lᵀ for each distinct block, and any other has one LU. An `algebraic` field has
    no C on the left. An increment comes as a source over the (fields * size,) capacities `at_nodes`.
    """

    def __init__(
        self,
        system: System,
        tau: float,
        boundary: Boundary,
        symmetric: bool,
        algebraic: list[bool],
        at_nodes: Floats | None = None,
    ) -> None:
        self.depends_on_time, self._tau, self._boundary = boundary.depends_on_time, tau, boundary
        fields, size = boundary.pinned.shape
        self._pinned = boundary.pinned.ravel()
        blocks = [[None] * fields for _ in range(fields)]
        for (row, column), block in system.blocks.items():
            blocks[row][column] = tau * block + (system.capacity(row) if row == column and not algebraic[row] else 0)
        whole = None if symmetric and not boundary.data else sp.block_array(blocks, format="csr")
        self._columns = None if whole is None else whole[:, self._pinned]
        factor = self._cholesky(system, blocks) if symmetric else self._lu(system, whole)
        free = sp.diags_array((~self._pinned).astype(np.float64))
        flags = np.repeat(algebraic, size) if any(algebraic) else np.zeros(0, bool)
        mass, rest = free @ sp.block_diag(system.masses, format="csr"), NO_ROWS
        if at_nodes is not None:
            mass, capacity = mass @ sp.diags_array(at_nodes), sp.block_diag([*map(system.capacity, range(fields))])
            # Where the capacity is even, the two differ by rounding alone.
            difference = sp.csr_array(free @ capacity - mass).tocoo()
            difference.data[np.abs(difference.data) < 1e-13 * np.abs(capacity.diagonal())[difference.row]] = 0
            difference.eliminate_zeros()
            rest = Rows.of(difference) if difference.nnz else NO_ROWS
        self.matrices = StepMatrices(Rows.of(mass), factor, flags, rest)

    def load(self, time: float) -> Floats | None:
        if self._boundary.data is None:
            return None
        values, fluxes = np.hstack([self._boundary.data(field, time) for field in range(len(self._boundary.pinned))])
        return np.where(self._pinned, values, self._tau * fluxes - self._columns @ values[self._pinned])

    def update(self, y: Floats, z: Floats, loads: Floats | None, weights: Weights) -> None:
        self.matrices.update(y, z, loads, weights)

    def _cholesky(self, system: System, blocks: list[list[Sparse]]) -> Factor:
        keys = [id(system.blocks[field, field]) for field in range(len(blocks))]
        pinned, fields = self._boundary.pinned, dict(zip(keys, range(len(keys)), strict=True))
        jobs = [partial(decompose, with_identity_rows(blocks[f][f], pinned[f])) for f in fields.values()]
        try:
            parts = dict(zip(fields, side_by_side(*jobs), strict=True))
        except NotPositiveDefiniteError:
            raise growth_error(self._tau) from None
        return Factor.stacked([parts[key] for key in keys])

    def _lu(self, system: System, whole: Sparse) -> Factor:
        order = order_by_nodes(list(system.blocks), *self._boundary.pinned.shape)
        apart = all(row == column for row, column in system.blocks)
        try:
            # Between fields in different units, no entry can be called small. Only subnormal numbers are kept out.
            return lu_factor(with_identity_rows(whole, self._pinned), order, 1e-17 if apart else 1e-100)
        except SingularError:
            raise InputError(
                "The coupled equations do not determine their fields. Give each algebraic field a reaction rate, "
                "or a diffusivity with a Dirichlet or Robin condition."
            ) from None


def constraint_of(system: System, boundary: Boundary, algebraic: list[bool]) -> SparseResolvent:
    """With z = y, its x has the algebraic fields solved for, and the others as they were."""
    identity, given = sp.eye_array(boundary.pinned.shape[1], format="csr"), boundary.data
    blocks = {(field, field): 0 * identity for field in range(len(algebraic))}
    blocks |= {place: block for place, block in system.blocks.items() if algebraic[place[0]]}
    own = Boundary(
        boundary.pinned & np.array(algebraic)[:, None],
        given and (lambda field, time: (given(field, time)[0], algebraic[field] * given(field, time)[1])),
        boundary.depends_on_time,
    )
    return SparseResolvent(System([identity] * len(algebraic), blocks), 1.0, own, False, algebraic)
