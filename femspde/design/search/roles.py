"""Where a problem holds functions, and what each one is to the equation."""

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Literal

from femspde.arrays import Indices
from femspde.functions import UserFunction
from femspde.mesh.simplicial import Mesh
from femspde.noise.covariances import Covariance
from femspde.problem.initial import Random
from femspde.problem.problem import Problem
from femspde.space.forms import coefficients_of
from femspde.space.operator import Operator, Piecewise, cells_of_pieces, facets_of_sides


@dataclass(frozen=True)
class Role:
    """name: as messages have it.
    slots: the parameters that stand for the state, or None for the fields.
    extras: the other parameters.
    integrable: whether the equation feels only its mean over a cell. If not, the cells must resolve it.
    covariance: that of the process which it multiplies or transforms.
    """

    name: str
    slots: tuple[str, ...] | None = None
    extras: tuple[str, ...] = ("x", "t")
    integrable: bool = True
    covariance: Covariance | None = None

    @property
    def is_flat(self) -> bool:
        return self.slots == ("x",)


DRIFT = Role("drift", extras=("x", "t", "integral", "grad"))
INITIAL = Role("initial value", ("x",), ())
MODE = Role("noise mode", ("x",), ())
_OF_PROBLEM = {"drift": DRIFT, "flux": Role("flux", extras=DRIFT.extras), "initial": INITIAL}
_OF_TERMS = {
    "scale": Role("noise scale", ()),
    "coefficient": Role("noise coefficient"),
    "action": Role("noise action", extras=("dw", "k", "x", "t", "integral"), integrable=False),
}
RANDOM = "random initial value"
Use = Literal["noise", "start", "parameter"]
Change = Callable[[Callable[..., Any], Role], Callable[..., Any]]


def with_functions(
    problem: Problem, change: Change, covariances: Callable[[Covariance, Use], Covariance] = lambda same, _: same
) -> Problem:
    """A copy in which each function of the drift, noise and initial value, and each covariance, is changed.

    A covariance comes with what it is used for.
    """
    done: dict[tuple[int, Role], Any] = {}

    def changed(given: Any, role: Role) -> Any:
        if isinstance(given, Mapping):
            return {name: changed(entry, role) for name, entry in given.items()}
        if isinstance(given, list | tuple):
            return [changed(entry, role) for entry in given]
        # What several fields share stays shared.
        if (key := (id(given), role)) not in done:
            if isinstance(given, Random):
                first = next(iter(given.covariances), None)
                function = changed(given.function, Role(RANDOM, tuple(given.slots), ("x",), True, first))
                done[key] = Random(function, [covariances(each, "start") for each in given.covariances])
            else:
                done[key] = change(given, role) if callable(given) else given
        return done[key]

    def changed_parameter(given: Any) -> Any:
        """Its function is examined within those that take it."""
        if not isinstance(given, Random):
            return given
        return Random(given.function, [covariances(each, "parameter") for each in given.covariances])

    def changed_term(term: Any) -> Any:
        changes = {
            each.name: changed(getattr(term, each.name), replace(role, covariance=term.covariance))
            for each in fields(term)
            if (role := _OF_TERMS.get(each.name))
        }
        if getattr(term, "derivative", None) and any(new is not getattr(term, name) for name, new in changes.items()):
            changes["derivative"] = None
        return replace(term, covariance=covariances(term.covariance, "noise"), **changes)

    # The copy is not checked again, and its mesh not read again.
    result, noise = copy.copy(problem), problem.noise
    vars(result).update({name: changed(getattr(problem, name), role) for name, role in _OF_PROBLEM.items()})
    vars(result)["noise"] = [*map(changed_term, noise if isinstance(noise, list | tuple) else [noise] if noise else [])]
    vars(result)["parameters"] = {name: changed_parameter(each) for name, each in problem.parameters.items()}
    return result


def operator_functions(mesh: Mesh, operator: Operator) -> Iterator[tuple[UserFunction, Indices | None, bool]]:
    """Each function, the vertices of its simplices (None for all cells), and whether it is integrable."""
    for term in operator.terms:
        if term.form is not None:
            yield from ((function, None, False) for function in coefficients_of(term.form, mesh.dim))
        velocity: Piecewise = {} if term.velocity is None else {None: term.velocity}
        for pieces in (term.diffusivity, term.reaction, velocity, term.capacity):
            for piece, cells in cells_of_pieces(mesh, pieces):
                if isinstance(piece, UserFunction) and len(cells):
                    vertices = None if len(cells) == len(mesh.cells) else mesh.cells[cells]
                    yield (
                        piece,
                        vertices,
                        pieces is operator.reaction
                        or pieces is operator.capacity
                        or (mesh.dim == 1 and pieces is operator.diffusivity),
                    )
    for side, facets in zip(operator.sides, facets_of_sides(mesh, operator.sides), strict=False):
        for piece in (side.data, side.transfer):
            if isinstance(piece, UserFunction) and len(facets):
                yield piece, facets, True
    for source in operator.sources:
        if isinstance(source.rate, UserFunction):
            yield source.rate, None, False


def with_coefficients(operator: Operator, swaps: Mapping[Any, Any]) -> Operator:
    def swapped(piece: Any) -> Any:
        return swaps.get(piece, piece) if isinstance(piece, UserFunction) else piece

    sides = tuple(replace(side, data=swapped(side.data), transfer=swapped(side.transfer)) for side in operator.sides)
    diffusivity, reaction, capacity = (
        {name: swapped(piece) for name, piece in each.items()}
        for each in (operator.diffusivity, operator.reaction, operator.capacity)
    )
    return replace(operator, diffusivity=diffusivity, reaction=reaction, capacity=capacity, sides=sides)
