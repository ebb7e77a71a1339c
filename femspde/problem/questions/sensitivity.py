"""What the questions about a parameter share: columns that compare copies of each sample."""

import copy
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.draws import Variant
from femspde.errors import InputError
from femspde.problem.parameters import VariedNumber
from femspde.problem.problem import Problem, Statement
from femspde.problem.quantities.base import Derived, Quantity, Tape
from femspde.problem.questions.base import Accuracy, Inquiry, Question

# The quantity in the first copy, less that in the second.
Gap = tuple[Variant, Variant]


@dataclass(frozen=True)
class Combined(Derived):
    """A sum of products of gaps, each with its weight. The `purpose` tells it from the other columns of a run."""

    quantity: Quantity
    terms: tuple[tuple[float, tuple[Gap, ...]], ...]
    purpose: str

    keeps_units = False

    @property
    def variants(self) -> tuple[Variant, ...]:
        return tuple(variant for _, gaps in self.terms for gap in gaps for variant in gap)

    @property
    def jump(self) -> float:
        return max(abs(weight) * self.quantity.jump ** len(gaps) for weight, gaps in self.terms)

    @property
    def label(self) -> str:
        return f"{self.purpose} of {self.quantity.label}"

    def reader(self, tape: Tape, step: int) -> Callable[[], Floats]:
        read = self.quantity.reader(tape, step)

        def combined() -> Floats:
            values = dict(zip(tape.variants, read().reshape(len(tape.variants), -1), strict=True))
            terms = (weight * prod(values[a] - values[b] for a, b in gaps) for weight, gaps in self.terms)
            return np.tile(sum(terms), len(values))

        return combined


class Sensitivity(Derived):
    """How `quantity` depends on the `parameter` of that name. A new kind is a frozen dataclass."""

    parameter: str

    @property
    def surveyed(self) -> Question | None:
        """The question inside it, whose law must be sketched first."""
        return self.quantity if isinstance(self.quantity, Question) else None

    @property
    def sampled(self) -> Quantity:
        raise InputError(f"{self.label} has no value on one path or one level. Use it in estimate.")

    def reader(self, tape: Tape, step: int) -> Callable[[], Floats]:
        return self.sampled.reader(tape, step)

    def on_paths(self, change: Callable[[Quantity], Quantity]) -> Quantity:
        return replace(self, quantity=self.quantity.on_paths(change))  # type: ignore[type-var]

    def check(self, statement: Statement) -> None:
        raise NotImplementedError

    def inquiry(self, accuracy: Accuracy, parameters: Mapping[str, Any]) -> Inquiry:
        raise NotImplementedError


def statement_for(problem: Problem, statement: Statement, quantities: Iterable[Quantity]) -> Statement:
    """The problem's own `statement`, or one in which each sample has the numbers that are to be differentiated."""
    asked = [entry for each in quantities for entry in each.entries if isinstance(entry, Sensitivity)]
    for each in asked:
        each.check(statement)
    if not (names := {each.parameter for each in asked} - set(statement.inputs)):
        return statement
    varied = copy.copy(problem)
    vars(varied)["parameters"] = {n: VariedNumber(v) if n in names else v for n, v in problem.parameters.items()}
    statement = Statement(varied)
    statement.check()
    return statement
