"""Prescribed values and point sources that take a random parameter, and so differ between samples."""

from collections.abc import Callable
from functools import partial

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.draws import reading_at
from femspde.errors import InputError
from femspde.functions import UserFunction, read_only
from femspde.once import Once
from femspde.space.finite_elements import FiniteElementSpace
from femspde.space.operator import is_drawn, is_zero, values_at


class DrawnData:
    """The space's own data are those of typical parameters. These are (rows, samples), or one column for all."""

    def __init__(self, space: FiniteElementSpace) -> None:
        self._space, self._assembly, self._cache = space, space.assembly, Once()

    def __call__(self, time: float) -> Floats:
        """The prescribed values and the loads of all fields, as (2, unknowns, samples)."""
        space, fields = self._space, range(len(self._assembly.operators))
        if not any(operator.has_drawn_data for operator in self._assembly.operators):
            if self._assembly.depends_on_time:
                return space.all_data(time)[..., None]
            return self._cache.get("data", partial(space.all_data, 0.0))[..., None]
        parts = [self.values(field, time) for field in fields]
        parts += [space.embedding.T @ self.loads(field, time) for field in fields]
        return np.array(np.broadcast_arrays(*parts)).reshape(2, len(fields) * space.size, -1)

    def values(self, field: int, time: float) -> Floats:
        """At the space's nodes. Where two sides meet, the later one holds."""
        space, operator = self._space, self._assembly.operators[field]
        values = typical = space.boundary_data(field, time)[0][:, None]
        for side, facets in self._assembly.sides_of(operator) if operator.has_drawn_data else ():
            if not side.fixed or is_zero(side.data) or not len(facets):
                continue
            rows = self._cache.get(side, partial(self._rows, facets))
            own = typical[rows]
            if isinstance(side.data, UserFunction) and is_drawn(side.data):
                own = _at(side.data, space.nodes[rows], partial(np.take, indices=rows, axis=0), time)
            values = values + np.zeros(own.shape[1])
            values[rows] = own
        return values

    def impose(self, state: Floats) -> None:
        """Give a (fields, size, samples) initial state its prescribed values."""
        for field, pinned in enumerate(self._space.pinned):
            state[field, pinned] = self.values(field, 0.0)[pinned]

    def loads(self, field: int, time: float) -> Floats:
        """At the elements' nodes."""
        loads = self._assembly.boundary_data(field, time)[1][:, None]
        for source in self._assembly.operators[field].sources:
            if isinstance(source.rate, UserFunction) and is_drawn(source.rate):
                shapes = self._cache.get(source, partial(self._assembly.point_values, source.point))
                # A rate takes no x, and so no random field.
                rates = _at(source.rate, source.point[None], np.asarray, time)
                loads = loads + shapes.T @ (rates - values_at(source.rate, source.point[None], time)[0])
        return loads

    def _rows(self, facets: Indices) -> Indices:
        return np.flatnonzero(np.isin(self._space.vertices, self._assembly.elements.nodes_of(facets)))


def _at(function: UserFunction, points: Floats, from_nodes: Callable[[Floats], Floats], time: float) -> Floats:
    given = {"x": read_only(points.T[..., None]), "t": time}
    values = np.atleast_2d(function.numbers(function.reading(reading_at(points, from_nodes), given)))
    if values.ndim > 2 or len(values) not in (1, len(points)):
        raise function.wrong_shape(values.shape, "a number for each point and sample")
    if not np.isfinite(values).all():
        raise InputError(f"The {function} returned NaN or infinity. Make it finite for every draw.")
    return values
