"""The bias, as the means of all terms that are not in the sum. Indices here count from the base."""

from collections.abc import Sequence

import numpy as np

from femspde.arrays import Flags, Floats
from femspde.mlmc.protocol import Axis, Index
from femspde.mlmc.tail import Tail, tail_of
from femspde.mlmc.tuning import DISTINCT

# Levels beyond the sum for which single terms are predicted. The rest of each tail is one lump.
AHEAD = 4


class Remainder:
    """Along an axis the terms left out are a `Tail`. A mixed term's mean is predicted from those before it.

    means, errors: (levels, time levels, quantities), known where `sampled`.
    untrusted: how many differences on the first axis say nothing of the decay beyond them.

    Attributes:
        parts: (levels, time levels, quantities), the bias that each term left out accounts for.
        weights: (levels, time levels, quantities), of each mean in the sum.
        by_axis: (axes, quantities), the bias that refining along each axis would remove.
    """

    def __init__(
        self,
        means: Floats,
        errors: Floats,
        sampled: Flags,
        axes: Sequence[Axis],
        mixed_order: float,
        untrusted: int,
        ahead: int = AHEAD,
    ) -> None:
        self._means, self._errors, self._sampled = np.abs(means), errors, sampled
        self._ridge, self._untrusted = 2.0**-mixed_order, untrusted
        self._distinct = self._means > DISTINCT * errors
        shape = (len(means) + ahead, means.shape[1] + ahead * (len(axes) > 1), means.shape[2])
        self.parts, self._sizes, self.weights = np.zeros(shape), np.zeros(shape), np.ones_like(means)
        self._sizes[: len(means), : means.shape[1]] = np.hypot(means, errors)
        self.tails = [self._along(number, axis, means) for number, axis in enumerate(axes)]
        self.by_axis = np.array([tail.bias for tail in self.tails])
        for level in range(1, shape[0]):
            for time_level in range(1, shape[1]):
                self._predict(level, time_level)
        # A mixed term beyond the finest mesh is an error in space. Any other needs more steps.
        self.by_axis[0] += self.parts[len(means) :, 1:].sum(axis=(0, 1))
        self.by_axis[-1] += self.parts[1 : len(means), 1:].sum(axis=(0, 1))

    def _along(self, number: int, axis: Axis, means: Floats) -> Tail:
        def line(values: Floats) -> Floats:
            return values[0] if number else values[:, 0]

        count = means.shape[number]
        first = 1 if number else 1 + self._untrusted
        tail = tail_of(line(means)[first:], line(self._errors)[first:], axis)
        steps = np.arange(len(line(self.parts)) - count)[:, None]
        line(self.weights)[-1] *= tail.weight
        line(self.parts)[count:] = np.where(np.isfinite(tail.bias), tail.bias, 0) * tail.gain**steps * (1 - tail.gain)
        if count > first:
            line(self._sizes)[count - 1] = tail.size
        line(self._sizes)[count:] = line(self._sizes)[count - 1] * tail.ratio ** (steps + 1)
        return tail

    def _predict(self, i: int, j: int) -> None:
        sizes, (space, time) = self._sizes, self.tails
        left, below, corner = sizes[i - 1, j], sizes[i, j - 1], sizes[i - 1, j - 1]
        # Errors in space and in time multiply, and from one difference to the next each falls as on its axis.
        product = left * np.minimum(below, corner) / np.maximum(corner, np.finfo(float).tiny)
        from_left = left * np.maximum(space.ratio, self._ridge) if i > 1 else product
        from_below = below * time.ratio if j > 1 else product
        size = np.sqrt(from_left) * np.sqrt(from_below)
        # A mean that is clearly measured is not averaged away.
        for guess, neighbour in ((from_left, (i - 1, j)), (from_below, (i, j - 1))):
            if self._is_sampled(neighbour):
                size = np.maximum(size, guess * self._distinct[neighbour])
        if i > 1 and j > 1:
            # With rough noise the means lie on a ridge, which neither axis shows.
            size = np.maximum(size, corner * self._ridge)
        if self._is_sampled((i, j)):
            sizes[i, j] = _filtered(self._means[i, j], self._errors[i, j], size)
            return
        sizes[i, j] = self.parts[i, j] = size
        if self._is_sampled((i, j - 1)):
            # Long steps damp a mesh's finest modes by up to λ Δt, so a mean that is rising may rise by that much.
            unseen = self._means[i, j - 1] * 4.0 ** max(i - j, 0)
            self.parts[i, j] = np.where(self._rises(i, j - 1), np.maximum(size, unseen), size)

    def _rises(self, i: int, j: int) -> Flags:
        """Whether a sampled mean shows something new, which the terms before it missed."""
        mean, sizes = self._means[i, j], self._sizes
        in_space = mean > sizes[i - 1, j] * (i > self._untrusted + 1) if i > 1 and j < 2 else False
        in_time = mean > 2 * sizes[i, j - 1] if j else False
        return self._distinct[i, j] & (in_space | in_time)

    def _is_sampled(self, index: Index) -> bool:
        return index[0] < len(self._sampled) and index[1] < self._sampled.shape[1] and bool(self._sampled[index])


def _filtered(mean: Floats, error: Floats, predicted: Floats) -> Floats:
    """The root mean square of a true mean, given its measurement. One that is lost in noise gets the prediction."""
    prior = np.maximum((predicted / error) ** 2, (mean / error) ** 2 - DISTINCT**2 / 2)
    trust = prior / (prior + 1)
    return np.hypot(trust * mean, np.sqrt(trust) * error)
