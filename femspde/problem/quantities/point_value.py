"""A field's value at one point."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femspde.checks import shown
from femspde.errors import InputError
from femspde.problem.problem import Statement
from femspde.problem.quantities.base import Instant, Measurement
from femspde.problem.quantities.parts import linear
from femspde.space.protocol import Space


@dataclass(frozen=True)
class PointValue(Instant):
    """Ψ = u(x) at the end time.

    Args:
        point: x, in the mesh file's coordinates. On an interval a number will do.
        field: The name of a field. By default the only one.

    Example:
        ```python
        import femspde as fs

        print(fs.estimate(fs.models.heat("interval"), fs.PointValue(0.5), rmse=0.05).value)
        ```
    """

    point: float | Sequence[float]
    field: str | None = None

    regularity = "local"
    reads_points = True

    def measurement(self, statement: Statement, space: Space) -> Measurement:
        point = np.atleast_1d(self.point)
        if point.ndim != 1 or point.dtype.kind not in "fiu" or not np.isfinite(point).all():
            raise InputError(
                f"PointValue needs the coordinates of one point, but got {shown(self.point)}. "
                "Give the point first, as in PointValue([0.5], 'u')."
            )
        return linear(space.point_weights(point.astype(np.float64)), self.field, statement)
