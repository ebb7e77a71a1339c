"""The initial state of a level."""

from collections.abc import Sequence

import numpy as np

from femspde.arrays import Floats
from femspde.errors import InputError
from femspde.functions import read_only
from femspde.kernels.blocks import empty_block
from femspde.noise.covariances import FEW_MODES
from femspde.noise.increments import Increments
from femspde.problem.coefficients import FieldCoefficient
from femspde.problem.initial import Series
from femspde.problem.problem import Statement
from femspde.space.protocol import Space


class Start:
    """`sources` are those of the random initial values. An endless series is cut off at `modes`."""

    def __init__(self, statement: Statement, space: Space, sources: Sequence[Increments], modes: int) -> None:
        self._statement, self._space, self.sources = statement, space, sources
        fixed = [self._fixed_part(field, modes) for field in range(len(statement.fields))]
        self.fixed = np.array(fixed)[..., None]
        self._functions = {
            random: FieldCoefficient(random.function, "random initial value", self._names, random.slots, ["x"])
            for random in statement.randoms
        }

    def draw(self, normals: Sequence[Floats], samples: int) -> Floats:
        """A (fields, size, samples) state, from each source's (1, count, samples) normals."""
        state = empty_block(*self.fixed.shape[:2], samples)
        state[:] = self.fixed
        if not self.sources:
            return state
        draws = (source.field(values[0, : source.count]) for source, values in zip(self.sources, normals, strict=True))
        shape = (len(self._space.nodes), samples)
        for random, function in self._functions.items():
            available = {slot: next(draws) for slot in random.slots} | {"x": read_only(self._space.nodes.T[..., None])}
            values = function(available, shape)
            for field, entry in enumerate(self._statement.initial):
                if entry is random:
                    state[field] = self._space.from_nodes(np.broadcast_to(values[self._place(field)], shape))
            if not np.isfinite(state).all():
                raise InputError(f"The {function} returned NaN or infinity. Make it finite for every draw.")
        self._space.impose_boundary_values(state)
        return state

    @property
    def _names(self) -> Sequence[str]:
        """As many as the function of a `Random` returns values."""
        return self._statement.fields[: None if self._statement.initial_is_joint else 1]

    def _place(self, field: int) -> int:
        return field if self._statement.initial_is_joint else 0

    def _fixed_part(self, field: int, modes: int) -> Floats:
        entry, space = self._statement.initial[field], self._space
        if isinstance(entry, Series):
            count = modes if callable(entry.coefficients) else max(modes, len(entry.coefficients), FEW_MODES)
            eigenpairs = space.modes(count, field)
            state = np.zeros((len(self._statement.fields), space.size, 1))
            state[field] = eigenpairs.combine(entry.first(len(eigenpairs.values))[:, None])
            space.impose_boundary_values(state)
            return state[field, :, 0]
        function = self._statement.initial_function(field)
        if function is None or (not callable(entry) and entry == 0 and space.movable is None):
            return np.zeros(space.size)
        return space.project(function, field)
