"""Spectral spaces of growing size, and the grid on which their fields are written."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Floats, Indices, Sparse
from femspde.errors import InputError
from femspde.functions import UserFunction
from femspde.mesh import shapes
from femspde.mesh.simplicial import Mesh
from femspde.once import Once
from femspde.space.axes import along_axes
from femspde.space.box import Box, unsupported
from femspde.space.operator import Operator
from femspde.space.protocol import Footprint, SpaceChoice
from femspde.space.spectral import SpectralSpace
from femspde.space.transport import crossing_rate

_FEWEST_CANVAS_CELLS = (128, 48, 16)
_LEAST_GROWTH = (2.0, 2.5, 4.0)
_NODES_PER_MODE = (1.4, 2.4, 5.0)  # by dimension


@dataclass(frozen=True, eq=False)
class Spectral(SpaceChoice):
    """The span of a box's lowest eigenfunctions: products of sines and cosines. Pass it as `space`.

    It needs constant coefficients, and sides that are periodic or have zero values or zero flux.
    `space="spectral"` is short for `Spectral()`.

    Args:
        eigenvalues: The spectrum of −A given outright, in place of the box's own: a function of the
            array k = 1, 2, …, or a list. The eigenfunctions stay those of the box, in their usual order.

    Example:
        ```python
        space = fs.Spectral(eigenvalues=lambda k: k**1.5)
        result = fs.estimate(fs.models.heat("interval"), relative=0.05, space=space, seed=1)
        ```
    """

    eigenvalues: Callable[[Floats], Floats] | Sequence[float] | None = None

    def ladder(self, mesh: Mesh, operators: tuple[Operator, ...], noise_growth: float) -> "SpectralLadder":
        return SpectralLadder(mesh, operators, self, max(_LEAST_GROWTH[mesh.dim - 1], noise_growth))

    def spectrum(self, count: int) -> Floats:
        if callable(self.eigenvalues):
            values = UserFunction(self.eigenvalues, "spectrum", ["k"]).first_terms(count)
        else:
            values = np.asarray(self.eigenvalues)
            if values.ndim != 1 or values.dtype.kind not in "fiu" or len(values) < count:
                raise InputError(f"A level needs a list of {count} eigenvalues. Give more, or a function of k.")
        values = values[:count].astype(np.float64)
        if not (np.isfinite(values).all() and values[0] >= 0 and (np.diff(values) >= 0).all()):
            raise InputError("The eigenvalues of −A must be finite, not negative, and in rising order.")
        return values


class SpectralLadder:
    """A resolution is the number of modes N. It is multiplied by `growth` where a mesh would be refined."""

    name, nodal, weak_order, lumping = "spectral", False, 2.0, 0.0
    coarsest = of_mesh = 0

    def __init__(self, mesh: Mesh, operators: tuple[Operator, ...], choice: Spectral, growth: float) -> None:
        self.mesh, self._choice, self._growth, self._cache = mesh, choice, growth, Once()
        self._box, self.knows_order = Box(mesh, operators), choice.eigenvalues is None
        # One step of length 1 suits the unit box at diffusivity 0.05, as it does with finite elements.
        stiffness = (self._box.diffusivities / self._box.lengths**2).max(axis=0)
        self.tau_scale = 0.05 / float(np.exp(np.log(stiffness).mean())) if stiffness.all() else math.inf
        if symbol := operators[0].symbol:
            self.tau_scale = 2.4 * symbol.time_scale(7 / float(self._box.lengths.min()))
        if choice.eigenvalues is not None:
            if symbol:
                raise unsupported("both given eigenvalues and coupled fields")
            if any(operator.velocity is not None for operator in operators):
                raise unsupported("both given eigenvalues and a velocity")
            self.tau_scale = 1 / float(choice.spectrum(1)[0] or choice.spectrum(2)[1] or 1)
        self.flow_rate = crossing_rate(mesh, operators, self.spacing(self.resolution(0)))

    def resolution(self, refinements: int) -> int:
        return math.ceil(3**self.mesh.dim * self._growth**refinements)

    def resolution_with(self, dofs: int) -> int:
        return dofs

    def cells(self, resolution: int) -> int:
        return resolution

    def cell_size(self, resolution: int) -> float:
        return float((self._box.lengths / self._box.counts(resolution)).max())

    def spacing(self, resolution: int) -> Floats:
        return np.abs(self._box.edges / self._box.counts(resolution)[:, None]).max(axis=0)

    def footprint(self, resolution: int) -> Footprint:
        dim = self.mesh.dim
        nodes = resolution * _NODES_PER_MODE[dim - 1]
        axis_matrices = int(64 * resolution ** (2 / dim))
        return Footprint(
            dofs=resolution,
            solve_work=1.5 * resolution,
            transform_work=nodes * min(1.5 + 0.04 * dim * nodes ** (1 / dim), 3 + 2 * dim),
            mode_work=0.025 * nodes,
            mesh_work=2e6 + 500.0 * resolution,
            factor_work=0.0,
            mesh_memory=int(600 * nodes) + axis_matrices,
            factor_memory=0,
            nodes=nodes,
        )

    def space(self, resolution: int) -> SpectralSpace:
        def build() -> SpectralSpace:
            indices = self._box.indices(resolution) if self.knows_order else self._box.lowest_indices(resolution)
            eigenvalues = self._box.eigenvalues(indices)
            if self._choice.eigenvalues is not None:
                eigenvalues[[operator.diffuses for operator in self._box.operators]] = self._choice.spectrum(resolution)
            return SpectralSpace(self._box, indices, eigenvalues)

        return self._cache.get(("space", resolution), build)

    def lift(self, coarse: int, fine: int) -> Sparse:
        upper = self.space(fine)
        rows = upper.on_lattice(np.arange(float(fine))[:, None])[(*self.space(coarse).indices, 0)].astype(np.intp)
        return sp.csr_array((np.ones(coarse), (rows, np.arange(coarse))), (fine, coarse))

    def canvas(self, resolution: int) -> Mesh:
        return self._canvas(resolution)[0]

    def draw(self, field: Floats, resolution: int, canvas: int) -> Floats:
        space, (_, positions, places) = self.space(resolution), self._canvas(canvas)
        return along_axes(space.functions_at(positions), space.on_lattice(field[:, None]))[places, 0]

    def draw_moments(self, mean: Floats, variance: Floats, resolution: int, canvas: int) -> tuple[Floats, Floats]:
        space, (_, positions, places) = self.space(resolution), self._canvas(canvas)
        probes = space.probe_positions

        def products(points: list[Floats]) -> list[Floats]:
            return [axis.products(x, len(p)) for axis, x, p in zip(self._box.axes, points, probes, strict=True)]

        def resampled(values: Floats, functions: Callable[[list[Floats]], list[Floats]]) -> Floats:
            pairs = zip(functions(positions), functions(probes), strict=True)
            return along_axes([new @ np.linalg.pinv(old) for new, old in pairs], values[:, None])[places, 0]

        return resampled(mean, space.functions_at), resampled(variance, products)

    def _canvas(self, resolution: int) -> tuple[Mesh, list[Floats], Indices]:
        """The mesh, its positions along each axis, and each vertex's place in their tensor grid."""

        def build() -> tuple[Mesh, list[Floats], Indices]:
            fewest = _FEWEST_CANVAS_CELLS[self.mesh.dim - 1]
            cells = np.maximum(fewest, 2 * np.array(self.space(resolution).counts))
            unit = shapes.box([1.0] * len(cells), cells.tolist())
            places = np.ravel_multi_index(tuple(np.rint(unit.points * cells).astype(int).T), tuple(cells + 1))
            mesh = Mesh(self._box.corner + unit.points @ self._box.edges, unit.cells)
            return mesh, [np.linspace(0, 1, count + 1) for count in cells], places

        return self._cache.get(("canvas", resolution), build)
