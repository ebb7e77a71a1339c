"""Boundary conditions. n is the outward normal and κ the diffusivity. Data are numbers, or functions of x and t."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.checks import finite_number, one_of
from femspde.errors import InputError
from femspde.functions import UserFunction
from femspde.mesh.shapes import box_frame
from femspde.mesh.simplicial import Mesh
from femspde.space.operator import Coefficient, Side, facets_of_sides
from femspde.space.periodicity import check_sides_match

_ZERO = np.zeros(())


class Condition:
    """What every boundary condition offers."""

    def side(self, name: str | None) -> Side:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Dirichlet(Condition):
    """u = value on the boundary.

    Args:
        value: A number, or a function of `x` and `t`.

    Example:
        ```python
        fs.Problem("square", boundary={"left": fs.Dirichlet(lambda x, t: t * x[1]), ...: fs.Dirichlet(0)})
        ```
    """

    value: Any = 0.0

    def side(self, name: str | None) -> Side:
        return Side(name, True, number_or_function(self.value, "boundary value", "t"), _ZERO)


@dataclass(frozen=True, eq=False)
class Neumann(Condition):
    """n·κ∇u = flux, with the outward normal n. This is the diffusive flux, so a velocity still carries u out.

    Args:
        flux: A number, or a function of `x` and `t`. It flows into the domain where it is positive.

    Example:
        ```python
        fs.Problem("square", boundary={"left": fs.Neumann(0.5), ...: fs.Neumann()})
        ```
    """

    flux: Any = 0.0

    def side(self, name: str | None) -> Side:
        return Side(name, False, number_or_function(self.flux, "boundary flux", "t"), _ZERO)


@dataclass(frozen=True, eq=False)
class Robin(Condition):
    """n·κ∇u + coefficient · u = flux, with the outward normal n.

    Args:
        coefficient: The rate of transfer: a number, or a function of `x`.
        flux: A number, or a function of `x` and `t`. For surroundings at the value g, it is coefficient · g.

    Example:
        ```python
        fs.Problem("square", boundary=fs.Robin(2.0, flux=1.0))
        ```
    """

    coefficient: Any
    flux: Any = 0.0

    def side(self, name: str | None) -> Side:
        flux = number_or_function(self.flux, "boundary flux", "t")
        return Side(name, False, flux, number_or_function(self.coefficient, "Robin coefficient"))


@dataclass(frozen=True, eq=False)
class Periodic(Condition):
    """u(x) = u(x + p), where p takes one side to another. Both must be meshed alike. All fields share it.

    Args:
        partner: The name of the side that is a translate of this one. It needs no condition of its own. On a box,
            leave it out: each face is then joined to the opposite one.

    Example:
        ```python
        torus = fs.Problem("square", boundary=fs.Periodic())
        channel = fs.Problem("square", boundary={"left": fs.Periodic("right"), ...: fs.Dirichlet(0)})
        ```
    """

    partner: str | None = None

    def side(self, name: str | None) -> Side:
        return Side(name, False, _ZERO, _ZERO, periodic=True)


def number_or_function(given: Any, role: str, *extras: str) -> Coefficient:
    return (
        UserFunction(given, role, ["x"], extras) if callable(given) else np.array(finite_number(given, f"The {role}"))
    )


def sides_of(mesh: Mesh, boundary: Any) -> tuple[tuple[Side, ...], Floats]:
    """The sides for one field's `boundary` argument, and the (periods, coordinates) that join periodic ones."""
    given = boundary if isinstance(boundary, Mapping) else {...: Dirichlet() if boundary is None else boundary}
    conditions = {
        None if name is ... else one_of(name, mesh.boundaries, "boundary name"): entry for name, entry in given.items()
    }
    for condition in conditions.values():
        if not isinstance(condition, Condition):
            raise InputError(
                f"A boundary condition is Dirichlet(…), Neumann(…), Robin(…) or Periodic(…), but one is {condition!r}."
            )
    periodic = {name: entry.partner for name, entry in conditions.items() if isinstance(entry, Periodic)}
    for name, partner in periodic.items():
        if partner is None:
            continue
        if name in (None, one_of(partner, mesh.boundaries, "boundary name")):
            raise InputError(
                f"Periodic({partner!r}) must be the condition of another side, as in {{'left': Periodic('right')}}."
            )
        if not isinstance(conditions.setdefault(partner, Periodic(name)), Periodic):
            raise InputError(
                f"The side {partner!r} is joined to {name!r}, so it takes no other condition. Leave it out."
            )
    sides = tuple(condition.side(name) for name, condition in conditions.items())
    if None not in conditions and len(uncovered := facets_of_sides(mesh, sides)[-1]):
        raise InputError(
            f"{len(uncovered)} boundary facets have no condition. Name them too (the mesh has: "
            f"{', '.join(mesh.boundaries)}), or add one for the rest, as in {{...: femspde.Neumann()}}."
        )
    return sides, _periods(mesh, sides, periodic)


def _periods(mesh: Mesh, sides: tuple[Side, ...], partners: dict[str | None, str | None]) -> Floats:
    periods: list[Floats] = []
    if partners:
        facets = {
            side.name: own for side, own in zip(sides, facets_of_sides(mesh, sides), strict=False) if side.periodic
        }
        for name, partner in partners.items():
            found: list[Floats]
            if name is not None and partner is not None:
                found = [_middle(mesh, partner) - _middle(mesh, name)]
            else:
                found = (
                    []
                    if name in {*partners.values()} - {None}
                    else _across_box(mesh, mesh.points[facets[name]].mean(axis=1))
                )
            for shift in found:
                if not any(
                    np.abs(sign * shift - known).max() <= 1e-5 * np.abs(known).max()
                    for known in periods
                    for sign in (1, -1)
                ):
                    periods.append(shift)
        if periods:
            check_sides_match(mesh, np.concatenate(list(facets.values())), np.array(periods))
    return np.reshape(periods, (-1, mesh.points.shape[1]))


def _middle(mesh: Mesh, name: str) -> Floats:
    return mesh.points[np.unique(mesh.boundaries[name])].mean(axis=0)


def _across_box(mesh: Mesh, middles: Floats) -> list[Floats]:
    """The edges of the box that lead away from the faces with these (facets, coordinates)."""
    if (frame := box_frame(mesh)) is None:
        raise InputError(
            "Periodic() joins the opposite faces of a box, and this mesh is no box. Name the two sides, as in "
            f"{{'left': Periodic('right'), ...: Neumann()}}. The mesh has: {', '.join(mesh.boundaries) or 'no names'}."
        )
    corner, edges = frame
    positions = (middles - corner) @ edges.T / (edges**2).sum(axis=1)
    return list(edges[np.unique(np.abs(positions - 0.5).argmax(axis=1))])
