"""The bias, as the means of all terms that are not in the sum. Indices here count from the base."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from femspde.arrays import Flags, Floats
from femspde.mlmc.protocol import Axis, Index
from femspde.mlmc.tail import Tail, extrapolated, tail_of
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
        self._signed, self._means, self._errors, self._sampled = means, np.abs(means), errors, sampled
        self._ridge, self._untrusted = 2.0**-mixed_order, untrusted
        self._distinct = self._means > DISTINCT * errors
        shape = (len(means) + ahead, means.shape[1] + ahead * (len(axes) > 1), means.shape[2])
        self.parts, self._sizes, self.weights = np.zeros(shape), np.zeros(shape), np.ones_like(means)
        self._sizes[: len(means), : means.shape[1]] = np.hypot(means, errors)
        self.tails = [self._along(number, axis) for number, axis in enumerate(axes)]
        for level in range(1, shape[0]):
            for time_level in range(1, shape[1]):
                self._predict(level, time_level)
        self.by_axis = self._by_axis(self.tails[0], self.parts)
        if len(axes) > 1:
            by_meshes = self._by_meshes(axes[0])
            # Lines that start on the diagonal leave out different terms, so each may be extrapolated on its own.
            for place in np.flatnonzero(sampled.diagonal())[1:]:
                for number, axis in enumerate(axes):
                    self._extrapolate(number, axis, place)
            by_lines = self._by_axis(self.tails[0], self.parts), self.parts, self.weights
            better = (by_meshes[0].sum(axis=0) < by_lines[0].sum(axis=0)) & np.isfinite(self.tails[0].bias)
            self.by_axis, self.parts, self.weights = map(partial(np.where, better), by_meshes, by_lines)

    def _by_axis(self, space: Tail, parts: Floats) -> Floats:
        """A mixed term beyond the finest mesh is an error in space. Any other needs more steps."""
        meshes, by_axis = len(self._means), np.array([space.bias, *(tail.bias for tail in self.tails[1:])])
        by_axis[0] += parts[meshes:, 1:].sum(axis=(0, 1))
        by_axis[-1] += parts[1:meshes, 1:].sum(axis=(0, 1))
        return by_axis

    def _by_meshes(self, axis: Axis) -> tuple[Floats, Floats, Floats]:
        """`by_axis`, `parts` and `weights` if the tail in space is that of each mesh's sum over all its terms.

        Where the means lie on a ridge, only those sums decay regularly. What a mesh lacks counts as their error.
        """
        meshes, first, parts, weights = len(self._means), 1 + self._untrusted, self.parts.copy(), self.weights.copy()
        errors = np.sqrt((self._errors**2).sum(axis=1, where=self._sampled[..., None])) + parts[:meshes].sum(axis=1)
        tail = tail_of(self._signed.sum(axis=1)[first:], errors[first:], axis)
        weights[-1] = tail.weight
        parts[meshes - 1] *= tail.weight
        parts[meshes:, 0], parts[meshes:, 1:] = tail.parts(len(parts) - meshes), 0
        return self._by_axis(tail, parts), parts, weights

    def _trusted(self, number: int, place: int) -> tuple[int, Floats, Floats]:
        """How many terms a line along this axis has, and the means and errors of those that show its decay."""
        count, first = int(_line(self._sampled, number, place).sum()), 1 if number else 1 + self._untrusted
        return count, _line(self._signed, number, place)[first:count], _line(self._errors, number, place)[first:count]

    def _along(self, number: int, axis: Axis) -> Tail:
        count, means, errors = self._trusted(number, 0)
        tail, parts, sizes = tail_of(means, errors, axis), _line(self.parts, number, 0), _line(self._sizes, number, 0)
        _line(self.weights, number, 0)[count - 1] *= tail.weight
        parts[count:] = tail.parts(len(parts) - count)
        if len(means):
            sizes[count - 1] = tail.size
        sizes[count:] = sizes[count - 1] * tail.ratio ** np.arange(1, len(sizes) - count + 1)[:, None]
        return tail

    def _extrapolate(self, number: int, axis: Axis, place: int) -> None:
        count, means, errors = self._trusted(number, place)
        parts = _line(self.parts, number, place)[count:]
        plain = replace(self.tails[number], weight=np.ones(parts.shape[1]), bias=parts.sum(axis=0))
        tail = extrapolated(plain, means, errors, axis)
        _line(self.weights, number, place)[count - 1] *= tail.weight
        parts[:] = np.where(tail.weight > 1, tail.parts(len(parts)), parts)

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


def _line(values: Any, axis: int, place: int) -> Any:
    """A view of the terms along an axis, at one place on the other."""
    return values[place] if axis else values[:, place]


def _filtered(mean: Floats, error: Floats, predicted: Floats) -> Floats:
    """The root mean square of a true mean, given its measurement. One that is lost in noise gets the prediction."""
    prior = np.maximum((predicted / error) ** 2, (mean / error) ** 2 - DISTINCT**2 / 2)
    trust = prior / (prior + 1)
    return np.hypot(trust * mean, np.sqrt(trust) * error)
