"""The bias, as the means of all terms that are not in the sum. Indices here count from the base."""

from collections.abc import Sequence
from dataclasses import replace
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
        factors: (2, levels, time levels, quantities), the weight that extrapolation along each axis gives a mean.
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
        self._mesh_sums = means.sum(axis=1)
        self._mesh_errors = np.sqrt((errors**2).sum(axis=1, where=sampled[..., None]))
        shape = (len(means) + ahead, means.shape[1] + ahead * (len(axes) > 1), means.shape[2])
        self.parts, self._sizes, self.factors = np.zeros(shape), np.zeros(shape), np.ones((2, *means.shape))
        self._sizes[: len(means), : means.shape[1]] = np.hypot(means, errors)
        self.tails = [self._along(number, axis) for number, axis in enumerate(axes)]
        for level in range(1, shape[0]):
            for time_level in range(1, shape[1]):
                self._predict(level, time_level)
        self.by_axis = self._by_axis(self.tails[0], self.parts)
        if len(axes) > 1:
            self._add_ridge()
            by_meshes = self._by_meshes(axes[0])
            # Lines that start on the diagonal leave out different terms, so each may be extrapolated on its own.
            for place in np.flatnonzero(sampled.diagonal())[1:]:
                for number, axis in enumerate(axes):
                    self._extrapolate(number, axis, place)
            self._add_ridge()
            by_lines = self._by_axis(self.tails[0], self.parts), self.parts, self.factors
            better = (by_meshes[0].sum(axis=0) < by_lines[0].sum(axis=0)) & np.isfinite(self.tails[0].bias)
            self.by_axis, self.parts, self.factors = (
                np.where(better, a, b) for a, b in zip(by_meshes, by_lines, strict=True)
            )

    def _by_axis(self, space: Tail, parts: Floats) -> Floats:
        """A mixed term beyond the finest mesh is an error in space. Any other needs more steps."""
        meshes, by_axis = len(self._means), np.array([space.bias, *(tail.bias for tail in self.tails[1:])])
        by_axis[0] += parts[meshes:, 1:].sum(axis=(0, 1))
        by_axis[-1] += parts[1:meshes, 1:].sum(axis=(0, 1))
        return by_axis

    def _add_ridge(self) -> None:
        """Steps longer than about h hide a mesh's finest modes. But its sum falls only as the noise lets it."""
        before = np.zeros(self.parts.shape[2])
        for i in range(1, len(self.parts)):
            sampled = i < len(self._signed)
            own, j = (
                (np.abs(self._signed[i].sum(axis=0)), self._sampled[i].sum()) if sampled else (self._sizes[i, 0], 1)
            )
            if 2 * j <= i + 1:
                lack = self._ridge * before - own - self.parts[i, 1:].sum(axis=0)
                self.parts[i, j] += np.clip(lack, 0, self._sizes[i, j - 1] * _most_rise(i + 1, j))
            before = own + self.parts[i, 1:].sum(axis=0)

    def _by_meshes(self, axis: Axis) -> tuple[Floats, Floats, Floats]:
        """`by_axis`, `parts` and `factors` if the tail in space is that of each mesh's sum over all its terms.

        Where the means lie on a ridge, only those sums decay regularly. What a mesh lacks counts as their error.
        """
        meshes, first, parts, factors = len(self._means), 1 + self._untrusted, self.parts.copy(), self.factors.copy()
        errors = self._mesh_errors + parts[:meshes].sum(axis=1)
        tail = tail_of(self._mesh_sums[first:], errors[first:], axis)
        factors[0, -1], factors[1, -1] = tail.weight, 1
        parts[meshes - 1] *= tail.weight
        parts[meshes:, 0], parts[meshes:, 1:] = tail.parts(len(parts) - meshes), 0
        return self._by_axis(tail, parts), parts, factors

    def _trusted(self, number: int, place: int) -> tuple[int, Floats, Floats]:
        """How many terms a line along this axis has, and the means and errors of those that show its decay."""
        count, first = int(_line(self._sampled, number, place).sum()), 1 if number else 1 + self._untrusted
        return count, _line(self._signed, number, place)[first:count], _line(self._errors, number, place)[first:count]

    def _along(self, number: int, axis: Axis) -> Tail:
        count, means, errors = self._trusted(number, 0)
        tail = tail_of(means, errors, axis)
        parts, sizes = _line(self.parts, number, 0), _line(self._sizes, number, 0)
        _line(self.factors[number], number, 0)[count - 1] *= tail.weight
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
        _line(self.factors[number], number, place)[count - 1] *= tail.weight
        parts[:] = np.where(tail.weight > 1, tail.parts(len(parts)), parts)

    def _predict(self, i: int, j: int) -> None:
        sizes, time = self._sizes, self.tails[1]
        left, below, corner = sizes[i - 1, j], sizes[i, j - 1], sizes[i - 1, j - 1]
        # From one difference to the next, means fall as on their axis. The first difference is the same share of
        # what lies before it as in the last two lines, of which one may be small by luck.
        if i > 1:
            from_left = left * self._ratio_in_space(i, j)
        else:
            from_left = left * _share(sizes[1, max(j - 2, 0) : j], sizes[0, max(j - 2, 0) : j]).max(axis=0)
        if j > 1:
            from_below = below * time.ratio
        else:
            from_below = below * _share(sizes[max(i - 2, 0) : i, 1], sizes[max(i - 2, 0) : i, 0]).max(axis=0)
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
            unseen = self._means[i, j - 1] * _most_rise(i, j)
            self.parts[i, j] = np.where(self._rises(i, j - 1), np.maximum(size, unseen), size)

    def _ratio_in_space(self, i: int, j: int) -> Floats:
        """That of the axis, or half way to it from a slower one that this row has just shown."""
        usual = np.maximum(self.tails[0].ratio, self._ridge)
        shown = _share(self._sizes[i - 1, j], self._sizes[i - 2, j])
        if self._is_sampled((i - 1, j)):
            shown = shown * self._distinct[i - 1, j]
        return np.maximum(usual, np.sqrt(usual * shown))

    def _rises(self, i: int, j: int) -> Flags:
        """Whether a sampled mean shows something new, which the terms before it missed."""
        mean, sizes = self._means[i, j], self._sizes
        in_space = mean > sizes[i - 1, j] * (i > self._untrusted + 1) if i > 1 and j < 2 else False
        in_time = mean > 2 * sizes[i, j - 1] if j else False
        return self._distinct[i, j] & (in_space | in_time)

    def _is_sampled(self, index: Index) -> bool:
        return index[0] < len(self._sampled) and index[1] < self._sampled.shape[1] and bool(self._sampled[index])


def _most_rise(i: int, j: int) -> float:
    """Long steps damp a mesh's finest modes by up to λ Δt, so more steps may raise a mean by that factor."""
    return 4.0 ** max(i - j, 0)


def _share(part: Floats, whole: Floats) -> Floats:
    """Their quotient, up to 1."""
    return np.minimum(part, whole) / np.maximum(whole, np.finfo(float).tiny)


def _line(values: Any, axis: int, place: int) -> Any:
    """A view of the terms along an axis, at one place on the other."""
    return values[place] if axis else values[:, place]


def _filtered(mean: Floats, error: Floats, predicted: Floats) -> Floats:
    """The root mean square of a true mean, given its measurement. One that is lost in noise gets the prediction."""
    prior = np.maximum((predicted / error) ** 2, (mean / error) ** 2 - DISTINCT**2 / 2)
    trust = prior / (prior + 1)
    return np.hypot(trust * mean, np.sqrt(trust) * error)
