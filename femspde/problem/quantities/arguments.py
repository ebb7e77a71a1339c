"""Checks of what a quantity is made from."""

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from femspde.checks import finite_number, shown, within_limit
from femspde.errors import InputError
from femspde.problem.quantities.base import Instant, Quantity
from femspde.problem.quantities.integrals import Functional


def as_quantity(given: Any) -> Quantity:
    """A plain function stands for a `Functional`."""
    if isinstance(given, Quantity):
        return given
    if isinstance(given, type) and issubclass(given, Quantity):
        raise InputError(f"The class {given.__name__} is no quantity. Call it, as in {given.__name__}(…).")
    if callable(given) and not isinstance(given, type):
        return Functional(given)
    raise InputError(
        f"What was given, {shown(given)}, is no quantity. Use SquaredNorm(), Norm(), Integral(), Average(), "
        "PointValue(point) or Functional(function), alone or inside another such as At(quantity, time)."
    )


def as_instant(given: Any, owner: str) -> Instant:
    quantity = as_quantity(given)
    if isinstance(quantity, Instant):
        return quantity
    hint = (
        f"To stop at an earlier time, write At({owner}(…), time)."
        if quantity.is_timed
        else "A whole field can only be asked for alone."
        if quantity.kind == "field"
        else f"Put {type(quantity).__name__} outside, or ask for its curve with At(…, times)."
        if not quantity.is_mean
        else "That one already sums up the whole run."
    )
    raise InputError(
        f"{owner} takes a quantity of one time, as in {owner}(SquaredNorm()), not {quantity.label}. {hint}"
    )


def number_or_numbers(given: Any, name: str) -> float | tuple[float, ...]:
    """A list of any kind becomes a tuple."""
    if isinstance(given, np.ndarray) and given.ndim == 0:
        given = given.item()
    if isinstance(given, str | Mapping) or not np.iterable(given):
        return finite_number(given, name)
    if isinstance(given, Sized):
        within_limit(len(given), "numbers in a list")
    if not (numbers := tuple(finite_number(entry, name) for entry in given)):
        raise InputError(f"{name} is missing, as the list is empty. Give a number, or a list of numbers.")
    return numbers


def one_side(owner: str, above: Any, below: Any) -> str:
    """Which of the two was given."""
    if (above is None) == (below is None):
        raise InputError(f"{owner} needs one threshold. Give either above= or below=, as in {owner}(…, above=1).")
    return "below" if above is None else "above"


def check_times(times: Any, end_time: float) -> None:
    for time in times:
        if not 0 <= time <= end_time * (1 + 1e-12):
            raise InputError(
                f"The time {time:g} is outside the run. Times must lie between 0 and the end time {end_time:g}. "
                "Change it, or end_time."
            )
