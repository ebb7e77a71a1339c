"""Reductions of whole states over a block of samples."""

import numpy as np

from femspde.arrays import Floats
from femspde.kernels.sparse import Rows
from femspde.levels.paths import Paths
from femspde.mlmc import Spread
from femspde.problem.quantities import squared_norm
from femspde.space.protocol import Ladder


def built_sizes(paths: Paths, count: int) -> dict[str, Spread]:
    """The unknowns and modes of the fine level, then of each coarse one. They travel back with the moments."""
    sizes = np.array([(path.solver.space.dofs, path.solver.modes) for path in (paths.fine, *paths.coarse)], float)
    return {"sizes": Spread(count, sizes, np.zeros_like(sizes))}


class Distances:
    """‖Ȳ − Y^c‖² in L² at each time of each coarse path, where Ȳ averages the fine path and its twin."""

    def __init__(self, paths: Paths, ladder: Ladder, count: int) -> None:
        self._paths, self._count = paths, count
        fine = paths.fine.solver.plan.resolution
        self._lifts = [Rows.of(ladder.lift(path.solver.plan.resolution, fine)) for path in paths.coarse]
        self._moments: list[Floats] = [np.zeros((2, path.solver.steps + 1)) for path in paths.coarse]
        self.record()

    def record(self) -> None:
        fine, twin = self._paths.fine, self._paths.twin
        average = (fine.state + twin.state) / 2 if twin else fine.state
        for path, lift, moments in zip(self._paths.coarse, self._lifts, self._moments, strict=True):
            if path.step * fine.solver.steps == fine.step * path.solver.steps:
                gaps = [upper - lift.times(lower) for upper, lower in zip(average, path.state, strict=True)]
                squares = squared_norm(fine.solver.space, gaps, range(len(gaps)))[: self._count]
                moments[:, path.step] = squares.mean(), squares.var() * self._count

    def spreads(self) -> dict[str, Spread]:
        return {f"distance {number}": Spread(self._count, *moments) for number, moments in enumerate(self._moments)}
