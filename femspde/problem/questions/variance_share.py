"""Sobol's indices: how much of a quantity's variance one random input explains."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from femspde.checks import shown
from femspde.draws import Variant
from femspde.errors import InputError
from femspde.problem.problem import Statement
from femspde.problem.quantities.arguments import as_quantity
from femspde.problem.questions.base import ANY, UNKNOWN, Accuracy, Column, Finding, Inquiry
from femspde.problem.questions.sensitivity import Combined, Sensitivity

# The variance only scales a small correction, so this relative error will do. That takes a part of the RMSE.
_OF_VARIANCE, _FOR_THE_VARIANCE = 0.05, 0.2


@dataclass(frozen=True)
class VarianceShare(Sensitivity):
    """Var(E[q | k]) / Var(q), the share of q's variance that the random input k explains alone.

    With `total` it is 1 − Var(E[q | all but k]) / Var(q), the share in which k has any part. The noise and a random
    initial value count among the other inputs.

    Args:
        quantity: q, any quantity that has a value on each path.
        parameter: The name of a distribution or a `Random` field among the problem's `parameters`.
        total: Whether to count what it explains together with others.

    Example:
        ```python
        import femspde as fs
        from scipy import stats

        given = {"f": stats.uniform(1, 2), "k": stats.lognorm(0.3)}
        rod = fs.Problem("interval", parameters=given, diffusivity=lambda k: k, drift=lambda f: f, steady=True)
        print(fs.estimate(rod, fs.VarianceShare(fs.Average(), "f"), rmse=0.03).value)
        ```
    """

    quantity: Any
    parameter: str
    total: bool = False

    kind = "share"

    def __post_init__(self) -> None:
        object.__setattr__(self, "quantity", quantity := as_quantity(self.quantity))
        if not quantity.is_mean:
            raise InputError(
                f"VarianceShare needs a quantity that varies from path to path, but {quantity.label} belongs to all "
                "paths together. Give the quantity inside it."
            )

    @property
    def label(self) -> str:
        return f"VarianceShare({self.quantity.label}, {self.parameter}{', total' * bool(self.total)})"

    def limits(self, end_time: float) -> tuple[float, float]:
        return 0.0, 1.0

    def check(self, statement: Statement) -> None:
        if self.parameter not in list(statement.inputs):
            raise InputError(
                f"A VarianceShare needs a parameter that is random, but {shown(self.parameter)} is none. The problem "
                f"has: {', '.join(statement.inputs) or 'no distribution or Random field in parameters='}."
            )

    def inquiry(self, accuracy: Accuracy, parameters: Mapping[str, Any]) -> Inquiry:
        return _Ratio(self, accuracy)


class _Ratio(Inquiry):
    """s + E[part − s · whole] / E[whole], for a guess s so near the share that the error of the whole hardly counts.

    Each is half a product of two gaps between copies that have drawn the input, the rest, or both again.
    """

    def __init__(self, share: VarianceShare, accuracy: Accuracy) -> None:
        self._share, self._accuracy, self._guess, self._variance, self.is_rough = share, accuracy, 0.0, 0.0, True
        same, both = Variant(), Variant(None, 0.0, True, True)
        its, rest = Variant(share.parameter, 0.0, True, False), Variant(share.parameter, 0.0, False, True)
        self._whole, self._part = ((same, both),) * 2, ((same, its), (same, its) if share.total else (rest, both))

    def columns(self) -> list[Column]:
        subject, terms = self._share.quantity, ((0.5, self._part), (-0.5 * self._guess, self._whole))
        # A share near 0 is met by no relative tolerance, and must not ask for an error of 0.
        error = (1 - _FOR_THE_VARIANCE) * self._accuracy.at(max(self._guess, 1e-3)) * self._variance
        purpose = f"The {'total ' * bool(self._share.total)}part of {self._share.parameter} beyond {self._guess:.6g}"
        return [
            Column(Combined(subject, terms, purpose), Accuracy(error) if error else ANY),
            Column(Combined(subject, ((0.5, self._whole),), "The variance"), Accuracy(1e-100, _OF_VARIANCE)),
        ]

    def learn(self, findings: Sequence[Finding]) -> Finding:
        (part, whole), self.is_rough = findings, False
        if whole.value == whole.rmse == 0:
            raise InputError(
                f"{self._share.quantity.label} is the same in all samples, so it has no variance to share out. Let "
                "some function of the problem take the random parameters."
            )
        if not whole.value > 0:
            return UNKNOWN
        change, self._variance = part.value / whole.value, whole.value
        self._guess = min(max(self._guess + change, 0.0), 1.0)
        errors = (part.std_error + abs(change) * whole.std_error, part.bias + abs(change) * whole.bias)
        return Finding(self._guess, *(error / whole.value if math.isfinite(error) else math.inf for error in errors))
