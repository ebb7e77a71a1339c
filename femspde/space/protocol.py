"""What the noise, the quantities and the scheme ask of a Galerkin space V_N.

A field is a (size, samples) array of coefficients, and a state is (fields, size, samples).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from femspde.arrays import Flags, Floats, Sparse
from femspde.errors import InputError
from femspde.kernels.stepping import StepMatrices, Weights
from femspde.mesh.simplicial import Mesh
from femspde.space.operator import Operator
from femspde.space.profiles import Profiles

# Takes (points, coordinates) positions to (points,) values.
PointFunction = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Quadrature:
    """(points, coordinates) positions, their weights, and the map from a field to its values there."""

    points: Floats
    weights: Floats
    values: Callable[[Floats], Floats]
    gradient: Callable[[Floats], tuple[Floats, ...]]  # from a field to its derivative along each coordinate there
    by_cells: Callable[[], Any] | None = None  # gives the `CellRule` of the same part, if there is one


@dataclass(frozen=True)
class Derivatives:
    """Sparse (nodes, nodes) matrices, one for each coordinate.

    The sealed divergence lets nothing cross the boundary.
    """

    gradient: list[Sparse]
    sealed: list[Sparse] | None

    @property
    def sealed_divergence(self) -> list[Sparse]:
        if self.sealed is None:
            raise InputError("Elements of degree 2 cannot have Divergence noise. Use degree 1.")
        return self.sealed


@dataclass(frozen=True)
class Footprint:
    """A space's size and price, known without building it. Work is in nanoseconds on a nominal core."""

    dofs: int
    solve_work: float  # one solve, for one field and sample
    transform_work: float  # from coefficients to nodes or back, likewise
    mode_work: float  # adding one eigenmode to one sample, in single precision
    mesh_work: float  # building the space
    factor_work: float
    mesh_memory: int
    factor_memory: int
    nodes: float  # at which pointwise terms are evaluated
    refactor_work: float = 0.0  # assembling and factorizing anew, for all samples together
    sample_work: float = 0.0  # assembling, factorizing and solving for one field of one sample
    sample_memory: int = 0  # for a block of such samples


@dataclass(frozen=True)
class Pencil:
    """The sparse mass and stiffness matrices of one field, with −A_N = mass⁻¹ stiffness off the `pinned` nodes."""

    mass: Sparse
    stiffness: Sparse
    pinned: Flags
    highest: float  # about the largest eigenvalue, and no less than four fifths of it
    measure: float  # of the domain


class Eigenpairs(Protocol):
    """The lowest eigenpairs (μ_k, e_k) of −A_N, in rising order and orthonormal in L²."""

    @property
    def values(self) -> Floats: ...

    def combine(self, coefficients: Floats) -> Floats:
        """The field Σ c_k e_k, for (modes, samples) coefficients."""

    def coefficients(self, field: Floats) -> Floats:
        """(field, e_k) for each k."""

    def squares_at_nodes(self, weights: Floats) -> Floats:
        """Σ weights_k e_k² at the space's nodes."""


class ImplicitPart(Protocol):
    """The map from a step's z to its x."""

    @property
    def matrices(self) -> StepMatrices | None:
        """The same map for the compiled stepping loop, where the coefficients are nodal values."""

    def update(self, y: Floats, z: Floats, loads: Floats | None, weights: Weights) -> None:
        """Overwrite y with the weighted sum of x, y and z."""


class Resolvent(ImplicitPart, Protocol):
    """(I − τ A_N)⁻¹ with the boundary data, for one τ."""

    @property
    def depends_on_time(self) -> bool: ...

    def load(self, time: float) -> Floats | None:
        """What the boundary data at that time add to the right-hand side: (fields * size,), or None."""


