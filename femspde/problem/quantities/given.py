"""The quantities that a user gave: named, and tried once."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from femspde.errors import InputError
from femspde.problem.problem import Problem, Statement
from femspde.problem.quantities.arguments import as_quantity
from femspde.problem.quantities.base import Quantity
from femspde.problem.quantities.norms import SquaredNorm
from femspde.space.protocol import Space


def named_quantities(problem: Problem, given: Any) -> dict[str, Quantity]:
    """One quantity, a list or a dict by name; or else the problem's own; or else the squared norm."""
    given = next(choice for choice in (given, problem.quantity, SquaredNorm()) if choice is not None)
    entries = list(given.values()) if isinstance(given, Mapping) else given if isinstance(given, Sequence) else [given]
    if isinstance(given, str) or not entries:
        entries = [given]
    quantities = [as_quantity(entry) for entry in entries]
    for quantity in quantities:
        quantity.times(problem.end_time)  # This refuses a time outside the run.
        if problem.steady and (quantity.is_timed or quantity.reads_every_step):
            raise InputError(f"A steady problem has no time, which {quantity.label} needs. Leave out one of the two.")
    names = [str(name) for name in given] if isinstance(given, Mapping) else [each.label for each in quantities]
    if len(set(names)) < len(names):
        names = [f"{number}: {name}" for number, name in enumerate(names, 1)]
    return dict(zip(names, quantities, strict=True))


@np.errstate(all="ignore")
def check_quantity(name: str, quantity: Quantity, statement: Statement, space: Space) -> None:
    """Try it on a made-up state. Changing one sample must leave the others' values alone."""
    measure = quantity.instant.measurement(statement, space)
    if quantity.instant.is_rate:
        return  # It calls only the problem's functions, which need not have a value for such a state.
    state = 1 + np.random.default_rng(0).random((len(statement.fields), space.size, 37))
    before = measure(state, statement.problem.end_time)[1:].copy()
    state[..., 0] *= 5
    if (np.abs(measure(state, statement.problem.end_time)[1:] - before) > 1e-9 * np.abs(before).max()).any():
        raise InputError(
            f"The quantity {name} mixes samples, or draws random numbers. Fields are (points, samples) arrays: "
            "reduce them with integral(…), or over axis=0."
        )
