"""Integrals, and any function that a user builds from them."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.draws import READING, reading_at
from femspde.errors import InputError
from femspde.functions import UserFunction, read_only
from femspde.problem.coefficients import checked
from femspde.problem.problem import Statement
from femspde.problem.quantities.base import Instant, Measurement, Regularity
from femspde.problem.quantities.parts import checked_part, linear
from femspde.space.cell_rule import CellRule
from femspde.space.protocol import Quadrature, Space


@dataclass(frozen=True)
class _OverAPart(Instant):
    of: str | Callable[..., Any] | None = None
    _: KW_ONLY
    over: str | None = None

    @property
    def regularity(self) -> Regularity:
        if not callable(self.of):
            return "smooth"
        # A derivative converges an order more slowly than the field, or not at all.
        return "unknown" if _takes(self.of, "grad") else "local"

    def functions(self, statement: Statement) -> list[UserFunction]:
        if not callable(self.of):
            return []
        return [UserFunction(statement.with_parameters(self.of), "integrand", statement.fields, ["x", "t", "grad"])]

    def measurement(self, statement: Statement, space: Space) -> Measurement:
        rule = space.quadrature(checked_part(self.over, statement))
        divisor = self._divisor(rule)
        if not callable(self.of):
            return linear(space.integral_weights(self.over) / divisor, self.of, statement)
        (integrand,) = self.functions(statement)
        is_plain = not (integrand.uses("grad") or integrand.drawn)
        if rule.by_cells and is_plain and _may_bend(integrand, statement, rule.points[:1]):
            within_cells = _by_cells(integrand, statement, rule.by_cells())
            return lambda state, time: within_cells(state, time) / divisor

        def measure(state: Floats, time: float) -> Floats:
            shape = (len(rule.weights), state.shape[-1])
            values = checked(integrand, integrand(_arguments(integrand, statement, rule, state, time)), shape)
            return rule.weights @ np.broadcast_to(values, shape) / divisor

        return measure

    def _divisor(self, rule: Quadrature) -> float:
        return 1.0


@dataclass(frozen=True)
class Integral(_OverAPart):
    """Ψ = ∫ f dx at the end time.

    Args:
        of: The name of a field, or a pointwise function f of the fields, `x`, `t` and `grad`, where
            `grad(u)[0]` is the derivative along the first coordinate. By default the only field.
        over: The name of a subdomain or a boundary. By default the whole domain.

    Example:
        ```python
        import femspde as fs

        print(fs.estimate(fs.models.heat("interval"), fs.Integral(lambda u, x: x[0] * u**2), rmse=0.05).value)
        ```
    """


@dataclass(frozen=True)
class Average(_OverAPart):
    """Ψ = ∫ f dx / ∫ 1 dx at the end time.

    Args:
        of: The name of a field, or a pointwise function f of the fields, `x`, `t` and `grad`, where
            `grad(u)[0]` is the derivative along the first coordinate. By default the only field.
        over: The name of a subdomain or a boundary. By default the whole domain.

    Example:
        ```python
        import femspde as fs

        print(fs.estimate(fs.models.heat("interval"), fs.Average(lambda u: abs(u)), rmse=0.05).value)
        ```
    """

    def _divisor(self, rule: Quadrature) -> float:
        return rule.weights.sum()


@dataclass(frozen=True)
class Functional(Instant):
    """Ψ = any function of the state at the end time that gives one number for each sample.

    Args:
        function: Takes any of the fields, `x`, `t`, `integral` and `grad`. A field is a (points, samples) array,
            at points that cover the domain, in rising order on an interval. `integral(values)` gives (samples,), and
            `grad(u)` a derivative for each coordinate.

    Example:
        ```python
        import femspde as fs

        peak = fs.Functional(lambda u: u.max(axis=0))
        print(fs.estimate(fs.models.heat("interval"), peak, rmse=0.05).value)
        ```
    """

    function: Callable[..., Any]

    may_jump = True
    reads_points = True

    def functions(self, statement: Statement) -> list[UserFunction]:
        function = statement.with_parameters(self.function)
        return [UserFunction(function, "quantity", statement.fields, ["x", "t", "integral", "grad"])]

    def measurement(self, statement: Statement, space: Space) -> Measurement:
        rule = space.quadrature(None)
        (function,) = self.functions(statement)

        def measure(state: Floats, time: float) -> Floats:
            shape = (len(rule.weights), state.shape[-1])
            available = _arguments(function, statement, rule, state, time)
            values = function.numbers(
                function(available | {"integral": lambda f: rule.weights @ np.broadcast_to(f, shape)})
            )
            if function.drawn and values.shape in ((1, 1), (1, shape[1])):
                values = np.broadcast_to(values[0], shape[1:])  # A random number has a row, as a field has many.
            if values.shape != shape[1:]:
                expected = f"one number for each sample, shape {shape[1:]}: reduce with integral(…), or over axis=0"
                raise function.wrong_shape(values.shape, expected)
            return values

        return measure


@np.errstate(all="ignore")
def _may_bend(integrand: UserFunction, statement: Statement, point: Floats) -> bool:
    """False if its values are those of a polynomial of degree 1 to 4 in the fields, along lines of every size."""
    if not integrand.uses(*statement.fields):
        return False
    sizes, rng = 10.0 ** np.arange(-12, 13, 0.25), np.random.default_rng(0)
    fields = {
        name: (sizes * (rng.random(len(sizes)) + np.arange(6)[:, None] * rng.uniform(-1, 1, len(sizes)))).reshape(1, -1)
        for name in statement.fields
    }
    try:
        result = integrand(fields | {"x": read_only(point.T[..., None]), "t": statement.problem.end_time})
        values = np.broadcast_to(integrand.numbers(result), (1, 6 * len(sizes))).reshape(6, -1)
    except (InputError, ValueError):
        return True
    is_polynomial = np.abs(np.diff(values, 5, axis=0)) <= 1e-9 * np.abs(values).max(axis=0)
    # A narrow band of values may lie between those that were tried.
    return not (is_polynomial.all() and np.ptp(values))


def _by_cells(integrand: UserFunction, statement: Statement, rule: CellRule) -> Measurement:
    numbers = [number for number, name in enumerate(statement.fields) if integrand.uses(name)]
    names = [statement.fields[number] for number in numbers]

    def measure(state: Floats, time: float) -> Floats:
        def values(fields: Sequence[Floats], points: Floats) -> Floats:
            available = {name: statement.admissible(name, field) for name, field in zip(names, fields, strict=True)}
            result = integrand(available | {"x": read_only(points.T[..., None]), "t": time})
            return np.broadcast_to(checked(integrand, result, fields[0].shape), fields[0].shape)

        return rule.integral(values, [state[number] for number in numbers], integrand.uses("x"))

    return measure


def _takes(function: Callable[..., Any], name: str) -> bool:
    try:
        return name in inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False


def _arguments(
    function: UserFunction, statement: Statement, rule: Quadrature, state: Floats, time: float
) -> dict[str, Any]:
    used = {
        name: statement.admissible(name, rule.values(y))
        for name, y in zip(statement.fields, state, strict=True)
        if function.uses(name)
    }

    def grad(values: Any) -> tuple[Floats, ...]:
        for name, y in zip(statement.fields, state, strict=True):
            if used.get(name) is values:
                return rule.gradient(y)
        raise InputError(
            f"In the {function}, grad takes a field itself, as in grad(u). For a function of it use the chain rule, "
            "such as 2 * u * grad(u)[0]."
        )

    reading = reading_at(rule.points, rule.values)
    return used | {"x": read_only(rule.points.T[..., None]), "t": time, "grad": grad, READING: reading}
