"""Finding the point at which a distribution function takes a given value."""

import math
from collections.abc import Sequence
from dataclasses import astuple

import numpy as np
from scipy.special import logit

from femspde import activity
from femspde.arrays import Floats
from femspde.errors import LimitError
from femspde.problem.quantities.base import Quantity
from femspde.problem.questions.base import ANY, Accuracy, Column, Finding, Inquiry
from femspde.problem.questions.columns import Beyond
from femspde.problem.questions.sketch import Sketch, odds_of
from femspde.problem.questions.smoothing import SmoothedTail, change_of_odds

# Where the function is found beside the centre, in spacings. The later ones stand in for any beyond an atom.
_OFFSETS, _BESIDE = (-1, 1, -3, 3, -2, 2, -4, 4), 4
# Errors are in units of the distance over which the odds change by a factor e. Below this one, a run with 4 times
# the error first finds the centre and the slope. To tell the slope, the error is at most a third of the spacing.
_WORTH_A_ROUGH_RUN = 0.04
# The log odds are extrapolated at most this far beyond the points.
_BEYOND = 0.1
# The share of the RMSE that is asked of the centre. The rest allows for the error of the slope.
_FOR_THE_CENTRE = 0.92
# The least error that is aimed at. It would take 10¹² independent samples.
_FINEST = 1e-6


