"""Reading the quantities off a path."""

from collections.abc import Callable, Mapping

import numpy as np

from femspde.arrays import Floats
from femspde.kernels.blocks import LANES
from femspde.levels.discretization import Discretization
from femspde.levels.paths import Path
from femspde.once import Once
from femspde.problem.measurement import Measurement, measurement
from femspde.problem.quantities import Quantity, TimeAverage
from femspde.scheme.solver import Solver


class Readings:
    """Each quantity gives one number for each sample."""

    def __init__(self, discretization: Discretization, quantities: Mapping[str, Quantity]) -> None:
        self._statement, self._quantities, self._cache = discretization.statement, quantities, Once()

    def prepare(self, solver: Solver) -> list[Measurement]:
        def build() -> list[Measurement]:
            measures = [measurement(q, self._statement, solver.space) for q in self._quantities.values()]
            # This compiles and caches what they need, so that it does not count as sampling.
            with np.errstate(all="ignore"):
                for measure in measures:
                    measure(np.repeat(solver.start.fixed, LANES, axis=-1), solver.end_time)
            return measures

        return self._cache.get(solver.plan.resolution, build)

    def reader(self, path: Path) -> Callable[[], Floats]:
        """What gives the path's (quantities, samples) values once it has ended."""
        measures = self.prepare(path.solver)
        averaged = [isinstance(quantity, TimeAverage) for quantity in self._quantities.values()]
        values = np.zeros((len(measures), path.state.shape[-1]))

        def accumulate(path: Path) -> None:
            weight = (0.5 if path.step in (0, path.solver.steps) else 1) / path.solver.steps
            for row in np.flatnonzero(averaged):
                values[row] += weight * measures[row](path.state, path.time)

        def read() -> Floats:
            for row, measure in enumerate(measures):
                if not averaged[row]:
                    values[row] = measure(path.state, path.time)
            return values

        if any(averaged):
            path.watch(accumulate)
        return read
