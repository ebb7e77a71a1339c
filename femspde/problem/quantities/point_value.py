"""A field's value at a point, or at each of several."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from femspde.arrays import Floats
from femspde.checks import shown
from femspde.errors import InputError
from femspde.problem.problem import Statement
from femspde.problem.quantities.base import Abscissa, Instant, Measurement, Quantity
from femspde.problem.quantities.parts import linear
from femspde.space.protocol import Space


@dataclass(frozen=True)
class PointValue(Instant):
    """Ψ = u(x) at the end time.

    Args:
        point: x, in the mesh file's coordinates. On an interval a number will do. With a list of points, such as
            `[[0.25], [0.5]]`, the estimate is an array in that order.
        field: The name of a field. By default the only one.

    Example:
        ```python
        import femspde as fs

        print(fs.estimate(fs.models.heat("interval"), fs.PointValue(0.5), rmse=0.05).value)
        ```
    """

    point: float | Sequence[float] | Sequence[Sequence[float]]
    field: str | None = None

    regularity = "local"
    reads_points = True

    @property
    def key(self) -> Hashable:
        return PointValue, self._points.shape, self._points.tobytes(), self.field

    @property
    def axis(self) -> Abscissa | None:
        if (points := self._points).ndim == 1:
            return None
        on_a_line = points.shape[1] == 1
        return Abscissa(
            "x" if on_a_line else "point", tuple((points[:, 0] if on_a_line else 1.0 * np.arange(len(points))).tolist())
        )

    @property
    def entries(self) -> Sequence[Quantity]:
        return [replace(self, point=tuple(point)) for point in self._points.tolist()] if self.axis else [self]

    def measurement(self, statement: Statement, space: Space) -> Measurement:
        """Of a list it is the mean over the points. That serves to try them, since each is measured as an entry."""
        weights = np.mean([space.point_weights(point) for point in np.atleast_2d(self._points)], axis=0)
        return linear(weights, self.field, statement)

    @property
    def _points(self) -> Floats:
        try:
            points = np.atleast_1d(self.point)
        except ValueError:
            points = np.zeros(0)
        if points.ndim > 2 or not points.size or points.dtype.kind not in "fiu" or not np.isfinite(points).all():
            raise InputError(
                f"PointValue needs the coordinates of one point, or a list of points, but got {shown(self.point)}. "
                "Give the point first, as in PointValue([0.5], 'u') or PointValue([[0.25], [0.5]])."
            )
        return points.astype(np.float64)
