"""The probability of one tail, from a smoothed indicator whose bias is measured beside it.

A sharp indicator differs between two levels by 1 on a few samples, which keeps the variance of the differences high.
A smooth one keeps the estimator's gain.
"""

from collections.abc import Sequence

from femspde.problem.quantities.base import Quantity
from femspde.problem.questions.base import ANY, Accuracy, Column, Finding
from femspde.problem.questions.columns import Beyond
from femspde.problem.questions.sketch import Sketch

# The share of the RMSE that the smoothed column gets. The rest is for the bias of smoothing.
FOR_THE_COLUMN = 0.92
# Where the log odds change by r over the width, the bias is about r⁴ p (1 − p) / 504. The wider of the two
# indicators is given a bias of 0.3 of the RMSE. The one in use is half as wide, with a sixteenth of that.
_BIAS_OF_THE_WIDER, _MOST_CHANGE = 0.3, 2.0


def change_of_odds(probability: float, tolerance: float) -> float:
    """Over the width of the wider indicator."""
    spread = max(probability * (1 - probability), 1e-300)
    return min(_MOST_CHANGE, (504 * _BIAS_OF_THE_WIDER * min(tolerance, 1.0) / spread) ** 0.25)


class SmoothedTail:
    """Each time that a check finds too much bias, the width shrinks."""

    def __init__(self, subject: Quantity, sketch: Sketch, sign: float) -> None:
        self._subject, self._sketch, self._sign, self._narrowing = subject, sketch, sign, 1.0

    def indicator(self, threshold: float, change: float) -> Beyond:
        width = self._narrowing * self._sketch.reach(threshold, change) / 2
        return Beyond(self._subject, threshold, self._sign, width)

    def columns(self, threshold: float, change: float, accuracy: Accuracy) -> list[Column]:
        """The indicator, then what a wider and a sharp one add to it."""
        used = self.indicator(threshold, change)
        checks = [Beyond(self._subject, threshold, self._sign, width, used.width) for width in (2 * used.width, 0.0)]
        # An indicator is bounded, so the high kurtosis of its differences hides no long tail.
        return [
            Column(used, accuracy.times(FOR_THE_COLUMN), quiet=True),
            *(Column(check, ANY) for check in checks if used.width),
        ]

    def finding(self, findings: Sequence[Finding], tolerance: float) -> Finding:
        used, *checks = findings
        bias = 0.0
        if checks:
            wider, sharp = checks
            # For a smooth density the wider has 16 times the bias. Where it is surely far off, the density may have
            # a kink, and then it has only 4 times. The sharp one is noisy, but it shows whatever both miss.
            bias = abs(wider.value) / 15 + _surely(wider, 2.5) / 3 + _surely(sharp, 3.5)
        if bias > (1 - FOR_THE_COLUMN) * tolerance:
            self._narrowing = 0.0 if _surely(checks[1], 3.5) else self._narrowing / 2
        return Finding(used.value, used.std_error, used.bias + bias)


def _surely(finding: Finding, errors: float) -> float:
    return max(0.0, abs(finding.value) - errors * finding.rmse)
