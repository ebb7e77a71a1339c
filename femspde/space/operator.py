"""The operator A of one field: A u = ∇·(κ ∇u) − c u, with its boundary conditions."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.errors import InputError
from femspde.functions import UserFunction, read_only
from femspde.mesh.simplicial import Mesh

Coefficient = Floats | UserFunction
# By subdomain. The key None stands for all cells that no other key names.
Piecewise = dict[str | None, Coefficient]


@dataclass(frozen=True, eq=False)
class Side:
    """u = data if `fixed`, and otherwise n·κ∇u + transfer u = data. The name None is the rest of the boundary."""

    name: str | None
    fixed: bool
    data: Coefficient
    transfer: Coefficient


@dataclass(frozen=True, eq=False)
class Operator:
    """`form` is a scikit-fem bilinear form for −A that takes the place of the diffusivity."""

    diffusivity: Piecewise
    reaction: Piecewise
    sides: tuple[Side, ...]
    form: Any = None

    @property
    def diffuses(self) -> bool:
        return self.form is not None or not all(map(is_zero, self.diffusivity.values()))

    @property
    def has_modes(self) -> bool:
        return self.diffuses

    @property
    def is_plain(self) -> bool:
        """Whether it is diffusion alone, and constant on each cell."""
        varies = any(isinstance(piece, UserFunction) for piece in self.diffusivity.values())
        return self.form is None and not varies and all(map(is_zero, self.reaction.values()))

    @property
    def local_rate(self) -> float | None:
        """c where A u = −c u with one c everywhere, and otherwise None."""
        rate = self.reaction.get(None)
        return float(rate) if not self.diffuses and len(self.reaction) == 1 and isinstance(rate, np.ndarray) else None

    def require_modes(self) -> None:
        if not self.has_modes:
            raise InputError(
                "A field with diffusivity 0 has no eigenmodes, which Fractional and White noise and a Series need. "
                "Use Matern noise, or name a field that diffuses, as in Fractional(2, field='u')."
            )


def is_zero(coefficient: Coefficient) -> bool:
    return isinstance(coefficient, np.ndarray) and not coefficient.any()


def values_at(coefficient: Coefficient, points: Floats, time: float = 0.0) -> Floats:
    if isinstance(coefficient, UserFunction):
        return coefficient.at_points(points, t=time)
    return np.broadcast_to(coefficient, len(points))


def cells_of_pieces(mesh: Mesh, pieces: Piecewise) -> list[tuple[Coefficient | None, Indices]]:
    """Each piece's cells, and last, with None, those in no piece. Where names overlap the smaller one holds."""
    names = list(pieces)
    owner = np.full(len(mesh.cells), names.index(None) if None in pieces else len(names))
    for name in sorted((name for name in names if name is not None), key=lambda n: -len(mesh.subdomains[n])):
        owner[mesh.subdomains[name]] = names.index(name)
    return [(piece, np.flatnonzero(owner == index)) for index, piece in enumerate([*pieces.values(), None])]


def facets_of_sides(mesh: Mesh, sides: tuple[Side, ...]) -> list[Indices]:
    """Each side's (facets, dim) vertices, and last those on no side. Where names overlap the smaller one holds."""
    named = [(index, mesh.boundaries[side.name]) for index, side in enumerate(sides) if side.name is not None]
    rest = next((index for index, side in enumerate(sides) if side.name is None), len(sides))
    claims = [*sorted(named, key=lambda claim: len(claim[1])), (rest, mesh.boundary_facets)]
    facets = np.sort(np.concatenate([facets for _, facets in claims]), axis=1)
    owners = np.concatenate([np.full(len(facets), index) for index, facets in claims])
    distinct, first_claim = np.unique(facets, axis=0, return_index=True)
    return [distinct[owners[first_claim] == index] for index in range(len(sides) + 1)]


def diffusivity_at(coefficient: Coefficient, mesh: Mesh, points: Floats) -> Floats:
    """(points,) numbers or (dim, dim, points) tensors along the mesh's axes, checked to be positive."""
    source = "diffusivity"
    if isinstance(coefficient, UserFunction):
        source = str(coefficient)
        values = _tensor_or_number(coefficient, points)
    else:
        values = np.broadcast_to(coefficient[..., None], (*coefficient.shape, len(points)))
    if values.ndim == 3:
        values = _along_axes(values, mesh, source)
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
        raise InputError(f"The {source} is not symmetric. The method needs a self-adjoint operator.")
    return tensors
