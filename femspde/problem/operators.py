"""From the coefficients, couplings and boundary conditions as given, to one operator for each field."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import skfem

from femspde.checks import finite_number, one_of
from femspde.errors import InputError
from femspde.functions import UserFunction
from femspde.mesh.interpolant import with_interpolants
from femspde.problem.binding import Binder
from femspde.problem.boundary import Dirichlet, Neumann, sides_of
from femspde.problem.coefficients import per_field
from femspde.problem.coupling import Coupling
from femspde.problem.sources import sources_by_field
from femspde.problem.subdomains import subdomain_names
from femspde.problem.velocity import velocities_by_field, velocity_of
from femspde.space.coordinates import RADIAL_POWERS
from femspde.space.operator import UNIT, Coefficient, Operator, Piecewise, cells_of_pieces, diffusivity_at, is_zero
from femspde.space.symbol import Symbol
from femspde.space.varying import varying_of

if TYPE_CHECKING:
    from femspde.problem.problem import Problem


def operators_of(problem: "Problem", positive: tuple[str, ...], all_nodes: bool) -> tuple[Operator, ...]:
    """Fields for which everything is the same share one operator, and so one factorization."""
    mesh, fields, diffusivity, boundary = problem.mesh, tuple(problem.fields), problem.diffusivity, problem.boundary
    if problem.form is not None and diffusivity is not None and not isinstance(problem.form, Mapping):
        raise InputError("A form takes the place of the diffusivity. Give one of the two.")
    conditions = _by_field(boundary, fields, "boundary", None)
    binder = Binder(mesh, fields, positive, float(problem.end_time), _data(problem.initial, conditions, fields))
    links, fixed = _links(binder, problem.coupling), _algebraic(fields, problem.algebraic, problem.steady)
    sources = sources_by_field(problem.sources, mesh, fields)
    columns = (
        _by_field(diffusivity, fields, "diffusivity", None),
        _by_field(problem.reaction, fields, "reaction", 0.0),
        _by_field(problem.form, fields, "form", None),
        velocities_by_field(problem.velocity, mesh, fields, fixed),
        _by_field(problem.capacity, fields, "capacity", 1.0),
        conditions,
    )
    read = {column for row in links for column, link in row if link.diffuses}
    carried = {column for row in links for column, link in row if link.velocity is not None}
    built: dict[tuple[Any, ...], Operator] = {}
    operators = []
    for field, (*terms, condition) in enumerate(zip(*columns, strict=True)):
        key = tuple(entry if isinstance(entry, int | float) else ("object", id(entry)) for entry in (*terms, condition))
        key += (field if any(links) or any(fixed) or any(sources) else -1,)
        if key not in built:
            if terms[0] is None and terms[2] is None and diffusivity is not None:
                raise InputError(f"The field {fields[field]!r} has no diffusivity. Give one for every field.")
            own = _terms(binder, 1.0 if terms[0] is None else terms[0], terms[1], terms[2], terms[3], signed=False)
            capacity = _capacity(binder, terms[4])
            own = replace(
                own,
                links=links[field],
                algebraic=fixed[field],
                all_nodes=all_nodes,
                capacity=UNIT if fixed[field] or problem.steady else capacity,
                sources=sources[field],
                radial=RADIAL_POWERS[problem.coordinates],
                steady=problem.steady,
            )
            diffusive, shared = own.diffusion is not None or field in read, condition is boundary
            own = _with_sides(
                binder, replace(own, bounded=diffusive or field in carried), fields[field], condition, shared
            )
            if shared and field in carried and not diffusive and any(side.fixed for side in own.sides):
                raise InputError(
                    f"The field {fields[field]!r} is coupled through a velocity alone, so not every field can have a "
                    "boundary value. Give each its own condition, with Neumann() for those that are free."
                )
            built[key] = own
        operators.append(built[key])
    operators = _sharing_periods(operators)
    if any(links) or any(fixed):
        if not problem.steady:
            _check_levels_are_fixed(operators, fields)
        symbol = Symbol(mesh, tuple(operators))
        operators = [replace(operator, symbol=symbol) for operator in operators]
    return tuple(operators)


def _by_field(given: Any, fields: Sequence[str], role: str, missing: Any) -> list[Any]:
    if isinstance(given, Mapping) and any(name in fields for name in given):
        for name in given:
            one_of(name, fields, f"field in the {role}:")
        return [given.get(name, missing) for name in fields]
    if isinstance(given, list | tuple) and not any(isinstance(row, list | tuple | np.ndarray) for row in given):
        if len(given) != len(fields):
            raise InputError(
                f"The {role} has {len(given)} entries. Give one for each field ({', '.join(fields)}), "
                "or a tensor as a list of rows."
            )
        return list(given)
    return [given] * len(fields)


def _data(initial: Any, conditions: Sequence[Any], fields: Sequence[str]) -> list[list[Any]]:
    """Each field's initial value and prescribed values."""
    data = [[entry] for entry in per_field(initial, fields, "initial value") or [initial] * len(fields)]
    for entries, given in zip(data, conditions, strict=True):
        sides = given.values() if isinstance(given, Mapping) else [Dirichlet() if given is None else given]
        entries += [side.value for side in sides if isinstance(side, Dirichlet)]
    return data


