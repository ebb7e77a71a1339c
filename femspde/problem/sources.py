"""Wells and other sources at a point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from femspde.checks import finite_number, shown
from femspde.errors import InputError
from femspde.functions import UserFunction, required_parameters
from femspde.mesh.locating import interpolation
from femspde.mesh.simplicial import Mesh
from femspde.problem.coefficients import per_field
from femspde.space.operator import Source, is_zero


@dataclass(frozen=True, eq=False)
class PointSource:
    """rate · δ(x − point): so much enters at the point in unit time. Give one, or a list, as `Problem(sources=…)`.

    In 2-D and 3-D the field is infinite at the point itself. In a body of revolution the point stands for a ring or a
    shell, and the rate is that of all of it.

    Args:
        point: In the mesh file's coordinates. On an interval a number will do.
        rate: A number, or a function of `t`. A well that pumps out has a negative rate. In a system, a tuple or dict
            over the fields.

    Example:
        ```python
        fs.Problem("square", sources=fs.PointSource([0.3, 0.5], lambda t: -2.0 * (t < 0.5)))
        ```
    """

    point: float | Sequence[float]
    rate: Any


def sources_by_field(given: Any, mesh: Mesh, fields: Sequence[str]) -> list[tuple[Source, ...]]:
    found: list[tuple[Source, ...]] = [()] * len(fields)
    for source in given if isinstance(given, list | tuple) else [] if given is None else [given]:
        if not isinstance(source, PointSource):
            raise InputError(
                f"The sources hold {shown(source)}. Give a PointSource(point, rate) or a list of them, and a source "
                "that is spread out as drift."
            )
        point = np.atleast_1d(source.point)
        if point.ndim != 1 or point.dtype.kind not in "fiu" or not np.isfinite(point).all():
            raise InputError(f"A PointSource needs the coordinates of one point, but got {shown(source.point)}.")
        try:
            interpolation(mesh, point[None].astype(np.float64))
        except InputError as error:
            raise InputError(f"A PointSource is misplaced. {error}") from None
        if len(fields) > 1 and not isinstance(source.rate, Mapping | list | tuple):
            raise InputError(f"In a system a PointSource names its fields, as in rate={{{fields[0]!r}: 1}}.")
        for field, rate in enumerate(per_field(source.rate, fields, "rate of a PointSource") or [source.rate]):
            if not is_zero(bound := _rate(rate, fields)):
                found[field] += (Source(point[: mesh.points.shape[1]].astype(np.float64), bound),)
    return found


def _rate(given: Any, fields: Sequence[str]) -> Any:
    if not callable(given):
        return np.array(finite_number(given, "The rate of a PointSource"))
    if {each.name for each in required_parameters(given) or ()} & {"x", *fields}:
        raise InputError("The rate of a PointSource is a number or a function of t alone. Put any other in the drift.")
    return UserFunction(given, "rate of a PointSource", ["t"])
