"""Whether the answer can depend on what the cells do not resolve."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from femspde.arrays import Floats
from femspde.design.search.examining import Examined
from femspde.design.search.probe import Probe, Setting
from femspde.design.search.roles import RANDOM
from femspde.design.search.times import USUAL
from femspde.problem.problem import Statement
from femspde.problem.quantities import At, Average, Integral, Quantity, TimeAverage


class Linearity:
    """A linear equation keeps its scales apart. An integral of its solution then needs the large ones alone."""

    def __init__(
        self,
        entries: Sequence[Examined],
        readings: Sequence[tuple[Quantity, Examined | None]],
        points: Floats,
        statement: Statement,
    ) -> None:
        """Functions are tried at these (points, coordinates), and at their own features."""
        self._entries, self._readings, self._points = entries, readings, points
        self._is_quasilinear, self._has_inputs = statement.is_quasilinear, bool(statement.inputs)
        self._stratonovich, self._time = (
            statement.problem.calculus == "stratonovich",
            USUAL[0] * statement.problem.end_time,
        )

    @cached_property
    def drift_is_linear(self) -> bool:
        own = [entry for entry in self._entries if entry.role.covariance is None]
        return not self._is_quasilinear and all(map(self._is_affine, own))

    @cached_property
    def feels_noise_variance(self) -> bool:
        """Whether there is a Stratonovich correction."""
        return self._stratonovich and any(entry.role.name != RANDOM for entry in self._multiplied)

    @cached_property
    def mean_is_closed(self) -> bool:
        """Whether the answer follows from the mean field, which obeys an equation of its own."""
        corrected = [entry for entry in self._multiplied if self._stratonovich and entry.role.name != RANDOM]
        return (
            not self._has_inputs
            and all(_is_plain_mean(quantity) for quantity, _ in self._readings)
            and self.drift_is_linear
            and self._reads_integrals
            and not any(entry.features.probe.function.uses("integral") for entry in self._entries)
            and all(map(self._is_affine, corrected))
        )

    @cached_property
    def needs_large_scales_only(self) -> bool:
        additive = all(entry.role.name == RANDOM and self._is_affine(entry) for entry in self._multiplied)
        return self.mean_is_closed or (
            additive and self.drift_is_linear and self._reads_integrals and not self._has_inputs
        )

    @property
    def _multiplied(self) -> list[Examined]:
        return [each for each in self._entries if each.role.covariance is not None and each.features.probe.uses_state]

    @cached_property
    def _reads_integrals(self) -> bool:
        """Whether each quantity sees the state through linear integrals alone."""
        return bool(self._readings) and all(
            isinstance(quantity.instant, Integral | Average) if entry is None else self._integrates_linearly(entry)
            for quantity, entry in self._readings
        )

    def _integrates_linearly(self, entry: Examined) -> bool:
        probe = entry.features.probe
        return (
            not probe.steps
            and self._is_affine(entry)
            and (not probe.reduces or reads_integrals_only(probe, self._points))
        )

    def _is_affine(self, entry: Examined) -> bool:
        probe, separation = entry.features.probe, entry.features.separation
        points = self._points if separation is None else np.concatenate([separation.anchors, self._points])
        times = dict.fromkeys([self._time, *entry.features.moments])
        return not probe.uses_state or all(is_affine(probe, points, time) for time in times)


def _is_plain_mean(quantity: Quantity) -> bool:
    while isinstance(quantity, At | TimeAverage):
        quantity = quantity.quantity
    return isinstance(quantity, Integral | Average)


def is_affine(probe: Probe, points: Floats, time: float) -> bool:
    """Also far from the usual states, where the peak of a narrow source may meet a threshold."""
    usual = np.array(probe.states(8))
    far = [usual[0] * factor for factor in (1e-3, 1e3, -1e3, 1e6)] if probe.uses_state else []
    states = np.array([*usual, *far])
    for one, other in pairwise(states):
        values = [probe.at_points(points, Setting(time, tuple(each))) for each in (one, (2 * one + other) / 3, other)]
        if len({each.shape for each in values}) > 1:
            return False
        first, between, last = values
        if (np.abs(2 * first + last - 3 * between) > 1e-9 * (np.abs(first) + np.abs(last))).any():
            return False
    return True


def reads_integrals_only(probe: Probe, points: Floats) -> bool:
    """Whether a functional's result stays the same for other points and states, when its integrals do."""
    parts = (points, points[:7], points[-1:], points[:1], points[len(points) // 2 :])
    results = [probe.result(part, Setting(0.0, state)) for part, state in zip(parts, probe.states(5) * 5, strict=False)]
    known = [each for each in results if each is not None]
    return len(known) == len(results) and all(np.array_equal(each, known[0], equal_nan=True) for each in known)
