"""Whether the answer can depend on what the cells do not resolve."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from femspde.arrays import Floats
from femspde.levels.scales.datum import Datum, Snapshot
from femspde.levels.scales.roles import DRIFT, RANDOM, Role
from femspde.problem.quantities import At, Average, Integral, Quantity, TimeAverage


class Sensitivity:
    """A linear equation keeps its scales apart. An integral of its solution then needs the large ones alone."""

    def __init__(
        self,
        terms: Sequence[tuple[Datum, Role, Floats]],
        quantities: Sequence[tuple[Quantity, Datum | None, Floats]],
        stratonovich: bool,
        end_time: float,
    ) -> None:
        """Each function comes with points at which it tells its nature."""
        self._terms, self._quantities = terms, quantities
        self._stratonovich, self._time = stratonovich, 0.3711 * end_time

    @cached_property
    def drift_is_linear(self) -> bool:
        drifts = ((datum, points) for datum, role, points in self._terms if role.covariance is None)
        return all(is_affine(datum, points, self._time) for datum, points in drifts)

    @cached_property
    def mean_is_closed(self) -> bool:
        """Whether the answer follows from the mean field, which obeys an equation of its own."""
        multiplied = [(datum, points) for datum, role, points in self._multiplied if role.name != RANDOM]
        return (
            self.drift_is_linear
            and self._reads_integrals
            and all(_is_plain_mean(quantity) for quantity, _, _ in self._quantities)
            and not any(role == DRIFT and datum.function.uses("integral") for datum, role, _ in self._terms)
            and not (self._stratonovich and not all(is_affine(*each, self._time) for each in multiplied))
        )

    @cached_property
    def needs_large_scales_only(self) -> bool:
        additive = all(role.name == RANDOM and is_affine(datum, points, 0) for datum, role, points in self._multiplied)
        return self.mean_is_closed or (self.drift_is_linear and self._reads_integrals and additive)

    @property
    def _multiplied(self) -> list[tuple[Datum, Role, Floats]]:
        return [each for each in self._terms if each[1].covariance is not None and each[0].uses_state]

    @cached_property
    def _reads_integrals(self) -> bool:
        """Whether each quantity sees the state through linear integrals alone."""
        return all(
            isinstance(quantity.instant, Integral | Average)
            if datum is None
            else is_affine(datum, points, self._time) and (not datum.reduces or reads_integrals_only(datum, points))
            for quantity, datum, points in self._quantities
        )


def _is_plain_mean(quantity: Quantity) -> bool:
    while isinstance(quantity, At | TimeAverage):
        quantity = quantity.quantity
    return isinstance(quantity, Integral | Average)


def is_affine(datum: Datum, points: Floats, time: float) -> bool:
    states = np.array(datum.states(8))
    for one, other in pairwise(states):
        values = [datum.at_points(points, Snapshot(time, tuple(each))) for each in (one, (2 * one + other) / 3, other)]
        if len({each.shape for each in values}) > 1:
            return False
        first, between, last = values
        if (np.abs(2 * first + last - 3 * between) > 1e-9 * (np.abs(first) + np.abs(last))).any():
            return False
    return True


def reads_integrals_only(datum: Datum, points: Floats) -> bool:
    """Whether a functional's result stays the same for other points and states, when its integrals do."""
    parts = (points, points[:7], points[-1:], points[:1], points[len(points) // 2 :])
    results = [
        datum.result(part, Snapshot(0.0, state)) for part, state in zip(parts, datum.states(5) * 5, strict=False)
    ]
    return all(each is not None and np.array_equal(each, results[0], equal_nan=True) for each in results)
