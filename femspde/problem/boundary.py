"""Boundary conditions. n is the outward normal and κ the diffusivity. Data are numbers or functions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.checks import one_of
from femspde.errors import InputError
from femspde.mesh.shapes import box_frame
from femspde.mesh.simplicial import Mesh
from femspde.problem.binding import Binder
from femspde.problem.naming import refuse_fields_as_position
from femspde.space.coordinates import facets_on_axis
from femspde.space.operator import Side, facets_of_sides
from femspde.space.periodicity import check_sides_match

_ZERO = np.zeros(())


class Condition:
    """What every boundary condition offers."""

    def side(self, name: str | None, binder: Binder) -> Side:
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

    def side(self, name: str | None, binder: Binder) -> Side:
        refuse_fields_as_position(self.value, "boundary value", binder.fields)
        return Side(name, True, binder.fixed(self.value, "boundary value", "t"), _ZERO)


@dataclass(frozen=True, eq=False)
class Neumann(Condition):
    """n·κ∇u = flux, with the outward normal n. This is the whole diffusive flux, so a velocity still carries u out.

    Args:
        flux: A number, or a function of `x`, `t` and the fields. It flows into the domain where it is positive.

    Example:
        ```python
        fs.Problem("square", boundary={"left": fs.Neumann(0.5), ...: fs.Neumann()})
        radiating = fs.Neumann(lambda u: 5.67e-8 * (300.0**4 - u**4))
        ```
    """

    flux: Any = 0.0

    def side(self, name: str | None, binder: Binder) -> Side:
        return Side(name, False, binder.coefficient(self.flux, "boundary flux", "t"), _ZERO)


@dataclass(frozen=True, eq=False)
class Robin(Condition):
    """n·κ∇u + coefficient · u = flux, with the outward normal n.

    Args:
        coefficient: The rate of transfer: a number, or a function of `x`, `t` and the fields.
        flux: Likewise. For surroundings at the value g, it is coefficient · g.

    Example:
        ```python
        fs.Problem("square", boundary=fs.Robin(2.0, flux=1.0))
        ```
    """

    coefficient: Any
    flux: Any = 0.0

    def side(self, name: str | None, binder: Binder) -> Side:
        flux = binder.coefficient(self.flux, "boundary flux", "t")
        return Side(name, False, flux, binder.coefficient(self.coefficient, "Robin coefficient"))


@dataclass(frozen=True, eq=False)
class Wall(Condition):
    """n·(κ∇u − b u − f) = 0: nothing crosses, by diffusion, with the velocity b or with the flux f.

    Example:
        ```python
        settling = fs.Problem("interval", diffusivity=0.02, velocity=1, boundary=fs.Wall(), initial=1)
        ```
    """

    def side(self, name: str | None, binder: Binder) -> Side:
        return Side(name, False, _ZERO, _ZERO, closed=True)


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

    def side(self, name: str | None, binder: Binder) -> Side:
        return Side(name, False, _ZERO, _ZERO, periodic=True)


def sides_of(binder: Binder, boundary: Any, radial: int) -> tuple[tuple[Side, ...], Floats]:
    """The sides for one field's `boundary` argument, and the (periods, coordinates) that join periodic ones."""
    mesh = binder.mesh
    given = boundary if isinstance(boundary, Mapping) else {...: Dirichlet() if boundary is None else boundary}
    conditions = {
        None if name is ... else one_of(name, mesh.boundaries, "boundary name"): entry for name, entry in given.items()
    }
    for condition in conditions.values():
        if not isinstance(condition, Condition):
            raise InputError(
                "A boundary condition is Dirichlet(…), Neumann(…), Robin(…), Wall() or Periodic(…), but one is "
                f"{condition!r}."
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
    sides = tuple(condition.side(name, binder) for name, condition in conditions.items())
    if radial and len(facets_on_axis(mesh)):
        sides = _with_axis(mesh, sides)
    if None not in conditions and len(uncovered := facets_of_sides(mesh, sides)[-1]):
        raise InputError(
            f"{len(uncovered)} boundary facets have no condition. Name them too (the mesh has: "
            f"{', '.join(mesh.boundaries)}), or add one for the rest, as in {{...: femspde.Neumann()}}."
        )
    periods = _periods(mesh, sides, periodic)
    if radial and (np.abs(periods[:, 0]) > 1e-5 * np.abs(periods).max(initial=0)).any():
        raise InputError("A body of revolution cannot be periodic along its radius. Join only its two ends.")
    return sides, periods


def _with_axis(mesh: Mesh, given: tuple[Side, ...]) -> tuple[Side, ...]:
    sides = (*given, Side(None, False, _ZERO, _ZERO, closed=True, axis=True))
    for side, before, after in zip(given, facets_of_sides(mesh, given), facets_of_sides(mesh, sides), strict=False):
        if side.name is not None and side.has_condition and len(before) and not len(after):
            raise InputError(
                f"The side {side.name!r} lies on the axis, which is inside the body and takes no condition. Leave it "
                "out. For a thin wire or well there, use a PointSource, or start the mesh at its radius."
            )
    return sides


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
