"""The sizes of one discretization, as the scheme reads them."""

from dataclasses import dataclass
from functools import cached_property

from femspde.scheme.time_grid import TimeGrid


@dataclass(frozen=True)
class Plan:
    """What a `Solver` is built from.

    modes: for each of the statement's covariances K, or None for all modes by sparse solves.
    first_grid: the coarsest time grid. Each of its steps is cut into equal parts to give `steps` in all. Without
        it, or if `steps` is no multiple of its own, all steps are equal.
    """

    resolution: int
    steps: int
    modes: tuple[int | None, ...]
    series_modes: int
    first_grid: TimeGrid | None = None

    @cached_property
    def grid(self) -> TimeGrid:
        if self.first_grid is None or self.steps % self.first_grid.steps:
            return TimeGrid.equal(self.steps)
        return self.first_grid.split(self.steps // self.first_grid.steps)
