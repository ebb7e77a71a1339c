"""The eigenfunctions of a box: products of sines and cosines, one factor for each axis."""

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Floats, Indices, Sparse
from femspde.errors import InputError
from femspde.functions import UserFunction
from femspde.mesh.shapes import box_frame
from femspde.mesh.simplicial import Mesh
from femspde.space.axes import BoxAxis, PeriodicAxis
from femspde.space.operator import Operator, Piecewise, diffusivity_at, facets_of_sides, is_zero, velocity_at
from femspde.space.sparse_resolvent import System
from femspde.space.varying import Varying

# The ratio of κ/L² between two axes above which a box is thin: its sides differ more than fourfold.
_THIN = 16.01
_MOST_LISTED = 4096


def unsupported(what: str) -> InputError:
    return InputError(f"The spectral space cannot have {what}. Use the finite element space (--space fem).")


class Box:
    """The domain and the operators, checked to have these eigenfunctions."""

    def __init__(self, mesh: Mesh, operators: tuple[Operator, ...]) -> None:
        frame = box_frame(mesh)
        if frame is None:
            raise InputError(
                "The spectral space needs a box (an interval, a rectangle or a cuboid), and this mesh is no box. "
                "Use the finite element space (--space fem)."
            )
        for operator in operators:
            _refuse_materials(operator)
        self.mesh = mesh
        self.corner, self.edges = frame
        self.lengths = np.linalg.norm(self.edges, axis=1)
        self.operators = operators
        # A field that does not diffuse has no boundary condition, so any basis of L² serves it.
        axes = {self._axes(operator) for operator in [o for o in operators if o.bounded] or operators}
        if len(axes) > 1:
            raise unsupported("boundary conditions that differ between fields")
        self.axes = list(axes.pop())
        # Of the terms that give each field its modes.
        self.diffusivities = np.abs([self._diffusivity_along_edges(operator.for_modes) for operator in operators])
        self.reactions = np.array([_reaction(operator.for_modes) for operator in operators])
        self._terms = [
            (row, column, self._diffusivity_along_edges(term), self._velocity_along_edges(term), _reaction(term))
            for row, operator in enumerate(operators)
            for column, term in [(row, operator), *operator.links]
        ]
        self._leading = next((row for row in self.diffusivities if row.any()), np.ones(mesh.dim))

    def positions(self, points: Floats) -> Floats:
        return (points - self.corner) @ self.edges.T / self.lengths**2

    def grid(self, positions: list[Floats]) -> Floats:
        """(points, coordinates) of a tensor grid, with the last axis running fastest."""
        unit = np.stack(np.meshgrid(*positions, indexing="ij"), axis=-1).reshape(-1, len(positions))
        return self.corner + unit @ self.edges

    def eigenvalues(self, indices: Indices) -> Floats:
        """(fields, modes) for the (dim, modes) indices along the axes."""
        return self.diffusivities @ self.wavenumbers(indices) ** 2 + self.reactions[:, None]

    def wavenumbers(self, indices: Indices) -> Floats:
        """(dim, modes)"""
        frequencies = np.array([axis.frequencies(along) for axis, along in zip(self.axes, indices, strict=True)])
        return np.pi * frequencies / self.lengths[:, None]

    def system(self, indices: Indices) -> System:
        """On these modes. A derivative along a periodic axis turns a sine into its cosine, if that is among them."""
        count, wavenumbers = indices.shape[1], self.wavenumbers(indices)
        numbers = np.full(indices.max(axis=1) + 2, -1)
        numbers[tuple(indices)] = np.arange(count)
        blocks: dict[tuple[int, int], Sparse] = {}
        for row, column, kappa, velocity, reaction in self._terms:
            block = sp.diags_array(kappa @ wavenumbers**2 + reaction, format="csr") + blocks.get((row, column), 0)
            for axis in np.flatnonzero(velocity):
                cosines = numbers[tuple(indices + (np.arange(len(indices)) == axis)[:, None])]
                sines = np.flatnonzero((indices[axis] % 2 == 1) & (cosines >= 0))
                turn = sp.csr_array((velocity[axis] * wavenumbers[axis, sines], (cosines[sines], sines)), block.shape)
                block = block + turn - turn.T
            blocks[row, column] = block
        return System([sp.eye_array(count, format="csr")] * len(self.operators), blocks)

    def indices(self, count: int) -> Indices:
        """(dim, count) modes of a space, by rising eigenvalue. Those of a smaller space are among them.

        The lowest modes of a thin box all run along it. So there, every other mode is chosen as on a cube.
        """
        lowest = self.lowest_indices(count)
        if not self._is_thin:
            return lowest
        in_turn = np.stack([lowest, self.lowest_indices(count, self.lengths**2)], axis=-1).reshape(len(lowest), -1)
        chosen = in_turn[:, np.sort(np.unique(in_turn, axis=1, return_index=True)[1])[:count]]
        return chosen[:, np.argsort(self._leading @ self.wavenumbers(chosen) ** 2, kind="stable")]

    def counts(self, modes: int) -> Floats:
        """About how many indices along each axis a space with so many modes has."""
        listed = min(modes, _MOST_LISTED)
        return (self.indices(listed).max(axis=1) + 1) * (modes / listed) ** (1 / len(self.axes))

    def lowest_indices(self, count: int, diffusivities: Floats | None = None) -> Indices:
        """(dim, count), by rising eigenvalue of the first field that diffuses. More modes continue fewer."""
        diffusivities = self._leading if diffusivities is None else diffusivities
        stiffness = diffusivities * (np.pi / self.lengths) ** 2
        reach = stiffness.min()
        while True:
            shape = (np.sqrt(reach / stiffness).astype(int) + 1).tolist()
            indices = np.indices(shape).reshape(len(shape), -1)
            values = diffusivities @ self.wavenumbers(indices) ** 2
            excess = values - values[0]
            if (excess <= reach).sum() >= count:
                # Rounding keeps equal eigenvalues in the order of their indices, in any units.
                keys = (excess / stiffness.sum()).astype(np.float32)
                return indices[:, np.argsort(keys, kind="stable")[:count]]
            reach *= 2

    @property
    def _is_thin(self) -> bool:
        stiffness = self._leading / self.lengths**2
        return bool(stiffness.max() > _THIN * stiffness.min())

    def _axes(self, operator: Operator) -> tuple[BoxAxis, ...]:
        kinds: list[list[set[tuple[bool, bool]]]] = [[set(), set()] for _ in self.lengths]
        for side, facets in zip(operator.sides, facets_of_sides(self.mesh, operator.sides), strict=False):
            if side.inflow_only:
                side = side.without_condition()
            if not (is_zero(side.data) and is_zero(side.transfer)):
                raise unsupported("Robin conditions, or boundary values or fluxes other than zero")
            middles = self.positions(self.mesh.points[facets].mean(axis=1)) - 0.5
            if (np.abs(middles).max(axis=1, initial=0) < 0.5 - 1e-5).any():
                raise unsupported("a condition inside the domain")
            across = np.abs(middles).argmax(axis=1)
            for axis, end in set(zip(across, middles[np.arange(len(across)), across] > 0, strict=True)):
                kinds[axis][int(end)].add((side.fixed, side.periodic))
        if any(len(kind) != 1 for pair in kinds for kind in pair):
            raise unsupported("two kinds of boundary condition on one face")
        if (np.count_nonzero(np.abs(operator.periods @ self.edges.T / self.lengths**2) > 1e-5, axis=1) != 1).any():
            raise unsupported("periodic sides that do not face each other")
        ends = [(length, *start.pop(), *end.pop()) for length, (start, end) in zip(self.lengths, kinds, strict=True)]
        return tuple(
            PeriodicAxis(length) if periodic else BoxAxis(length, start, end)
            for length, start, periodic, end, _ in ends
        )

    def _velocity_along_edges(self, operator: Operator) -> Floats:
        if operator.velocity is None:
            return np.zeros(len(self.lengths))
        flow = velocity_at(_constant({None: operator.velocity}, "a velocity"), self.mesh, self.corner[None])[:, 0]
        along = self.edges / self.lengths[:, None] @ self.mesh.axes @ flow
        along[np.abs(along) < 1e-9 * np.abs(along).max()] = 0
        if any(speed and not axis.periodic for speed, axis in zip(along, self.axes, strict=True)):
            raise unsupported("a velocity along an axis that is not periodic")
        return along

    def _diffusivity_along_edges(self, operator: Operator) -> Floats:
        if operator.form is not None:
            raise unsupported("a scikit-fem form")
        if not operator.diffuses:
            return np.zeros(len(self.lengths))
        constant = _constant(operator.diffusivity, "a diffusivity")
        kappa = diffusivity_at(constant, self.mesh, self.corner[None], operator.signed)[..., 0]
        if kappa.ndim == 0:
            return np.full(len(self.lengths), kappa)
        directions = self.edges / self.lengths[:, None] @ self.mesh.axes
        kappa = directions @ kappa @ directions.T
        if np.abs(kappa - np.diag(kappa.diagonal())).max() > 1e-9 * np.abs(kappa).max():
            raise unsupported("a diffusivity tensor whose axes are not those of the box")
        return kappa.diagonal()


def _refuse_materials(operator: Operator) -> None:
    features = {
        "a capacity": operator.has_capacity,
        "steady=True": operator.steady,
        "axisymmetric or spherical coordinates": operator.radial,
        "a PointSource": operator.sources,
        **{f"a {each.function.role} that depends on {_cause(each)}": True for each in operator.varying},
        "a boundary value that depends on a random parameter": operator.has_drawn_data,
    }
    for name, present in features.items():
        if present:
            raise unsupported(name)


def _cause(varying: Varying) -> str:
    return "a random parameter" if varying.is_drawn else "the time or the fields"


def _reaction(operator: Operator) -> Floats:
    return _constant(operator.reaction or {None: np.zeros(())}, "a reaction rate")


def _constant(pieces: Piecewise, what: str) -> Floats:
    value = pieces.get(None)
    if len(pieces) != 1 or value is None or isinstance(value, UserFunction):
        raise unsupported(f"{what} that varies in space")
    return value