def _algebraic(fields: Sequence[str], given: Any, steady: bool) -> list[bool]:
    names = given if isinstance(given, list | tuple | set) else () if given is None else [given]
    chosen = {one_of(name, fields, "algebraic field") for name in names}
    if len(chosen) == len(fields) and not steady:
        raise InputError(
            "Every field is algebraic, so nothing changes in time. Leave one out of `algebraic`, or set steady=True."
        )
    return [name in chosen and not steady for name in fields]


def _links(binder: Binder, coupling: Any) -> list[tuple[tuple[int, Operator], ...]]:
    """For each equation, the fields that enter it, with their terms."""
    mesh, fields = binder.mesh, binder.fields
    links: list[tuple[tuple[int, Operator], ...]] = [()] * len(fields)
    entries = coupling.items() if isinstance(coupling, Mapping) else [] if coupling is None else [(None, coupling)]
    for pair, term in entries:
        if not (isinstance(pair, tuple) and len(pair) == 2 and isinstance(term, Coupling)):
            raise InputError(
                "The coupling is a dict from (equation, field) to a Coupling, as in "
                "{('u', 'v'): femspde.Coupling(diffusivity=0.1)}."
            )
        row, column = (fields.index(one_of(name, fields, "field in the coupling:")) for name in pair)
        kappa, rate, flow = (
            with_interpolants(mesh, getattr(term, role), role, pair[:1])
            for role in ("diffusivity", "reaction", "velocity")
        )
        link = _terms(binder, kappa, rate, term.form, flow, signed=True)
        links[row] += ((column, link),)
    return links


def _terms(binder: Binder, diffusivity: Any, reaction: Any, form: Any, velocity: Any, signed: bool) -> Operator:
    if form is not None and not isinstance(form, skfem.BilinearForm):
        raise InputError("The form must be a skfem.BilinearForm, such as skfem.models.laplace.")
    mesh, pieces = binder.mesh, _piecewise(binder, diffusivity, "diffusivity", signed)
    reaction = _piecewise(binder, reaction, "reaction", True)
    operator = Operator(pieces, reaction, (), form, velocity_of(velocity, binder), signed=signed)
    for piece in pieces.values():
        if not isinstance(piece, UserFunction):
            diffusivity_at(piece, mesh, mesh.points[:1], signed or not operator.diffuses)
    return operator


def _capacity(binder: Binder, given: Any) -> Piecewise:
    pieces = _piecewise(binder, given, "capacity", False)
    for piece in pieces.values():
        if isinstance(piece, np.ndarray) and piece <= 0:
            raise InputError(
                f"The capacity must be positive, but it is {piece:g}. For a field without a time derivative, use "
                "`algebraic`, or steady=True."
            )
    return pieces


def _piecewise(binder: Binder, given: Any, role: str, signed: bool) -> Piecewise:
    """One that is not `signed` must be positive, and so given on every cell."""
    mesh, given = binder.mesh, given if isinstance(given, Mapping) else {...: given}
    values = (_coefficient(binder, value, role, signed) for value in given.values())
    pieces = dict(zip(subdomain_names(mesh, given), values, strict=True))
    if not signed and len(uncovered := cells_of_pieces(mesh, pieces)[-1][1]):
        raise InputError(
            f"The {role} is missing on {len(uncovered)} cells. Name their subdomain too (the mesh has: "
            f"{', '.join(mesh.subdomains)}), or add the key ... for the rest."
        )
    return pieces


