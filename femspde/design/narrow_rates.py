"""The time steps that narrow features in space call for."""

import math
from functools import cached_property
from itertools import product

import numpy as np

from femspde.design.requirements import StepRequirement
from femspde.design.search.in_time import TimeScales
from femspde.design.search.roles import DRIFT, INITIAL, RANDOM
from femspde.design.search.search import Search
from femspde.levels.discretization import MOST_REFINEMENTS
from femspde.scheme.time_grid import TimeGrid

# The largest wavenumber of a feature, times the size of the cells on which it shows: they hold up to two periods.
_WAVES_IN_A_WIDTH = 4 * math.pi


class NarrowRates:
    def __init__(self, search: Search) -> None:
        self._search, self._statement, self._domain = search, search.statement, search.domain
        self._linearity, self._end_time = search.linearity, search.statement.problem.end_time

    def settling(self) -> list[StepRequirement]:
        """Short steps before each reading, for forcing whose fine part matters.

        The response to it is stiff. Long Crank–Nicolson steps make it swing between nothing and twice its size, so
        that levels with an even number of steps agree on nothing.
        """
        quantities, found = self._search.quantities, []
        ends = np.unique([time for each in quantities for time in each.times(self._end_time)]) / self._end_time
        for entry in self._search.entries:
            features = entry.features
            if entry.role == INITIAL or entry.role.name == RANDOM or not features.separation:
                continue
            if self._linearity.needs_large_scales_only:
                continue
            wavenumber = 0.0 if features.wavelengths is None else 2 * math.pi / features.wavelengths.min()
            if features.width and (features.width.fills or any(each.regularity != "smooth" for each in quantities)):
                wavenumber = max(wavenumber, _WAVES_IN_A_WIDTH / features.width.size)
            fastest = max(self._domain.diffusivity(operator) for operator in set(self._statement.operators))
            if (rate := fastest * wavenumber**2 * self._end_time) > 16:
                limits = np.column_stack(
                    [np.maximum(ends - 8 / rate, 0), ends, np.full(len(ends), max(2 / rate, 1e-9))]
                )
                found.append(StepRequirement(f"The {entry.features.probe}", scales=TimeScales(limits=limits)))
        return found

    def splits(self, grid: TimeGrid) -> list[int]:
        """For each mesh from the coarsest up, the parts into which it must cut each step of the grid.

        The explicit drift must follow narrow rates. Such a rate is spread over one cell, so it grows with each
        refinement until the cells resolve it. A step that is too long for it only empties that cell.
        """
        levels = np.arange(MOST_REFINEMENTS - self._domain.ladder.coarsest + 1)
        growth, most = 2.0 ** np.minimum(self._statement.mesh.dim * levels, 100), np.ones(len(levels))
        ends = grid.times(np.arange(1, grid.steps + 1)) if self._narrow_rates else np.zeros(0)
        for time, coarse, peak in self._narrow_rates:
            step = max(grid.distinct_lengths) if time is None else grid.lengths(int(np.searchsorted(ends[:-1], time)))
            # A rate that is stiff even on the coarsest mesh only has to get no stiffer.
            most = np.maximum(most, np.minimum(coarse * growth, peak) / max(1 / float(step * self._end_time), coarse))
        return [2 ** math.ceil(math.log2(parts)) for parts in most]

    @cached_property
    def _narrow_rates(self) -> list[tuple[float | None, float, float]]:
        """Shares of the run (None for all), with the rough part of ∂F/∂u on the coarsest mesh and at its peak."""
        ladder, found = self._domain.ladder, []
        for entry in () if self._statement.steady else self._search.entries:
            probe, profiles = entry.features.probe, entry.features.profiles
            if entry.role != DRIFT or not (entry.integrated and profiles and probe.uses_state):
                continue
            means = ladder.space(ladder.resolution(ladder.coarsest)).cell_means(profiles, False)
            states = np.array(probe.states(1))
            for time, state in product(dict.fromkeys(entry.features.moments), states):
                slopes = probe.slopes(profiles.anchors, time, state, np.where(state, state, states[0]) / 100)
                share = time / self._end_time if probe.function.uses("t") else None
                for column in () if slopes is None else slopes[:, : len(slopes)]:
                    coarse, peak = np.ptp(means @ column.T, axis=0).max(), np.ptp(column, axis=1).max()
                    least = self._statement.least_capacities.min()
                    found.append((share, float(coarse / least), float(peak / least)))
        return found
