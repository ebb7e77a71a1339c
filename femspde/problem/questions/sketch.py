"""A rough idea of a quantity's law, from a pilot. It shapes the columns, and never enters an answer unchecked."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from femspde.arrays import Floats

# Noise is drawn in single precision, so two or three samples can be equal by chance.
_TIES_OF_AN_ATOM = 4
# A density that changes by this factor is uneven. A pilot cannot show it over a smaller change of the log odds.
_UNEVEN, _LEAST_CHANGE = 5.0, 0.05


@dataclass(frozen=True)
class Sketch:
    """Sorted values with probabilities that add up to 1. `doubt` is how far their mean may be off."""

    values: Floats
    masses: Floats
    limits: tuple[float, float] = (-math.inf, math.inf)
    doubt: float = 0.0

    @classmethod
    def of(cls, values: Floats, weights: Floats | None, limits: tuple[float, float]) -> "Sketch":
        order = np.argsort(values, kind="stable")
        masses = np.ones(len(values)) if weights is None else weights[order]
        return cls(values[order], masses / masses.sum(), limits)

    @cached_property
    def mean(self) -> float:
        return float(self.values[0] + self.masses @ (self.values - self.values[0]))

    @cached_property
    def deviation(self) -> float:
        return math.sqrt(self.masses @ (self.values - self.mean) ** 2)

    @cached_property
    def atoms(self) -> Floats:
        """The values that have a probability of their own."""
        distinct, counts = np.unique(self.values, return_counts=True)
        return distinct[counts >= _TIES_OF_AN_ATOM]

    def beyond(self, threshold: float, sign: float) -> float:
        """The probability of sign · q > sign · threshold."""
        return float(self.masses[sign * (self.values - threshold) > 0].sum())

    def quantile(self, odds: float) -> float:
        """For the probability p with log(p / (1 − p)) = `odds`."""
        return float(np.interp(odds, self._odds, self.values))

    def scale(self, odds: float) -> float:
        """The distance over which the odds change by a factor e there. The density is p (1 − p) over it."""
        odds = float(np.clip(odds, self._odds[0] + 2, self._odds[-1] - 2))
        change = self.evenness(self.quantile(odds)) / 2
        return (self.quantile(odds + change) - self.quantile(odds - change)) / (2 * change) or self.deviation / 4

    def evenness(self, point: float) -> float:
        """The change of the log odds, up to 1.5, over which the density about this point has no cliff or gap."""
        change = 1.5
        while change > _LEAST_CHANGE:
            ends = [point + self.step(point, share * change) for share in (-1, -0.5, 0, 0.5, 1)]
            pieces = np.diff([end for end in ends if end not in self.atoms])
            if pieces.max(initial=0) <= _UNEVEN * pieces[pieces > 0].min(initial=np.inf):
                break
            change /= 1.5
        return change

    def step(self, start: float, change: float) -> float:
        """How far from `start` the log odds have changed by so much. It ends where the samples do."""
        return self.quantile(float(np.interp(start, self.values, self._odds)) + change) - start

    def walls(self, point: float) -> tuple[float, float]:
        """The nearest atom or end of the law on each side."""
        walls = np.array([*self.atoms, *self.limits])
        return float(walls[walls <= point].max(initial=-np.inf)), float(walls[walls >= point].min(initial=np.inf))

    def reach(self, threshold: float, change: float) -> float:
        """How far to each side the log odds stay within `change`, and the law has no atom or end."""
        low, high = self.walls(threshold)
        sides = -self.step(threshold, -change), self.step(threshold, change)
        return max(0.0, min(*sides, threshold - low, high - threshold))

    def moved(self, shift: float, centre: float, factor: float) -> "Sketch":
        """Stretched about the centre, then shifted. Atoms stay where they are, unless all is one atom."""
        values = np.clip(self.values + shift + (factor - 1) * (self.values - centre), *self.limits)
        if self.deviation:
            values = np.where(np.isin(self.values, self.atoms), self.values, values)
        return replace(Sketch.of(values, self.masses, self.limits), doubt=self.doubt)

    @cached_property
    def _odds(self) -> Floats:
        """Each tail is summed from its own end, so that a tiny probability is not lost in 1 − p."""
        below, above = np.cumsum(self.masses), np.cumsum(self.masses[::-1])[::-1]
        return np.log(below - self.masses / 2 + 1e-300) - np.log(above - self.masses / 2 + 1e-300)


def odds_of(probability: float) -> float:
    return float(logit(probability))


def probability_of(odds: float) -> float:
    return float(expit(odds))
