"""The derivative of an answer with respect to a number."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from femspde.checks import shown
from femspde.draws import Variant
from femspde.errors import InputError
from femspde.problem.problem import Statement
from femspde.problem.quantities.arguments import as_quantity
from femspde.problem.questions.base import Accuracy, Column, Finding, Inquiry
from femspde.problem.questions.probability import Probability
from femspde.problem.questions.sensitivity import Combined, Sensitivity

# The first step, as a share of the number. Across a jump the variance grows as the step shrinks, so it starts longer.
_STEP, _STEP_ACROSS_JUMPS, _SHRINKING = 0.01, 0.05, 4
# Weights of the values at −2, −1, 1 and 2 steps, each less that at 0. The first is the derivative to fourth order. The
# others are the third and the fourth difference, scaled to be the errors of formulas of lower order.
_STENCILS = {
    "slope": (1 / 12, -2 / 3, 2 / 3, -1 / 12),
    "third difference": (-1 / 12, 1 / 6, -1 / 6, 1 / 12),
    "fourth difference": (1 / 12, -1 / 3, -1 / 3, 1 / 12),
}
# The share of the RMSE that is left to the step. If its error exceeds the second share of the slope, the answer bends
# within the steps, and the differences say nothing. Below the third share of the RMSE, the slope may just be 0.
_FOR_THE_STEP, _BENT, _HARMLESS = 0.15, 0.05, 0.01


@dataclass(frozen=True)
class Derivative(Sensitivity):
    """d/dk of a quantity's value, for a parameter k that is a number.

    Each sample is run at five values of k around the given one, with the same noise and draws. The error of that
    difference is measured, and is part of the bias. The first step is 1% of k, or 5% for a probability. For k = 0 it
    is 0.01 or 0.05.

    Args:
        quantity: A quantity that has a value on each path, or a `Probability` or a `Variance` of one.
        parameter: The name of k among the problem's `parameters`.

    Example:
        ```python
        import femspde as fs

        rod = fs.Problem("interval", parameters={"k": 0.5}, diffusivity=lambda k: k, drift=1, steady=True)
        print(fs.estimate(rod, fs.Derivative(fs.Average(), "k"), rmse=1e-3).value)  # −1 / (12 k²)
        ```
    """

    quantity: Any
    parameter: str

    kind = "derivative"

    def __post_init__(self) -> None:
        object.__setattr__(self, "quantity", quantity := as_quantity(self.quantity))
        if quantity.kind not in ("mean", "probability", "variance"):
            raise InputError(
                f"Derivative takes a mean, a Probability or a Variance, but not {quantity.label}. For a quantile, "
                "divide the Derivative of the Probability above it by the density there."
            )

    def check(self, statement: Statement) -> None:
        numbers = [name for name in statement.parameters if name not in statement.inputs]
        if self.parameter not in numbers:
            is_random = isinstance(self.parameter, str) and self.parameter in statement.inputs
            raise InputError(
                f"A Derivative needs a parameter that is a number, but {shown(self.parameter)} is "
                + (
                    "random. Give its mean or its spread a name of its own, as in lambda mean, z: mean + 0.1 * z, or "
                    "ask for its VarianceShare."
                    if is_random
                    else f"none. The problem has: {', '.join(numbers) or 'no numbers in parameters='}."
                )
            )

    def inquiry(self, accuracy: Accuracy, parameters: Mapping[str, Any]) -> Inquiry:
        return _Differences(self, accuracy, abs(float(parameters[self.parameter])) or 1.0)


class _Differences(Inquiry):
    def __init__(self, derivative: Derivative, accuracy: Accuracy, size: float) -> None:
        self._name, self._accuracy, asked = derivative.parameter, accuracy, derivative.quantity
        self._of_variance = asked.kind == "variance"
        self._subject = (
            asked.indicator if isinstance(asked, Probability) else asked.quantity if self._of_variance else asked
        )
        self._step = size * (_STEP_ACROSS_JUMPS if self._subject.may_jump else _STEP)
        # With only a relative tolerance, the checks need a rough slope first.
        self._tolerance, self.is_rough = accuracy.rmse, not accuracy.rmse

    def columns(self) -> list[Column]:
        accuracy = Accuracy(0.0, 0.2) if self.is_rough else self._accuracy.times(1 - _FOR_THE_STEP)
        of_checks = Accuracy(math.inf if self.is_rough else self._tolerance, 0.25)
        return [Column(self._combined(name), accuracy if name == "slope" else of_checks) for name in _STENCILS]

    def learn(self, findings: Sequence[Finding]) -> Finding:
        slope, *checks = findings
        self._tolerance = self._accuracy.at(slope.value)
        error = max(0.0, *(abs(each.value) - 2 * each.rmse for each in checks))
        if error > max(_BENT * abs(slope.value), _HARMLESS * self._tolerance):
            error = math.inf
        if error > _FOR_THE_STEP * self._tolerance:
            self._step /= _SHRINKING
        found, self.is_rough = Finding(slope.value, slope.std_error, slope.bias + error), False
        return found

    def _combined(self, purpose: str) -> Combined:
        terms: list[Any] = []
        for steps, weight in zip((-2, -1, 1, 2), _STENCILS[purpose], strict=True):
            if not self._of_variance:
                terms.append((weight / self._step, ((self._moved(steps), Variant()),)))
                continue
            # A variance is half the mean square of the gap between two independent samples.
            for sign, at in ((1, steps), (-1, 0)):
                terms.append((sign * weight / (2 * self._step), ((self._moved(at), self._moved(at, True)),) * 2))
        return Combined(self._subject, tuple(terms), f"The {purpose} over {self._step:.3g} in {self._name}")

    def _moved(self, steps: int, redrawn: bool = False) -> Variant:
        return Variant(self._name if steps else None, steps * self._step, redrawn, redrawn)
