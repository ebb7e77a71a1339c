"""The operator of one field: A u = ∇·(κ ∇u) − ∇·(b u) − r u, with its capacity, links and boundary conditions."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.errors import InputError
from femspde.functions import UserFunction, read_only
from femspde.mesh.simplicial import Mesh
from femspde.space.coordinates import facets_on_axis
from femspde.space.varying import Varying, varying_of

Coefficient = Floats | UserFunction
# By subdomain. The key None stands for all cells that no other key names.
Piecewise = dict[str | None, Coefficient]
UNIT: Piecewise = {None: np.ones(())}


@dataclass(frozen=True, eq=False)
class Side:
    """u = data if `fixed`, and otherwise n·κ∇u + transfer u = data. The name None is the rest of the boundary.

    A field that moves but does not diffuse has its condition `inflow_only`. No flow crosses a `closed` side.
    The `axis` of a body of revolution is a side of its own, which has no condition.
    """

    name: str | None
    fixed: bool
    data: Coefficient
    transfer: Coefficient
    periodic: bool = False
    inflow_only: bool = False
    closed: bool = False
    axis: bool = False

    @property
    def has_condition(self) -> bool:
        return self.fixed or not (is_zero(self.data) and is_zero(self.transfer))

    def without_condition(self) -> "Side":
        return Side(self.name, False, np.zeros(()), np.zeros(()), self.periodic, closed=self.closed, axis=self.axis)


@dataclass(frozen=True, eq=False)
class Source:
    """So much enters at the point in unit time. The rate may be a function of t."""

    point: Floats
    rate: Coefficient


class SystemSpectrum(Protocol):
    """What is known of a coupled system apart from any space. See `Symbol`."""

    lowest: float
    oscillates: bool

    def time_scale(self, wavenumber: float) -> float: ...


@dataclass(frozen=True, eq=False)
class Operator:
    """`form` is a scikit-fem bilinear form for −A that takes the place of the diffusivity.

    links: the fields that enter this one's equation, each with its terms. Those are `signed`, and have no sides.
    algebraic: whether the equation has no time derivative.
    bounded: whether the field takes conditions on the whole boundary.
    periods: (periods, coordinates) shifts that join the periodic sides.
    all_nodes: whether the space must keep the nodes where every field is zero.
    radial: the power of the radius in the weight of a body of revolution, or 0.
    """

    diffusivity: Piecewise
    reaction: Piecewise
    sides: tuple[Side, ...]
    form: Any = None
    velocity: Coefficient | None = None
    links: tuple[tuple[int, "Operator"], ...] = ()
    signed: bool = False
    algebraic: bool = False
    bounded: bool = True
    periods: Floats = field(default_factory=lambda: np.zeros((0, 1)))
    all_nodes: bool = False
    symbol: SystemSpectrum | None = None
    capacity: Piecewise = field(default_factory=lambda: UNIT)
    sources: tuple[Source, ...] = ()
    radial: int = 0
    steady: bool = False

    @property
    def terms(self) -> list["Operator"]:
        return [self, *(link for _, link in self.links)]

    @property
    def is_symmetric(self) -> bool:
        """Whether the field has an equation of its own, with a self-adjoint operator."""
        return self.velocity is None and self.symbol is None

    @property
    def oscillates(self) -> bool:
        """Whether short waves travel without dying out, as in the wave equation."""
        return self.symbol is not None and self.symbol.oscillates

    @property
    def diffusion(self) -> "Operator | None":
        """The first of the terms that has a diffusivity."""
        return next((term for term in self.terms if term.diffuses), None)

    @cached_property
    def for_modes(self) -> "Operator":
        """The terms whose eigenmodes noise is built from: its own, or else the diffusion of a link."""
        own = self if self.diffuses or self.diffusion is None else replace(self.diffusion, reaction={})
        return replace(own, capacity=UNIT) if own.has_capacity else own

    @cached_property
    def varying(self) -> list[Varying]:
        """The coefficients of its equation that depend on the time or the fields. It holds a `StandIn` for each."""
        inside = [[*term.diffusivity.values(), *term.reaction.values(), term.velocity] for term in self.terms]
        on_sides = [[side.data, side.transfer] for side in self.sides]
        return varying_among(piece for pieces in (*inside, self.capacity.values(), *on_sides) for piece in pieces)

    @cached_property
    def has_drawn_data(self) -> bool:
        """Whether a prescribed value or a point source takes a random parameter."""
        return any(map(is_drawn, [*(side.data for side in self.sides), *(source.rate for source in self.sources)]))

    @property
    def has_capacity(self) -> bool:
        return not all(isinstance(piece, np.ndarray) and piece == 1 for piece in self.capacity.values())

    @property
    def diffuses(self) -> bool:
        return self.form is not None or not all(map(is_zero, self.diffusivity.values()))

    @property
    def has_modes(self) -> bool:
        return self.diffusion is not None and (self.diffuses or self.diffusion.form is None)

    @property
    def is_plain(self) -> bool:
        """Whether it is diffusion alone, and constant on each cell."""
        varies = any(isinstance(piece, UserFunction) for piece in self.diffusivity.values())
        return self.form is None and not varies and all(map(is_zero, self.reaction.values()))

    @property
    def local_rate(self) -> float | None:
        """c where A u = −c u with one c everywhere, and otherwise None."""
        rate = self.reaction.get(None)
        local = not (self.diffuses or self.links or self.velocity is not None or self.has_capacity or self.sources)
        return float(rate) if local and len(self.reaction) == 1 and isinstance(rate, np.ndarray) else None

    def require_fixed_modes(self) -> None:
        modes = self.for_modes
        pieces = [*modes.diffusivity.values(), *modes.reaction.values(), *(side.transfer for side in self.sides)]
        if varying := varying_among(pieces):
            raise InputError(
                f"Fractional noise and a Series are made of the eigenmodes of A, and with the {varying[0]} those "
                "change along a path, or between samples. Use Matern noise, and a function of x as the initial value."
            )

    def require_modes(self) -> None:
        if not self.has_modes:
            raise InputError(
                "A field with diffusivity 0 has no eigenmodes, which Fractional and White noise and a Series need. "
                "Use Matern noise, or name a field that diffuses, as in Fractional(2, field='u')."
            )


def varying_among(coefficients: Iterable[Coefficient | None]) -> list[Varying]:
    return [varying for varying in map(varying_of, coefficients) if varying]


def is_drawn(coefficient: Coefficient) -> bool:
    return isinstance(coefficient, UserFunction) and bool(coefficient.drawn)


def is_zero(coefficient: Coefficient) -> bool:
    return isinstance(coefficient, np.ndarray) and not coefficient.any()


def values_at(coefficient: Coefficient, points: Floats, time: float = 0.0) -> Floats:
    if isinstance(coefficient, UserFunction):
        return coefficient.at_points(points, t=time)
    return np.broadcast_to(coefficient, len(points))


def velocity_at(velocity: Coefficient, mesh: Mesh, points: Floats) -> Floats:
    """(dim, points) along the mesh's axes."""
    source, coordinates = "velocity", mesh.points.shape[1]
    if isinstance(velocity, UserFunction):
        source, result = str(velocity), velocity({"x": read_only(points.T)})
        listed = (
            isinstance(result, list | tuple)
            or np.ndim(result) == 2
            or (coordinates > 1 and np.shape(result) == (coordinates,))
        )
        entries = [velocity.numbers(entry) for entry in (result if listed else [result])]
        values = np.array([velocity.checked_at_points(entry, len(points)) for entry in entries[:4]])
    else:
        values = np.broadcast_to(velocity[:, None], (len(velocity), len(points)))
    if not coordinates <= len(values) <= 3 or values[coordinates:].any():
        raise InputError(f"The {source} must have an entry for each of the mesh's {coordinates} coordinates.")
    return mesh.axes.T @ values[:coordinates]


