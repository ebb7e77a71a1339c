"""The time steps that narrow features in space call for."""

import math
from functools import cached_property
from itertools import product

import numpy as np

from femspde.levels.scales.datum import Snapshot
from femspde.levels.scales.in_time import TimeScales
from femspde.levels.scales.roles import DRIFT, INITIAL, RANDOM
from femspde.levels.scales.survey import Survey
from femspde.scheme.time_grid import TimeGrid

# The largest wavenumber of a feature, times the size of the cells on which it shows: they hold up to two periods.
_WAVES_IN_A_WIDTH = 4 * math.pi


class Stiffness:
    def __init__(self, survey: Survey) -> None:
        self._survey, self._statement, self._domain = survey, survey.statement, survey.domain
        self._sensitivity, self._end_time = survey.sensitivity, survey.statement.problem.end_time

    def settling(self) -> list[tuple[str, TimeScales]]:
        """Short steps before each reading, for forcing whose fine part matters, with the function's name.

        The response to it is stiff. Long Crank–Nicolson steps make it swing between nothing and twice its size, so
        that levels with an even number of steps agree on nothing.
        """
        quantities, found = self._survey.quantities, []
        ends = np.unique([time for each in quantities for time in each.times(self._end_time)]) / self._end_time
        for entry in self._survey.entries:
            finding = entry.finding
            if entry.role == INITIAL or entry.role.name == RANDOM or not finding.separation:
                continue
            if self._sensitivity.needs_large_scales_only:
                continue
            wavenumber = 0.0 if finding.wavelengths is None else 2 * math.pi / finding.wavelengths.min()
            if finding.width and (finding.width.fills or any(each.regularity != "smooth" for each in quantities)):
                wavenumber = max(wavenumber, _WAVES_IN_A_WIDTH / finding.width.size)
            fastest = max(self._domain.diffusivity(operator) for operator in set(self._statement.operators))
            if (rate := fastest * wavenumber**2 * self._end_time) > 16:
                limits = np.column_stack(
                    [np.maximum(ends - 8 / rate, 0), ends, np.full(len(ends), max(2 / rate, 1e-9))]
                )
                found.append((str(entry.finding.datum), TimeScales(limits=limits)))
        return found

    def split_for_sinks(self, grid: TimeGrid, refinements: int) -> int:
        """The parts into which a mesh must cut each step of the grid, for the explicit drift to follow narrow rates.

        A narrow rate is spread over one cell, so it grows with each refinement until the cells resolve it. A step
        that is too long for it only empties that cell, which on a fine mesh is next to nothing.
        """
        growth = 2.0 ** min(self._statement.mesh.dim * (refinements - self._domain.ladder.coarsest), 100)
        ends = grid.times(np.arange(1, grid.steps + 1)) if self._narrow_rates else np.zeros(0)
        most = 1.0
        for time, coarse, peak in self._narrow_rates:
            step = max(grid.distinct_lengths) if time is None else grid.lengths(int(np.searchsorted(ends[:-1], time)))
            # A rate that is stiff even on the coarsest mesh only has to get no stiffer.
            most = max(most, min(coarse * growth, peak) / max(1 / float(step * self._end_time), coarse))
        return 2 ** math.ceil(math.log2(most))

    @cached_property
    def _narrow_rates(self) -> list[tuple[float | None, float, float]]:
        """Shares of the run (None for all), with the rough part of ∂F/∂u on the coarsest mesh and at its peak."""
        ladder, found = self._domain.ladder, []
        for entry in self._survey.entries:
            datum, profiles = entry.finding.datum, entry.finding.profiles
            if entry.role != DRIFT or not (entry.integrated and profiles and datum.uses_state):
                continue
            means = ladder.space(ladder.resolution(ladder.coarsest)).cell_means(profiles, False)
            states = np.array(datum.states(1))
            fields = np.eye(len(datum.sizes), states.shape[1])
            for time, state, field in product(dict.fromkeys(entry.finding.moments), states, fields):
                shift = field * np.where(state, state, states[0]) / 100
                low, high = (
                    datum.at_points(profiles.anchors, Snapshot(time, tuple(state + each))) for each in (0, shift)
                )
                if low.size and low.shape == high.shape:
                    slopes = (high - low)[: len(fields)] / shift.sum()
                    share = time / self._end_time if datum.function.uses("t") else None
                    coarse, peak = np.ptp(means @ slopes.T, axis=0).max(), np.ptp(slopes, axis=1).max()
                    found.append((share, float(coarse), float(peak)))
        return found
