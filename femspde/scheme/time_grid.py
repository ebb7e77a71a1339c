"""The time steps of a run, which need not be equal."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from femspde.arrays import Floats, Indices


@dataclass(frozen=True)
class TimeGrid:
    """`runs` holds (count, length) for each run of equal steps, so its size does not grow with refinement.

    Lengths and times are shares of the end time. Each distinct length costs a factorization on each mesh.
    """

    runs: tuple[tuple[int, float], ...]

    @classmethod
    def equal(cls, steps: int) -> "TimeGrid":
        return cls(((steps, 1 / steps),))

    @classmethod
    def through(cls, times: Sequence[float] | Floats) -> "TimeGrid":
        """The grid whose steps end at these times and at 1. Lengths that differ by rounding alone become one."""
        lengths = np.diff(np.unique(np.concatenate([[0.0], times, [1.0]])))
        # Single precision is far coarser than the rounding of a time, and far finer than any error of a step.
        _, first, kinds = np.unique(lengths.astype(np.float32), return_index=True, return_inverse=True)
        return cls(tuple((len(list(run)), length) for length, run in groupby(lengths[first][kinds].tolist())))

    @cached_property
    def steps(self) -> int:
        return sum(count for count, _ in self.runs)

    @cached_property
    def distinct_lengths(self) -> tuple[float, ...]:
        return tuple(dict.fromkeys(length for _, length in self.runs))

    def split(self, parts: int) -> "TimeGrid":
        """Each step cut into equal parts."""
        if len(self.runs) == 1:
            return TimeGrid.equal(self.steps * parts)
        return TimeGrid(tuple((count * parts, length / parts) for count, length in self.runs))

    def lengths(self, steps: Indices | int) -> Floats:
        """Of the steps with these numbers, counted from 0."""
        return self._table[2][self._run_of(steps)]

    def times(self, steps: Indices | int) -> Floats:
        """The time after so many steps."""
        first_steps, starts, lengths = (column[self._run_of(steps)] for column in self._table)
        return np.where(np.equal(steps, self.steps), 1.0, starts + (steps - first_steps) * lengths)

    def _run_of(self, steps: Indices | int) -> Indices:
        return np.searchsorted(self._table[0], steps, side="right") - 1

    @cached_property
    def _table(self) -> Floats:
        """(3, runs): each run's first step, starting time and length of a step."""
        counts, lengths = np.array(self.runs, np.float64).T
        return np.array([np.cumsum(counts) - counts, np.cumsum(counts * lengths) - counts * lengths, lengths])