class Space(Protocol):
    size: int  # coefficients of one field, with any that hold boundary values
    dofs: int  # unknowns of one field
    nodal: bool  # whether the coefficients are the values at the nodes
    nodes: Floats  # (nodes, coordinates): where pointwise terms are evaluated
    periods: Floats  # (periods, coordinates): the shifts under which every field repeats
    movable: Floats | None  # (fields, nodes, 1): 0 where a value is prescribed. None if there is no such node.
    forced: Floats | None  # the same for an increment that goes through a solve, which resets prescribed values

    @property
    def node_weights(self) -> Floats:
        """Quadrature weights of the nodes, which sum to the domain's measure. For P2 some are not positive."""

    def to_nodes(self, field: Floats) -> Floats: ...

    def from_nodes(self, values: Floats) -> Floats: ...

    def mass_times(self, field: Floats, part: str | None = None) -> Floats:
        """The product with the Gram matrix of the domain, or of a named subdomain or boundary."""

    def project(self, function: PointFunction, field: int) -> Floats:
        """P_N of a function, with that field's boundary values at time 0: (size,)."""

    def project_to_nodes(self, function: PointFunction) -> Floats:
        """A function's nodal values for use as a noise mode, free of boundary conditions: (nodes,)."""

    def cell_means(self, profiles: Profiles, projected: bool) -> Floats:
        """(nodes, profiles) values that keep each integral. They stay in the profile's range unless `projected`."""

    def point_masses(self, profiles: Profiles, part: str | None) -> tuple[Floats, Callable[[Floats], Floats]]:
        """(points, profiles) weights for integrals against each profile, and the map from a field to its values."""

    def impose_boundary_values(self, state: Floats) -> None: ...

    def modes(self, count: int, field: int) -> Eigenpairs:
        """`count` modes, or all if there are fewer."""

    def lowest_rates(self, count: int, field: int) -> Floats:
        """The values of a few `modes`, or close upper bounds on them where that spares a large factorization."""

    def decay_rates(self, count: int, field: int) -> Floats:
        """The same with the capacity: how fast the slowest shapes die out."""

    def pencil(self, field: int) -> Pencil | None:
        """The matrices for noise by sparse solves. None where the modes are the basis, and so cost nothing."""

    def lowest_eigenvalue(self) -> float:
        """Of −A_N over the capacity. Where that is not symmetric, about the least real part, with no flow counted."""

    def resolvent(self, tau: float) -> Resolvent:
        """A coefficient that varies has its `StandIn` here. The steps of such a problem take the space's operator."""

    def constraint(self) -> Resolvent:
        """For z = y, its x is y with the algebraic fields solved for, as if they had no drift."""

    def derivatives(self) -> Derivatives: ...

    def divergence(self, field: int) -> list[Sparse]:
        """Of a flux that crosses every side but that field's walls, as a matrix for each coordinate."""

    def quadrature(self, part: str | None) -> Quadrature: ...

    def integral_weights(self, part: str | None) -> Floats:
        """(size,) weights whose product with a field is its integral."""

    def point_weights(self, point: Floats) -> Floats:
        """(size,) weights whose product with a field is its value at the point."""

    def probe(self, field: Floats) -> Floats:
        """Values at enough points to determine the mean and the variance of a field everywhere."""


class Ladder(Protocol):
    """Nested spaces for one problem, each named by an integer resolution."""

    mesh: Mesh
    coarsest: int  # the lowest number of refinements; negative below a mesh that is already fine
    of_mesh: int  # the lowest one that has all the vertices of the mesh
    tau_scale: float  # a time step that suits no refinement; it shrinks fourfold with each one. May be infinite.
    flow_rate: float  # how many spacings of the coarsest space the fastest flow crosses in unit time
    name: str  # what a result records as its space
    lumping: float  # the share of the mass matrix that is moved to its diagonal
    nodal: bool  # as for its spaces. If not, the basis is the eigenmodes, and there is a space of every size.
    weak_order: float  # log2 of the largest factor by which a refinement cuts a smooth quantity's error
    knows_order: bool  # whether theory for a second-order operator tells how slowly that error can fall

    def resolution(self, refinements: int) -> int: ...

    def resolution_with(self, dofs: int) -> int:
        """The smallest space with at least so many unknowns."""

    def cells(self, resolution: int) -> int:
        """A count that grows like h^−d: a mesh's cells, or the modes."""

    def cell_size(self, resolution: int) -> float:
        """The longest edge of a cell, or the largest length for each mode along an axis."""

    def spacing(self, resolution: int) -> Floats:
        """(coordinates,) the typical distance between nodes."""

    def footprint(self, resolution: int) -> Footprint: ...

    def space(self, resolution: int) -> Space: ...

    def lift(self, coarse: int, fine: int) -> Sparse:
        """The matrix that embeds one space in a finer one."""

    def canvas(self, resolution: int) -> Mesh:
        """The mesh on which fields of this resolution and below are written."""

    def draw(self, field: Floats, resolution: int, canvas: int) -> Floats:
        """A (size,) field's values at the vertices of `canvas(canvas)`."""

    def draw_moments(self, mean: Floats, variance: Floats, resolution: int, canvas: int) -> tuple[Floats, Floats]:
        """The same for the mean and the variance of the values that `probe` gives."""


class SpaceChoice(ABC):
    """What a user passes as `space`."""

    @abstractmethod
    def ladder(self, mesh: Mesh, operators: tuple[Operator, ...], noise_growth: float) -> Ladder:
        """`noise_growth` is the factor a level by which the noise needs its modes to grow."""