def _coefficient(binder: Binder, given: Any, role: str, signed: bool) -> Coefficient:
    if role == "diffusivity" and isinstance(given, list | tuple | np.ndarray):
        entries = np.array(given, dtype=object)
        if entries.ndim != 2:
            raise InputError("A diffusivity tensor must be a square table of numbers, given as a list of rows.")
        return np.array([[finite_number(entry, "A diffusivity tensor's entry") for entry in row] for row in entries])
    return binder.coefficient(given, role, signed=signed)


def _with_sides(binder: Binder, operator: Operator, name: str, condition: Any, shared: bool) -> Operator:
    """A field keeps as much of its condition as its equation can take."""
    takes_any = operator.bounded or operator.velocity is not None
    if condition is None and not shared and not operator.diffuses:
        if operator.bounded:
            raise InputError(f"The field {name!r} is coupled through a derivative. Give it a boundary condition too.")
        condition = None if takes_any else Neumann()
    sides, periods = sides_of(binder, condition, operator.radial)
    if not operator.bounded and takes_any:
        if varying_of(operator.velocity) and not all(side.periodic or side.closed for side in sides):
            raise InputError(
                f"The field {name!r} does not diffuse, so its condition holds where the flow enters, and that changes "
                f"with the {operator.velocity}. Give the field a small diffusivity."
            )
        sides = tuple(replace(side, inflow_only=not (side.periodic or side.closed)) for side in sides)
    elif operator.diffusion is None:
        kept = tuple(side if side.fixed and takes_any else side.without_condition() for side in sides)
        if not shared and any(side.has_condition != same.has_condition for side, same in zip(sides, kept, strict=True)):
            remedy = "Give the flux to the field whose equation has it." if takes_any else "Leave it out."
            raise InputError(
                f"The field {name!r} does not diffuse, so it cannot take that boundary condition. {remedy}"
            )
        if shared and any(side.fixed and not is_zero(side.data) for side in kept):
            raise InputError(
                f"The field {name!r} would share a boundary value that is not zero with the fields that it is coupled "
                "to. Give each its own, as in boundary={'u': Dirichlet(1), 'v': Dirichlet(0)}."
            )
        sides = kept
    return replace(operator, sides=sides, periods=periods)


def _check_levels_are_fixed(operators: list[Operator], fields: Sequence[str]) -> None:
    """An algebraic field that enters only through its gradient could be shifted by any constant."""
    for field, operator in enumerate(operators):
        readers = [operator, *(link for each in operators for column, link in each.links if column == field)]
        felt = any(
            term.form is not None or term.velocity is not None or not all(map(is_zero, term.reaction.values()))
            for term in readers
        )
        if operator.algebraic and not felt and not any(s.fixed or not is_zero(s.transfer) for s in operator.sides):
            raise InputError(
                f"The equations do not determine the algebraic field {fields[field]!r}: any constant could be added "
                "to it. Give it a reaction rate, however small, or a Dirichlet or Robin condition."
            )


def _sharing_periods(operators: list[Operator]) -> list[Operator]:
    """Periodicity belongs to the domain, so a field without conditions takes it from the others."""
    first = max(operators, key=lambda operator: len(operator.periods))
    if not len(first.periods):
        return operators
    open_sides = tuple(side.without_condition() for side in first.sides)
    shared = {}
    for operator in operators:
        gaps = np.abs(np.abs(operator.periods)[:, None] - np.abs(first.periods)).max(axis=2)
        if len(gaps) == len(first.periods) and (gaps.min(axis=1) <= 1e-5 * np.abs(first.periods).max()).all():
            shared[operator] = operator
        elif operator.bounded or operator.velocity is not None or len(operator.periods):
            raise InputError("The fields are periodic on different sides. Give all of them the same Periodic sides.")
        else:
            shared[operator] = replace(operator, sides=open_sides, periods=first.periods)
    return [shared[operator] for operator in operators]
