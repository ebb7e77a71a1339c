"""Moments of samples, merged pairwise so that no large sum is ever subtracted from another."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.kernels.central_moments import central_moments


@dataclass(frozen=True)
class Spread:
    """Elementwise mean and sum of squared deviations of `count` arrays of any one shape."""

    count: int
    mean: Floats
    squares: Floats

    @classmethod
    def of(cls, values: Floats, axis: int = -1) -> "Spread":
        """Reduce `values` over the axis that counts the samples."""
        mean = values.mean(axis=axis, keepdims=True, dtype=np.float64)
        squares = np.square(values - mean).sum(axis=axis)
        return cls(values.shape[axis], mean.squeeze(axis), squares)

    @property
    def variance(self) -> Floats:
        return self.squares / max(self.count - 1, 1)

    def merged(self, other: "Spread") -> "Spread":
        if not (self.count and other.count):
            return self if self.count else other
        count = self.count + other.count
        gap = other.mean - self.mean
        share = other.count / count
        squares = self.squares + other.squares + gap * gap * (self.count * share)
        return Spread(count, self.mean + gap * share, squares)


@dataclass(frozen=True)
class Moments:
    """Elementwise moments to fourth order.

    The third and fourth are held in units of the deviation, since the fourth power of 1e80 is no
    float. Both are 0 where all samples are equal. A normal law has kurtosis 3.
    """

    count: int
    mean: Floats
    deviation: Floats  # root mean square distance from the mean
    skewness: Floats
    kurtosis: Floats

    @classmethod
    def of(cls, values: Floats) -> "Moments":
        """Reduce `values`, of shape (..., count), over the last axis."""
        return _standardized(values.shape[-1], *central_moments(values))

    @property
    def variance(self) -> Floats:
        """The unbiased estimate of one sample's variance."""
        return self.deviation**2 * (self.count / max(self.count - 1, 1))

    def __getitem__(self, index: Any) -> "Moments":
        return Moments(self.count, self.mean[index], self.deviation[index], self.skewness[index], self.kurtosis[index])

    def merged(self, other: "Moments") -> "Moments":
        count = self.count + other.count
        mine, theirs = self.count / count, other.count / count
        gap = other.mean - self.mean
        unit = _or_one(np.maximum(np.maximum(self.deviation, other.deviation), np.abs(gap)))
        left = self._about(-theirs * gap / unit, unit)
        right = other._about(mine * gap / unit, unit)
        second, third, fourth = (mine * a + theirs * b for a, b in zip(left, right, strict=True))
        return _standardized(count, self.mean + theirs * gap, unit, second, third, fourth)

    def _about(self, shift: Floats, unit: Floats) -> tuple[Floats, Floats, Floats]:
        """Moments two to four, in `unit`, about the point that lies `shift` units below the mean."""
        deviation = self.deviation / unit
        second = deviation * deviation
        third = self.skewness * second * deviation
        square = shift * shift
        return (
            second + square,
            third + shift * (3 * second + square),
            self.kurtosis * second * second + 4 * shift * third + square * (6 * second + square),
        )


def _or_one(values: Floats) -> Floats:
    return np.where(values > 0, values, 1.0)


def _standardized(count: int, mean: Floats, unit: Floats, second: Floats, third: Floats, fourth: Floats) -> Moments:
    divisor = _or_one(second)
    return Moments(count, mean, unit * np.sqrt(second), third / divisor**1.5, fourth / divisor**2)