def numbers_in(mesh: Mesh, pieces: Piecewise, points: Floats, cells: Indices | None = None) -> Floats:
    """At (cells, points, coordinates) of all cells, or of these. It is zero where no piece lies."""
    values = np.zeros(points.shape[:2])
    for piece, rows in _rows_of_pieces(mesh, pieces, cells):
        values[rows] = values_at(piece, points[rows].reshape(-1, points.shape[-1])).reshape(len(rows), -1)
    return values


def capacities_in(mesh: Mesh, operator: Operator, points: Floats, cells: Indices | None = None) -> Floats:
    """Likewise, and checked to be positive."""
    values = numbers_in(mesh, operator.capacity, points, cells) if operator.has_capacity else np.ones(points.shape[:2])
    if (values <= 0).any():
        place = points.reshape(values.size, -1)[values.argmin()].tolist()
        raise InputError(
            f"The capacity must be positive, but it is {values.min():.3g} at x = {place}. Keep it above 0."
        )
    return values


def diffusivities_in(
    mesh: Mesh, pieces: Piecewise, points: Floats, cells: Indices | None = None, signed: bool = False
) -> Floats:
    """Likewise (cells, points) numbers, or (dim, dim, cells, points) if any piece is a tensor."""
    parts = [
        (rows, diffusivity_at(piece, mesh, points[rows].reshape(-1, points.shape[-1]), signed))
        for piece, rows in _rows_of_pieces(mesh, pieces, cells)
        if not is_zero(piece)
    ]
    tensor = (mesh.dim,) * 2 if any(values.ndim == 3 for _, values in parts) else ()
    kappa = np.zeros(tensor + points.shape[:2])
    for rows, values in parts:
        if tensor and values.ndim == 1:
            values = np.eye(mesh.dim)[..., None] * values
        kappa[..., rows, :] = values.reshape(*tensor, len(rows), -1)
    return kappa


def _rows_of_pieces(mesh: Mesh, pieces: Piecewise, cells: Indices | None) -> list[tuple[Coefficient, Indices]]:
    pairs = [
        (piece, own if cells is None else np.flatnonzero(np.isin(cells, own)))
        for piece, own in cells_of_pieces(mesh, pieces)
    ]
    return [(piece, rows) for piece, rows in pairs if piece is not None and len(rows)]


