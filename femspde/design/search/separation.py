"""A rough function as a short sum of profiles in x, each times the function's own value at one point.

This is empirical interpolation (Barrault, Maday, Nguyen and Patera, 2004). The profiles depend on x alone, so each
level integrates them once, whatever the function does with the fields and the time.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from femspde.arrays import Floats
from femspde.design.search.cubature import Cubature, Width
from femspde.design.search.in_space import Seeds
from femspde.design.search.probe import Probe, Setting
from femspde.once import Once
from femspde.space.profiles import Shapes

# Each profile costs one more call of the function in every step.
_MOST_PROFILES = 12
_TOLERANCE = 1e-6
_MOST_POINTS = 6000


class Separation:
    """The `Profiles` of a probe, from its values for many settings.

    exact: whether the profiles span all of them. A feature that moves, or that the fields shape, needs too many.
    """

    def __init__(self, probe: Probe, seeds: Seeds, typical: Floats, settings: Sequence[Setting]) -> None:
        """`typical` are (points, coordinates) spread evenly over the probe's simplices."""
        self._probe, self._seeds, self.cache = probe, seeds, Once()
        spread = seeds.points[:: 1 + len(seeds.points) // _MOST_POINTS]
        points = np.concatenate([typical, seeds.points[: _MOST_POINTS // 4], spread])
        tried = {setting: probe.at_points(points, setting) for setting in settings}
        names = [(setting, output) for setting, values in tried.items() for output in range(len(values))]
        table = np.concatenate(list(tried.values())).T
        backgrounds, ranges = np.median(table[: len(typical)], axis=0), np.ptp(table, axis=0)
        # A column that is tiny beside the others of its state shows only the far tail of a pulse.
        kinds = np.unique([hash((setting.state, output)) for setting, output in names], return_inverse=True)[1]
        largest = np.zeros(len(names))
        np.maximum.at(largest, kinds, ranges)
        scales = np.maximum(largest[kinds], 1e-9 * np.abs(table).max(axis=0) / _TOLERANCE) + 1e-300
        # The constant comes first, so the profiles sum to 1 and what does not depend on x passes unchanged.
        left = (table - table[0]) / scales
        rows, columns = [0], []
        while np.abs(left).max(initial=0) > _TOLERANCE and len(rows) < _MOST_PROFILES:
            row, column = np.unravel_index(np.abs(left).argmax(), left.shape)
            left -= np.outer(left[:, column], left[row] / left[row, column])
            rows.append(int(row))
            columns.append(int(column))
        self.exact = bool(np.abs(left).max(initial=0) <= _TOLERANCE)
        self.anchors = points[rows]
        self._names = [names[column] for column in columns]
        self._backgrounds, self._ranges = backgrounds[columns], ranges[columns]
        self._filled = np.abs(table[: len(typical), columns] - self._backgrounds).mean(axis=0) / self._ranges
        at_anchors = (table[rows][:, columns] - self._backgrounds) / self._ranges
        self._inverse = np.linalg.inv(np.column_stack([np.ones(len(rows)), at_anchors]))

    @property
    def roughest(self) -> Floats:
        """(points, coordinates) where the function is roughest."""
        return self._seeds.points[self._seeds.strengths >= 0.1 * self._seeds.strengths.max()]

    @property
    def is_trivial(self) -> bool:
        return not self._names

    def __call__(self, points: Floats) -> Floats:
        return self._inverse[0] + self._columns(points) @ self._inverse[1:]

    def means(self, corners: Floats, shapes: Shapes) -> Floats:
        cubature = Cubature(self._columns, corners, self._seeds)
        plain, means, (measure, totals, _) = cubature.plain_means(shapes), cubature.means(shapes), self._whole
        if np.isclose(cubature.measures.sum(), measure, rtol=1e-9, atol=0):
            # All levels get the same mass. Errors of the rule that jump about would look like a bias that never falls.
            cells = means.sum(axis=1)
            shares = np.abs(cells) / (cubature.measures @ np.abs(cells) + 1e-300)
            means += plain[:, None] * (shares * (totals - cubature.measures @ cells))[:, None]
        return plain[:, None] * self._inverse[0] + means @ self._inverse[1:]

    @property
    def error(self) -> float:
        """The standard error of the profiles' integrals, as a share of their masses. No level's difference shows it."""
        return self._whole[2]

    def width(self, corners: Floats) -> Width | None:
        """Of the finest feature, in halvings of these simplices. A plain jump has none."""
        return Cubature(self._columns, corners, self._seeds).width()

    @cached_property
    def _whole(self) -> tuple[float, Floats, float]:
        """The measure of the probe's simplices, each column's integral over them, and the error."""
        cubature = Cubature(self._columns, self._probe.corners, self._seeds, effort=2)
        cells = cubature.means(lambda barycentric: np.ones((len(barycentric), 1)))[:, 0]
        # A wave has no mass in any cell, and so its size is taken from the typical points.
        masses = np.maximum(cubature.measures @ np.abs(cells), self._filled / 2 * cubature.measures.sum()) + 1e-300
        return cubature.measures.sum(), cubature.measures @ cells, float((np.sqrt(cubature.variance) / masses).max())

    def _columns(self, points: Floats) -> Floats:
        values = {setting: self._probe.at_points(points, setting) for setting, _ in dict(self._names).items()}
        columns = np.array([values[setting][output] for setting, output in self._names])
        return (columns.T - self._backgrounds) / self._ranges
