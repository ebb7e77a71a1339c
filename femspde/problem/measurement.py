"""Quantities as functions of the state of one space."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.checks import one_of
from femspde.errors import InputError
from femspde.functions import UserFunction, read_only
from femspde.problem.coefficients import checked
from femspde.problem.problem import Problem, Statement
from femspde.problem.quantities import (
    Average,
    Functional,
    Integral,
    Norm,
    PointValue,
    Quantity,
    SquaredNorm,
    TimeAverage,
)
from femspde.space.protocol import Quadrature, Space

# From a (fields, size, samples) state and the time to (samples,) values.
Measurement = Callable[[Floats, float], Floats]


def named_quantities(problem: Problem, given: Any) -> dict[str, Quantity]:
    """One quantity, a list or a dict by name; or else the problem's own; or else the squared norm."""
    given = next(choice for choice in (given, problem.quantity, SquaredNorm()) if choice is not None)
    entries = list(given.values()) if isinstance(given, Mapping) else given if isinstance(given, Sequence) else [given]
    if isinstance(given, str) or not entries:
        entries = [given]
    quantities = [Functional(entry) if callable(entry) and not isinstance(entry, type) else entry for entry in entries]
    for quantity in quantities:
        if not isinstance(quantity, Quantity):
            raise InputError(
                f"{quantity!r:.60} is no quantity. Use SquaredNorm(), Norm(), Integral(), Average(), "
                "PointValue(point), Functional(function) or TimeAverage(quantity)."
            )
    names = [str(name) for name in given] if isinstance(given, Mapping) else [*map(_label, quantities)]
    if len(set(names)) < len(names):
        names = [f"{number}: {name}" for number, name in enumerate(names, 1)]
    return dict(zip(names, quantities, strict=True))


def _label(quantity: Any) -> str:
    if not isinstance(quantity, Quantity):
        return getattr(quantity, "__name__", str(quantity)).strip("<>")
    parts = [_label(value) for value in vars(quantity).values() if value is not None]
    return f"{type(quantity).__name__}({', '.join(parts)})"


def measurement(quantity: Quantity, statement: Statement, space: Space) -> Measurement:
    """For a `TimeAverage`, that of the quantity to be averaged."""
    if isinstance(quantity, TimeAverage):
        if isinstance(quantity.quantity, TimeAverage) or not isinstance(quantity.quantity, Quantity):
            raise InputError("TimeAverage takes a quantity of one time, as in TimeAverage(SquaredNorm()).")
        return measurement(quantity.quantity, statement, space)
    if isinstance(quantity, PointValue):
        return _linear(space.point_weights(_point(quantity.point)), _field(quantity.field, statement))
    if isinstance(quantity, Functional):
        return _functional(quantity.function, statement, space.quadrature(None))
    part, mesh = quantity.over, statement.mesh
    if part is not None:
        one_of(part, dict.fromkeys([*mesh.subdomains, *mesh.boundaries]), "subdomain or boundary")
        if part in mesh.subdomains and part in mesh.boundaries:
            raise InputError(
                f"{part!r} names both a subdomain and a boundary. Give the one you mean a new name, as in "
                f"read_mesh(mesh, boundaries={{'side': mesh.boundaries[{part!r}]}})."
            )
    if isinstance(quantity, SquaredNorm | Norm):
        fields = range(len(statement.fields)) if quantity.field is None else [_field(quantity.field, statement)]
        if isinstance(quantity, Norm):
            return lambda y, _: np.sqrt(np.maximum(squared_norm(space, y, fields, part), 0))
        return lambda y, _: squared_norm(space, y, fields, part)
    return _integral(quantity, statement, space)


@np.errstate(all="ignore")
def check_quantity(name: str, quantity: Quantity, statement: Statement, space: Space) -> None:
    """Try it on a made-up state. Changing one sample must leave the others' values alone."""
    measure = measurement(quantity, statement, space)
    state = 1 + np.random.default_rng(0).random((len(statement.fields), space.size, 37))
    before = measure(state, statement.problem.end_time)[1:].copy()
    state[..., 0] *= 5
    if (np.abs(measure(state, statement.problem.end_time)[1:] - before) > 1e-9 * np.abs(before).max()).any():
        raise InputError(
            f"The quantity {name} mixes samples, or draws random numbers. Fields are (points, samples) arrays: "
            "reduce them with integral(…), or over axis=0."
        )


def squared_norm(space: Space, state: Any, fields: Sequence[int], part: str | None = None) -> Floats:
    return np.add.reduce([np.einsum("is,is->s", state[f], space.mass_times(state[f], part)) for f in fields])


def _integral(quantity: Integral | Average, statement: Statement, space: Space) -> Measurement:
    rule = space.quadrature(quantity.over)
    divisor = rule.weights.sum() if isinstance(quantity, Average) else 1.0
    if not callable(quantity.of):
        return _linear(space.integral_weights(quantity.over) / divisor, _field(quantity.of, statement))
    integrand = UserFunction(quantity.of, "integrand", statement.fields, ["x", "t"])

    def measure(state: Floats, time: float) -> Floats:
        shape = (len(rule.weights), state.shape[-1])
        values = checked(integrand, integrand(_arguments(integrand, statement, rule, state, time)), shape)
        return rule.weights @ np.broadcast_to(values, shape) / divisor

    return measure


def _functional(given: Callable[..., Any], statement: Statement, rule: Quadrature) -> Measurement:
    function = UserFunction(given, "quantity", statement.fields, ["x", "t", "integral"])

    def measure(state: Floats, time: float) -> Floats:
        shape = (len(rule.weights), state.shape[-1])
        available = _arguments(function, statement, rule, state, time)
        values = function.numbers(
            function(available | {"integral": lambda f: rule.weights @ np.broadcast_to(f, shape)})
        )
        if values.shape != shape[1:]:
            expected = f"one number for each sample, shape {shape[1:]}: reduce with integral(…), or over axis=0"
            raise function.wrong_shape(values.shape, expected)
        return values

    return measure


def _arguments(
    function: UserFunction, statement: Statement, rule: Quadrature, state: Floats, time: float
) -> dict[str, Any]:
    used = {name: rule.values(y) for name, y in zip(statement.fields, state, strict=True) if function.uses(name)}
    return used | {"x": read_only(rule.points.T[..., None]), "t": time}


def _linear(weights: Floats, field: int) -> Measurement:
    return lambda state, _: weights @ state[field]


def _field(name: Any, statement: Statement) -> int:
    if name is None and len(statement.fields) > 1:
        raise InputError(f"In a system the quantity must name its field: one of {', '.join(statement.fields)}.")
    return 0 if name is None else statement.fields.index(one_of(name, statement.fields, "field"))


def _point(given: Any) -> Floats:
    point = np.atleast_1d(given)
    if point.ndim != 1 or point.dtype.kind not in "fiu" or not np.isfinite(point).all():
        raise InputError(f"PointValue needs the coordinates of one point, but got {given!r:.60}.")
    return point.astype(np.float64)
