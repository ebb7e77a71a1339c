"""The span of the N lowest eigenfunctions of a box."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from typing import Any

import numpy as np
import scipy.fft
from scipy.special import roots_legendre

from femspde.arrays import Floats, Indices, Sparse
from femspde.machine import require_memory
from femspde.mesh.locating import interpolation
from femspde.mesh.refinement import refine
from femspde.once import Once
from femspde.space.axes import along_axes, fourier_derivatives
from femspde.space.box import Box, unsupported
from femspde.space.diagonal_resolvent import DiagonalResolvent
from femspde.space.elements import simplex_measures, simplex_rule, simplices_of
from femspde.space.profiles import Profiles, profiles_of
from femspde.space.protocol import Derivatives, PointFunction, Quadrature, Resolvent
from femspde.space.rough import lattice_averages, lattice_loads
from femspde.space.sparse_resolvent import Boundary, SparseResolvent, constraint_of, growth_error

# Up to this many nodes along an axis, a matrix product is faster than the fast transform.
_LONGEST_DENSE_AXIS = 128


@dataclass(frozen=True)
class LeadingModes:
    values: Floats
    space: "SpectralSpace"

    def combine(self, coefficients: Floats) -> Floats:
        missing = self.space.size - len(coefficients)
        return np.pad(coefficients, [(0, missing), (0, 0)]) if missing else coefficients

    def coefficients(self, field: Floats) -> Floats:
        return field[: len(self.values)]

    def squares_at_nodes(self, weights: Floats) -> Floats:
        return self.space.squares_at_nodes(self.combine(weights[:, None])[:, 0])


class SpectralSpace:
    """Coefficients are in rising order of eigenvalue. The nodes are the cell midpoints of a tensor grid."""

    nodal = False
    movable: Floats | None = None
    forced: Floats | None = None

    def __init__(self, box: Box, indices: Indices, eigenvalues: Floats) -> None:
        self.box, self.indices, self.eigenvalues, self._cache = box, indices, eigenvalues, Once()
        self.periods = box.operators[0].periods
        self.size = self.dofs = indices.shape[1]
        self.counts = tuple(int(count) for count in indices.max(axis=1) + 1)
        self._places = np.ravel_multi_index(tuple(indices), self.counts)
        # A quarter more nodes than modes keeps aliasing well below the truncation error.
        self._grid = tuple(scipy.fft.next_fast_len(count + count // 4 + 1, real=True) for count in self.counts)
        self._midpoints = [(np.arange(size) + 0.5) / size for size in self._grid]
        self.nodes = box.grid(self._midpoints)
        self._cell_measure = float(np.prod(box.lengths)) / len(self.nodes)

    @property
    def node_weights(self) -> Floats:
        return np.full(len(self.nodes), self._cell_measure)

    def to_nodes(self, field: Floats) -> Floats:
        if max(self._grid) <= _LONGEST_DENSE_AXIS:
            return along_axes(self._dense_transforms(field.dtype)[0], self.on_lattice(field))
        values = self.on_lattice(field / math.sqrt(self._cell_measure))
        for number, (axis, size) in enumerate(zip(self.box.axes, self._grid, strict=True)):
            values = axis.transform(values, number, size, to_grid=True)
        return values.reshape(len(self.nodes), -1)

    def from_nodes(self, values: Floats) -> Floats:
        if max(self._grid) <= _LONGEST_DENSE_AXIS:
            return along_axes(self._dense_transforms(values.dtype)[1], values)[self._places]
        values = values.reshape(*self._grid, -1)
        for number, (axis, size) in enumerate(zip(self.box.axes, self._grid, strict=True)):
            values = axis.transform(values, number, size, to_grid=False)
            values = values[(slice(None),) * number + (slice(self.counts[number]),)]
        return values[tuple(self.indices)] * math.sqrt(self._cell_measure)

    def _dense_transforms(self, dtype: np.dtype) -> tuple[list[Floats], list[Floats]]:
        """A matrix for each axis, to the nodes and from them, in single precision for single-precision values."""

        def build() -> tuple[list[Floats], list[Floats]]:
            functions = self.functions_at(self._midpoints)
            pairs = zip(functions, self.box.lengths, strict=True)
            duals = [matrix.T * (length / len(matrix)) for matrix, length in pairs]
            kind = np.result_type(dtype, np.float32)
            return [matrix.astype(kind) for matrix in functions], [matrix.astype(kind, order="C") for matrix in duals]

        return self._cache.get(("transforms", dtype), build)

    def on_lattice(self, field: Floats) -> Floats:
        """(*counts, samples): the coefficients by their index along each axis."""
        lattice = np.zeros((math.prod(self.counts), field.shape[1]), field.dtype)
        lattice[self._places] = field
        return lattice.reshape(*self.counts, -1)

    def functions_at(self, positions: list[Floats], derived: int | None = None) -> list[Floats]:
        """A matrix for each axis. That of the axis `derived` holds derivatives."""
        return [
            (axis.slopes if number == derived else axis.functions)(along, count)
            for number, (axis, along, count) in enumerate(zip(self.box.axes, positions, self.counts, strict=True))
        ]

    def squares_at_nodes(self, weights: Floats) -> Floats:
        """Σ weights_k e_k² at the nodes."""
        functions = self.functions_at(self._midpoints)
        return along_axes([matrix**2 for matrix in functions], self.on_lattice(weights[:, None]))[:, 0]

    def mass_times(self, field: Floats, part: str | None = None) -> Floats:
        if part is None:
            return field
        _, weights, functions = self._rule_on_part(part)
        return self._cache.get(("mass", part), lambda: (functions.T * weights) @ functions) @ field

    def project(self, function: PointFunction, field: int) -> Floats:
        if (profiles := profiles_of(function)) is not None:
            return self._coefficients_of(lattice_loads(self.box, self.counts, profiles)) @ function(profiles.anchors)
        positions, weights = self._gauss_rule(spare=32)
        weighted = (weights * function(self.box.grid(positions)))[:, None]
        return along_axes([matrix.T for matrix in self.functions_at(positions)], weighted)[self._places, 0]

    def project_to_nodes(self, function: PointFunction) -> Floats:
        if (profiles := profiles_of(function)) is not None:
            return self.cell_means(profiles, True) @ function(profiles.anchors)
        return function(self.nodes)

    def cell_means(self, profiles: Profiles, projected: bool) -> Floats:
        if not projected:
            return lattice_averages(self.box, self._midpoints, profiles)
        # The mean stays out of the projection, since sines would make a constant ripple.
        masses, volume = lattice_loads(self.box, self.counts, profiles), np.prod(self.box.lengths)
        means = masses.sum(axis=0) / volume
        return means + self.to_nodes(self._coefficients_of(masses) - np.outer(self.integral_weights(None), means))

    def point_masses(self, profiles: Profiles, part: str | None) -> tuple[Floats, Callable[[Floats], Floats]]:
        """Over the whole box only."""
        functions = self._on_loads_lattice
        return lattice_loads(self.box, self.counts, profiles), lambda y: along_axes(functions, self.on_lattice(y))

    @cached_property
    def _on_loads_lattice(self) -> list[Floats]:
        return self.functions_at([np.linspace(0, 1, 2 * count + 1) for count in self.counts])

    def _coefficients_of(self, masses: Floats) -> Floats:
        return along_axes([matrix.T for matrix in self._on_loads_lattice], masses)[self._places]

    def impose_boundary_values(self, state: Floats) -> None:
        """The eigenfunctions satisfy them already."""

    def modes(self, count: int, field: int) -> LeadingModes:
        self.box.operators[field].require_modes()
        values = self.eigenvalues[field]
        if (np.diff(values) < -1e-6 * np.abs(values[1:] - values[0]) - 1e-12 * np.abs(values[1:])).any():
            raise unsupported("the modes of a field whose eigenvalues rise in another order than the first field's")
        return LeadingModes(values[:count], self)

    def lowest_rates(self, count: int, field: int) -> Floats:
        return self.modes(count, field).values

    def decay_rates(self, count: int, field: int) -> Floats:
        return self.lowest_rates(count, field)

    def shares(self, subdomains: tuple[str | None, ...], projected: bool) -> Floats:
        raise unsupported("a drift or noise that is given by subdomain")

    def divergence(self, field: int) -> list[Sparse]:
        return self.derivatives().gradient

    def pencil(self, field: int) -> None:
        return None

    def lowest_eigenvalue(self) -> float:
        symbol = self.box.operators[0].symbol
        return symbol.lowest if symbol else float(self.eigenvalues.min())

    def resolvent(self, tau: float) -> Resolvent:
        operators = self.box.operators
        if tau * self.lowest_eigenvalue() <= -1:
            raise growth_error(tau)
        if all(operator.is_symmetric for operator in operators):
            return DiagonalResolvent(1 / (1 + tau * self.eigenvalues[..., None]))
        boundary, algebraic = Boundary(np.zeros(self.eigenvalues.shape, bool)), [each.algebraic for each in operators]
        return self._cache.get(
            ("resolvent", tau), lambda: SparseResolvent(self.box.system(self.indices), tau, boundary, False, algebraic)
        )

    def constraint(self) -> Resolvent:
        boundary, algebraic = (
            Boundary(np.zeros(self.eigenvalues.shape, bool)),
            [o.algebraic for o in self.box.operators],
        )
        return self._cache.get("constraint", lambda: constraint_of(self.box.system(self.indices), boundary, algebraic))

    def derivatives(self) -> Derivatives:
        def build() -> Derivatives:
            if not all(axis.periodic for axis in self.box.axes):
                raise unsupported("flux, grad or Divergence in its equation, unless every axis is periodic")
            matrices = self._by_coordinate(fourier_derivatives(self.box.axes, self._grid))
            return Derivatives(matrices, matrices)

        return self._cache.get("derivatives", build)

    def quadrature(self, part: str | None) -> Quadrature:
        if part is not None:
            points, weights, matrix = self._rule_on_part(part)
            slopes = cache(
                lambda: self._by_coordinate(
                    [self._functions_at_points(points, axis) for axis in range(len(self.counts))]
                )
            )
            return Quadrature(points, weights, matrix.__matmul__, lambda y: tuple(each @ y for each in slopes()))
        positions, weights = self._gauss_rule(spare=6)
        functions = self.functions_at(positions)
        derived = [self.functions_at(positions, axis) for axis in range(len(self.counts))]

        def gradient(field: Floats) -> tuple[Floats, ...]:
            return tuple(self._by_coordinate([along_axes(matrices, self.on_lattice(field)) for matrices in derived]))

        return Quadrature(
            self.box.grid(positions), weights, lambda y: along_axes(functions, self.on_lattice(y)), gradient
        )

    def _by_coordinate(self, along: list[Any]) -> list[Any]:
        """From derivatives along the box's axes."""
        directions = self.box.edges / self.box.lengths[:, None]
        return [
            sum((float(share) * part for share, part in zip(shares, along, strict=True) if share), 0 * along[0])
            for shares in directions.T
        ]

    def integral_weights(self, part: str | None) -> Floats:
        if part is None:
            return self.project(lambda points: np.ones(len(points)), 0)
        _, weights, functions = self._rule_on_part(part)
        return weights @ functions

    def point_weights(self, point: Floats) -> Floats:
        inside = interpolation(self.box.mesh, point[None]) @ self.box.mesh.points
        ends = np.array([(axis.fixed_start, axis.fixed_end) for axis in self.box.axes])
        at_end = np.abs(self.box.positions(inside).T - [0, 1]) < 1e-6
        if (ends & at_end).any() and not all(operator.bounded for operator in self.box.operators):
            raise unsupported("values on a Dirichlet boundary when a field does not diffuse")
        return self._functions_at_points(inside)[0]

    @cached_property
    def probe_positions(self) -> list[Floats]:
        """A variance is a series up to twice the highest frequency, which these points determine."""
        return [axis.probes(count) for axis, count in zip(self.box.axes, self.counts, strict=True)]

    def probe(self, field: Floats) -> Floats:
        functions = self._cache.get("probe", lambda: self.functions_at(self.probe_positions))
        return along_axes(functions, self.on_lattice(field))

    def _gauss_rule(self, spare: int) -> tuple[list[Floats], Floats]:
        rules = [roots_legendre(2 * count + spare) for count in self.counts]
        weights = [weights * length / 2 for (_, weights), length in zip(rules, self.box.lengths, strict=True)]
        return [(roots + 1) / 2 for roots, _ in rules], reduce(np.multiply.outer, weights).ravel()

    def _functions_at_points(self, points: Floats, derived: int | None = None) -> Floats:
        factors = self.functions_at(list(self.box.positions(points).T), derived)
        return reduce(np.multiply, (factor[:, index] for factor, index in zip(factors, self.indices, strict=True)))

    def _rule_on_part(self, part: str) -> tuple[Floats, Floats, Floats]:
        """Points, weights and the eigenfunctions' values, on simplices about as fine as the modes."""

        def build() -> tuple[Floats, Floats, Floats]:
            mesh = self.box.mesh
            while len(mesh.cells) < 2 * self.size:
                mesh = refine(mesh)[0]
            simplices = simplices_of(mesh, part)
            barycentric, shares = simplex_rule(simplices.shape[1] - 1)
            needed = 24 * len(simplices) * len(shares) * self.size
            require_memory(needed, f"A spectral integral over {part!r}", "Use the finite element space.")
            points = np.concatenate(barycentric @ mesh.points[simplices])
            weights = np.outer(simplex_measures(mesh, simplices), shares).ravel()
            return points, weights, self._functions_at_points(points)

        return self._cache.get(("rule", part), build)
