"""Finding the point at which a distribution function takes a given value."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import logit

from femspde.arrays import Flags, Floats
from femspde.problem.quantities.base import Quantity
from femspde.problem.questions.base import ANY, Accuracy, Column, Finding, Inquiry
from femspde.problem.questions.columns import Beyond
from femspde.problem.questions.sketch import Sketch, odds_of
from femspde.problem.questions.smoothing import SmoothedTail, change_of_odds

# The points at which the function is found, in spacings from the centre.
_OFFSETS = np.array([-3.0, -1.0, 0.0, 1.0, 3.0])
# Errors are in units of the distance over which the odds change by a factor e. Beyond the first, the points could
# not tell the slope. Below the second, a run with 4 times the error first finds the centre and the slope.
_LOOSEST, _WORTH_A_ROUGH_RUN = 0.2, 0.04
# The share of the RMSE that is asked of the centre. The rest allows for the error of the slope.
_FOR_THE_CENTRE = 0.92


class Inversion(Inquiry):
    """Interpolates the log odds through five points about a centre, which moves to each answer."""

    def __init__(self, subject: Quantity, p: float, sketch: Sketch, accuracy: Accuracy) -> None:
        self._subject, self._p, self._sketch, self._accuracy = subject, p, sketch, accuracy
        self._odds, self._sign = odds_of(p), 1.0 if p > 0.5 else -1.0
        self._centre, self._scale = sketch.quantile(self._odds), sketch.scale(self._odds)
        self._smoothed = SmoothedTail(subject, sketch, self._sign)
        self._margin = math.inf
        self.is_rough = not self._on_an_atom and self._tolerance < _WORTH_A_ROUGH_RUN * self._scale

    def columns(self) -> list[Column]:
        if self._on_an_atom:
            return self._around_the_atom()
        error = min(_LOOSEST, self._tolerance / self._scale * (4 if self.is_rough else _FOR_THE_CENTRE))
        error = max(error, 0.02) if self.is_rough else error
        self._allowed = error * self._p * (1 - self._p)
        change = change_of_odds(self._p, self._allowed)
        self._points = self._centre + _OFFSETS * self._scale * max(change / 4, 3 * error)
        beside = [
            Column(self._smoothed.indicator(point, change), Accuracy(1.5 * self._allowed) if abs(offset) == 1 else ANY)
            for offset, point in zip(_OFFSETS, self._points.tolist(), strict=True)
            if offset
        ]
        return [*self._smoothed.columns(self._centre, change, Accuracy(self._allowed)), *beside]

    def learn(self, findings: Sequence[Finding]) -> Finding:
        self.is_rough = False
        if self._on_an_atom:
            return self._from_the_atom(*findings)
        centre = self._smoothed.finding(findings[:-4], self._allowed)
        tails = [*findings[-4:-2], centre, *findings[-2:]]
        odds = np.maximum.accumulate(-self._sign * logit(np.clip([tail.value for tail in tails], 0, 1)))
        points, after = self._points, int(np.searchsorted(odds, self._odds))
        usable = np.isfinite(odds) & (np.diff(odds, prepend=-np.inf) > 0)
        if after in (0, len(points)):
            return self._from_outside(odds, usable, -1 if after else 0)
        if usable.sum() < 4 or not usable[after - 1 : after + 1].all():
            # The function jumps between two of the points, so look closer there.
            gap = points[after] - points[after - 1]
            self._centre, self._scale = float(points[after] - gap / 2), self._scale / 4
            return Finding(self._centre, 0.0, gap / 2 + self._scale)
        nearest = np.flatnonzero(usable)[np.argsort(np.abs(odds[usable] - self._odds))]
        cubic, quadratic = (
            np.polyfit(odds[nearest[:count]] - self._odds, points[nearest[:count]] - points[2], count - 1)
            for count in (4, 3)
        )
        self._centre = float(np.clip(points[2] + cubic[-1], points[after - 1], points[after]))
        chord = (points[after] - points[after - 1]) / (odds[after] - odds[after - 1])
        self._scale = float(np.clip(quadratic[-2], chord / 1.5, chord * 1.5))
        per_probability = self._scale / (self._p * (1 - self._p))
        std_error = np.interp(self._centre, points, [tail.std_error for tail in tails])
        bias = np.interp(self._centre, points, [tail.bias for tail in tails]) + centre.bias - findings[0].bias
        return Finding(
            self._centre, per_probability * std_error, per_probability * bias + abs(cubic[-1] - quadratic[-1])
        )

    @property
    def _tolerance(self) -> float:
        return max(self._accuracy.at(self._centre), 1e-6 * self._scale)

    @property
    def _on_an_atom(self) -> bool:
        return self._centre in self._sketch.atoms

    def _from_outside(self, odds: Floats, usable: Flags, end: int) -> Finding:
        """All points lie on one side. Go on from the nearest along a straight line, and spread them wider."""
        direction, span = 1 if end else -1, float(np.ptp(self._points))
        distance = span
        if usable.sum() > 1:
            self._scale = float(np.ptp(self._points[usable]) / np.ptp(odds[usable]))
            distance = min(abs(self._odds - odds[end]) * self._scale, 3 * span)
        else:
            self._scale *= 3
        self._centre, self.is_rough = float(self._points[end] + direction * distance), True
        return Finding(self._centre, 0.0, math.inf)

    def _around_the_atom(self) -> list[Column]:
        """The function just before and just after it, each well enough to tell on which side of p it is."""
        sides = [self._centre + side * self._tolerance / 2 for side in (-1, 1)]
        margins = [abs(self._sketch.beyond(side, -1.0) - self._p) for side in sides]
        accuracy = Accuracy(max(min(*margins, self._margin) / 5, 2e-3 * self._p * (1 - self._p)))
        return [Column(Beyond(self._subject, side, -1.0), accuracy) for side in sides]

    def _from_the_atom(self, before: Finding, after: Finding) -> Finding:
        atom = self._centre
        if before.value + 3 * before.rmse < self._p < after.value - 3 * after.rmse:
            return Finding(atom, 0.0, self._tolerance / 2)
        self._margin = min(abs(side.value - self._p) for side in (before, after))
        if not before.value < self._p < after.value:
            sign, side = (-1.0, before) if self._p <= before.value else (1.0, after)
            # The sketch's own tail on that side, scaled to the probability that was found.
            share = self._p / side.value if sign < 0 else (1 - self._p) / (1 - side.value)
            if tail := self._sketch.beyond(atom, sign):
                self._centre = self._sketch.quantile(-sign * odds_of(0.99 * share * tail))
        return Finding(atom, 0.0, math.inf)


class NearTheMean(Inquiry):
    """For a law that is narrow beside the RMSE: the mean, plus an offset from the sketch that all counts as bias."""

    def __init__(self, subject: Quantity, p: float, sketch: Sketch, accuracy: Accuracy) -> None:
        self._subject, self._p, self._sketch, self._accuracy = subject, p, sketch, accuracy

    def columns(self) -> list[Column]:
        return [Column(self._subject, self._accuracy.times(0.5))]

    def learn(self, findings: Sequence[Finding]) -> Finding:
        (mean,), sketch = findings, self._sketch
        offset = sketch.quantile(odds_of(self._p)) - sketch.mean
        return Finding(mean.value + offset, mean.std_error, mean.bias + abs(offset) + sketch.deviation)