class Inversion(Inquiry):
    """Interpolates the log odds through five points about a centre, which moves to each answer."""

    def __init__(self, subject: Quantity, p: float, sketch: Sketch, accuracy: Accuracy) -> None:
        self._subject, self._p, self._sketch, self._accuracy = subject, p, sketch, accuracy
        self._odds, self._sign = odds_of(p), 1.0 if p > 0.5 else -1.0
        self._centre, self._scale = sketch.quantile(self._odds), sketch.scale(self._odds)
        self._smoothed = SmoothedTail(subject, sketch, self._sign)
        self._margin, self._bracket = math.inf, (-math.inf, math.inf)
        endless = not self._on_an_atom and 0 < accuracy.at(self._centre) < self._tolerance
        if endless and activity.present().deadline == math.inf:
            raise LimitError(
                f"This quantile cannot be found so closely. The limit is an RMSE of {self._tolerance:.1g}, a millionth "
                "of the law's width. Ask for a larger one, or set a time limit to get the best answer within it."
            )
        self.is_rough = not self._on_an_atom and self._tolerance < _WORTH_A_ROUGH_RUN * self._scale

    def columns(self) -> list[Column]:
        if self._on_an_atom:
            return self._around_the_atom()
        widest = self._sketch.evenness(self._centre) / 2.5
        error = self._tolerance / self._scale
        error = min(widest / 3, max(4 * error, 0.02) if self.is_rough else _FOR_THE_CENTRE * error)
        self._allowed = error * self._p * (1 - self._p)
        change = change_of_odds(self._p, self._allowed)
        self._points = [self._centre, *self._beside(min(widest, max(change / 4, 3 * error)))]
        accuracies = [Accuracy(1.5 * self._allowed)] * 2 + [ANY] * 2
        beside = map(Column, (self._smoothed.indicator(point, change) for point in self._points[1:]), accuracies)
        return [*self._smoothed.columns(self._centre, change, Accuracy(self._allowed)), *beside]

    def learn(self, findings: Sequence[Finding]) -> Finding:
        self.is_rough = False
        if self._on_an_atom:
            return self._from_the_atom(*findings)
        own = len(findings) - len(self._points) + 1
        centre = self._smoothed.finding(findings[:own], self._allowed)
        tails = [findings[0], *findings[own:]]
        points, values, std_errors, biases = np.array(
            sorted((point, *astuple(tail)) for point, tail in zip(self._points, tails, strict=True))
        ).T
        odds = np.maximum.accumulate(-self._sign * logit(np.clip(values, 0, 1)))
        excess = -self._sign * (values - min(self._p, 1 - self._p)) / (4 * np.hypot(std_errors, biases) + 1e-300)
        self._bracket = (
            points[excess < -1].max(initial=self._bracket[0]),
            points[excess > 1].min(initial=self._bracket[1]),
        )
        usable = np.isfinite(odds) & (odds > np.array([-np.inf, *odds[:-1]]))
        if usable.sum() < _BESIDE or not odds[usable][0] - _BEYOND < self._odds < odds[usable][-1] + _BEYOND:
            return self._lost(points, odds)
        nearest = np.flatnonzero(usable)[np.argsort(np.abs(odds[usable] - self._odds))]
        cubic, quadratic, line = (
            np.polyfit(odds[nearest[:count]] - self._odds, points[nearest[:count]] - self._centre, degree)
            for count, degree in ((4, 3), (3, 2), (3, 1))
        )
        if abs(cubic[-1] - quadratic[-1]) > np.diff(points).min():
            return self._lost(points, odds)
        self._centre = float(np.clip(self._centre + cubic[-1], *self._sketch.walls(self._centre)))
        self._scale = float(np.clip(quadratic[-2], line[-2] / 1.5, line[-2] * 1.5))
        per_probability = self._scale / (self._p * (1 - self._p))
        std_error, bias = (per_probability * np.interp(self._centre, points, each) for each in (std_errors, biases))
        bias += per_probability * (centre.bias - findings[0].bias) + abs(cubic[-1] - quadratic[-1])
        return Finding(self._centre, float(std_error), float(bias))

    @property
    def _tolerance(self) -> float:
        return max(self._accuracy.at(self._centre), _FINEST * self._scale)

    @property
    def _on_an_atom(self) -> bool:
        return self._centre in self._sketch.walls(self._centre)

    def _beside(self, spacing: float) -> list[float]:
        """Points at which the log odds should differ by multiples of `spacing`, short of any atom."""
        centre, (low, high) = self._centre, self._sketch.walls(self._centre)
        steps = [self._sketch.step(centre, offset * spacing) for offset in _OFFSETS]
        if not (steps[0] < 0 < steps[1] and len(set(steps)) == len(steps)):
            steps = [offset * spacing * self._scale for offset in _OFFSETS]
        points, least = [centre], min(-steps[0], steps[1], (high - low) / 8) / 3
        for point in np.clip(centre + np.array(steps), np.nextafter(low, high), np.nextafter(high, low)).tolist():
            if min(abs(point - other) for other in points) >= least:
                points.append(point)
        return points[1 : 1 + _BESIDE]

    def _lost(self, points: Floats, odds: Floats) -> Finding:
        """The points did not show where the function takes the value. Move them, for another rough run."""
        self.is_rough = True
        low, high = self._bracket
        if np.isfinite(odds).any():
            # Slide the sketch until it agrees with the point that came nearest.
            nearest = np.argmin(np.abs(odds - self._odds))
            self._sketch = self._sketch.moved(points[nearest] - self._sketch.quantile(odds[nearest]), 0.0, 1.0)
            centre, self._scale = self._sketch.quantile(self._odds), self._sketch.scale(self._odds)
        else:
            self._scale *= 3
            distance = max(float(np.ptp(points)), self._sketch.doubt)
            centre = points[-1] + distance if odds[-1] < 0 else points[0] - distance
        if not low < centre < high and math.isfinite(high - low):
            centre, self._scale = (low + high) / 2, min(self._scale, (high - low) / 2)
        self._centre = float(np.clip(centre, *self._sketch.walls(self._centre)))
        return Finding(self._centre, 0.0, high - low)

    def _around_the_atom(self) -> list[Column]:
        """The function just before and just after it, each well enough to tell on which side of p it is."""
        sides = [self._centre + side * self._tolerance / 2 for side in (-1, 1)]
        margins = [abs(self._sketch.beyond(side, -1.0) - self._p) for side in sides]
        accuracy = Accuracy(max(min(*margins, self._margin) / 5, 2e-3 * self._p * (1 - self._p)))
        return [Column(Beyond(self._subject, side, -1.0), accuracy, quiet=True) for side in sides]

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
