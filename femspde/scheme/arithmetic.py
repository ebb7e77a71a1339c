"""Sums and products over the fields of a system that spend nothing on a plain zero."""

from collections.abc import Iterable
from typing import Any

from femspde.problem.coefficients import Values


def is_number(value: Any, number: float) -> bool:
    return isinstance(value, float) and value == number


def product(first: Any, second: Any) -> Any:
    if is_number(first, 0) or is_number(second, 0):
        return 0.0
    return second if is_number(first, 1) else first if is_number(second, 1) else first * second


def total(terms: Iterable[Any]) -> Any:
    result: Any = 0.0
    for term in terms:
        if not is_number(term, 0):
            result = term if is_number(result, 0) else result + term
    return result


def scaled(factor: Any, values: Values) -> Values:
    return [product(factor, value) for value in values]


def added(first: Values, *others: Values) -> Values:
    return [total(terms) for terms in zip(first, *others, strict=True)]


def difference(first: Values, second: Values) -> Values:
    return [a if is_number(b, 0) else -b if is_number(a, 0) else a - b for a, b in zip(first, second, strict=True)]


def dot(first: Values, second: Values) -> Any:
    return total(product(a, b) for a, b in zip(first, second, strict=True))