def cells_of_pieces(mesh: Mesh, pieces: Piecewise) -> list[tuple[Coefficient | None, Indices]]:
    """Each piece's cells, and last, with None, those in no piece. Where names overlap the smaller one holds."""
    owner = owners_of_cells(mesh, list(pieces))
    return [(piece, np.flatnonzero(owner == index)) for index, piece in enumerate([*pieces.values(), None])]


def owners_of_cells(mesh: Mesh, names: Sequence[str | None]) -> Indices:
    """Each cell's place among the names, or their number if it has none."""
    owner = np.full(len(mesh.cells), names.index(None) if None in names else len(names))
    for name in sorted((name for name in names if name is not None), key=lambda n: -len(mesh.subdomains[n])):
        owner[mesh.subdomains[name]] = names.index(name)
    return owner


def fixed_pieces(pieces: Piecewise) -> Piecewise:
    """With zero in place of those that depend on the time or the fields."""
    return {name: np.zeros(()) if varying_of(piece) else piece for name, piece in pieces.items()}


def facets_of_sides(mesh: Mesh, sides: tuple[Side, ...]) -> list[Indices]:
    """Each side's (facets, dim) vertices, and last those on no side. Where names overlap the smaller one holds."""
    named = [(index, mesh.boundaries[side.name]) for index, side in enumerate(sides) if side.name is not None]
    rest = next((index for index, side in enumerate(sides) if side.name is None and not side.axis), len(sides))
    axis = [(index, facets_on_axis(mesh)) for index, side in enumerate(sides) if side.axis]
    claims = [*axis, *sorted(named, key=lambda claim: len(claim[1])), (rest, mesh.boundary_facets)]
    facets = np.sort(np.concatenate([facets for _, facets in claims]), axis=1)
    owners = np.concatenate([np.full(len(facets), index) for index, facets in claims])
    distinct, first_claim = np.unique(facets, axis=0, return_index=True)
    return [distinct[owners[first_claim] == index] for index in range(len(sides) + 1)]


def diffusivity_at(coefficient: Coefficient, mesh: Mesh, points: Floats, signed: bool = False) -> Floats:
    """(points,) numbers or (dim, dim, points) tensors along the mesh's axes, positive unless `signed`."""
    source = "diffusivity"
    if isinstance(coefficient, UserFunction):
        source = str(coefficient)
        values = _tensor_or_number(coefficient, points)
    else:
        values = np.broadcast_to(coefficient[..., None], (*coefficient.shape, len(points)))
    if values.ndim == 3:
        values = _along_axes(values, mesh, source)
    if signed:
        return values
    distinct = values if isinstance(coefficient, UserFunction) else values[..., :1]
    lowest = distinct if values.ndim == 1 else np.linalg.eigvalsh(np.moveaxis(distinct, -1, 0))[:, 0]
    if (lowest <= 0).any():
        kind = "positive" if values.ndim == 1 else "positive definite"
        place = f" at x = {points[lowest.argmin()].tolist()}" if isinstance(coefficient, UserFunction) else ""
        raise InputError(
            f"The {source} must be {kind}, but it reaches {lowest.min():.3g}{place}. Keep it above 0, "
            "or give diffusivity=0 for a field that diffuses nowhere."
        )
    return values


def _tensor_or_number(function: UserFunction, points: Floats) -> Floats:
    result = function({"x": read_only(points.T)})

    def entry(value: Any) -> Floats:
        return function.checked_at_points(function.numbers(value), len(points))

    is_tensor = (
        result.ndim == 3 or (result.ndim == 2 and len(result) == result.shape[1])
        if isinstance(result, np.ndarray)
        else isinstance(result, list | tuple) and all(isinstance(row, list | tuple | np.ndarray) for row in result)
    )
    if not is_tensor:
        return entry(result)
    if any(len(row) != len(result) for row in result):
        raise function.wrong_shape((len(result), len(result[0])), "a number or a square tensor for each point")
    return np.array([[entry(value) for value in row] for row in result])


def _along_axes(tensors: Floats, mesh: Mesh, source: str) -> Floats:
    if tensors.shape[:2] == (len(mesh.axes),) * 2:
        tensors = np.einsum("ai,abp,bj->ijp", mesh.axes, tensors, mesh.axes, optimize=True)
    elif tensors.shape[:2] != (mesh.dim,) * 2 or np.count_nonzero(mesh.axes) != mesh.dim:
        size = len(mesh.axes)
        raise InputError(f"The {source} has shape {tensors.shape[:2]}. On this mesh a tensor is {size} by {size}.")
    if np.abs(tensors - tensors.swapaxes(0, 1)).max(initial=0) > 1e-10 * np.abs(tensors).max(initial=0):
        raise InputError(f"The {source} is not symmetric. Give a symmetric tensor, and any flow as velocity.")
    return tensors
