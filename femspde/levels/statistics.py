"""Reductions of whole states over a block of samples."""

from collections.abc import Iterator

import numpy as np

from femspde.arrays import Floats
from femspde.kernels.moments import row_moments
from femspde.kernels.sparse import Rows
from femspde.levels.hierarchy import Bundle
from femspde.levels.paths import Path, Paths
from femspde.mlmc import Spread
from femspde.problem.quantities import squared_norm
from femspde.scheme.plan import Plan
from femspde.space.protocol import Ladder

# The name of each corner of a term, with its sign.
_CORNERS = {"fine": 1, "coarse": -1, "coarse mesh": -1, "coarse in both": 1}


def corners(bundle: Bundle) -> Iterator[tuple[str, int, Plan]]:
    for (name, sign), plan in zip(_CORNERS.items(), (bundle.fine, *bundle.partners), strict=False):
        yield name, sign, plan


def built_sizes(paths: Paths, count: int) -> dict[str, Spread]:
    """The unknowns and modes of the fine level, then of each coarse one. They travel back with the moments."""
    sizes = np.array([(path.solver.space.dofs, path.solver.modes) for path in (paths.fine, *paths.coarse)], float)
    return {"sizes": Spread(count, sizes, np.zeros_like(sizes))}


def field_moments(paths: Paths, count: int) -> dict[str, Spread]:
    """(fields, probe points) moments at the end time, under the names of `corners`."""
    fine = _moments(paths.fine, count)
    if paths.twin:
        twin = _moments(paths.twin, count)
        fine = Spread(count, (fine.mean + twin.mean) / 2, (fine.squares + twin.squares) / 2)
    return dict(zip(_CORNERS, [fine, *(_moments(path, count) for path in paths.coarse)], strict=False))


def _moments(path: Path, count: int) -> Spread:
    space = path.solver.space
    values = path.state if space.nodal else np.array([space.probe(field) for field in path.state])
    means, squares = row_moments(values.reshape(-1, values.shape[-1]), count).reshape(2, len(values), -1)
    return Spread(count, means, squares)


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
