"""What the samples of a level start with: their random parameters, and their initial state."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Floats
from femspde.draws import READING, DrawnField, Draws, Interpolation, Variant, reading_at
from femspde.errors import InputError
from femspde.functions import read_only
from femspde.kernels.lane_arrays import empty_block
from femspde.noise.covariances import FEW_MODES, Covariance
from femspde.noise.increments import Increments
from femspde.once import Once
from femspde.problem.coefficients import FieldCoefficient
from femspde.problem.initial import Random, Series
from femspde.problem.parameters import FieldFunction, RandomNumber
from femspde.problem.problem import Statement
from femspde.space.box import unsupported
from femspde.space.drawn_data import DrawnData
from femspde.space.finite_elements import FiniteElementSpace
from femspde.space.protocol import Space

# The mean of ten independent nodes keeps this share. Less is kept only where the nodes miss the variance itself.
_LEAST_KEPT = 0.1


class Start:
    """`sources` are those of random initial values, then of parameters. An endless series is cut off at `modes`."""

    def __init__(self, statement: Statement, space: Space, sources: Sequence[Increments], modes: int) -> None:
        self._statement, self._space, self.sources = statement, space, sources
        self._cache = Once()
        fixed = [self._fixed_part(field, modes) for field in range(len(statement.fields))]
        self.fixed = np.array(fixed)[..., None]
        self._functions = {
            random: FieldCoefficient(random.function, "random initial value", self._names, random.slots, ["x"])
            for random in statement.randoms
        }
        if statement.has_random_fields and not space.nodal:
            raise unsupported("a Random coefficient or parameter")
        inputs = statement.inputs.items()
        self._fields = {name: FieldFunction(name, each) for name, each in inputs if isinstance(each, Random)}
        has_drawn_data = any(operator.has_drawn_data for operator in statement.operators)
        self._data = DrawnData(space) if has_drawn_data and isinstance(space, FiniteElementSpace) else None

    def inputs(self, normals: Sequence[Floats], variants: Sequence[Variant]) -> Draws | None:
        """The random parameters, if there are any, from each source's (1, count, samples) normals."""
        if not self._statement.inputs:
            return None
        first = sum(len(random.covariances) for random in self._statement.randoms)
        pairs, numbers, fields = zip(self.sources[first:], normals[first:], strict=True), {}, {}
        for name, each in self._statement.inputs.items():
            own = [next(pairs) for _ in each.covariances]
            if isinstance(each, RandomNumber):
                values, shifts = each(own[0][1][0, :1]), [v.shift * (v.parameter == name) for v in variants]
                numbers[name] = values + np.repeat(shifts, values.size // len(variants))
            else:
                gaussians = [source.field(values[0, : source.count]) for source, values in own]
                fields[name] = DrawnField(self._fields[name], gaussians, partial(self._gains, each))
        return Draws(numbers, fields)

    def _gains(self, random: Random, between: Interpolation) -> list[Floats]:
        """With these, a smooth coefficient has its true law between the nodes too, which removes the bias of layers.

        A rough one is better left smoothed: in a flow cell, gains made the differences of levels vary ten times more.
        """

        def gain(covariance: Covariance) -> Floats:
            # Across a periodic side, neighbours have positions that are far apart.
            if (kernel := covariance.pair_function) is None or len(self._space.periods):
                return np.ones((1, 1))
            if covariance.field_order(between.points, self._statement.mesh.dim) < 2:
                return np.ones((1, 1))
            matrix, nodes = between.from_nodes, self._space.nodes
            pairs = sp.coo_array(abs(matrix).T @ abs(matrix))
            at_nodes = sp.csr_array((kernel(nodes[pairs.row], nodes[pairs.col]), pairs.coords), pairs.shape)
            kept, whole = (matrix @ at_nodes).multiply(matrix).sum(axis=1), kernel(between.points, between.points)
            return np.sqrt(np.divide(whole, kept, out=np.ones(len(kept)), where=kept > _LEAST_KEPT * whole))[:, None]

        return self._cache.get((random, between), lambda: [*map(gain, random.covariances)])

    def draw(self, normals: Sequence[Floats], samples: int) -> Floats:
        """A (fields, size, samples) state, from each source's (1, count, samples) normals."""
        state = empty_block(*self.fixed.shape[:2], samples)
        state[:] = self.fixed
        if self._functions:
            self._draw_fields(state, normals)
        if self._data:
            self._data.impose(state)
        return state

    def _draw_fields(self, state: Floats, normals: Sequence[Floats]) -> None:
        nodes = self._space.nodes
        draws = (source.field(values[0, : source.count]) for source, values in zip(self.sources, normals, strict=True))
        shape = (len(nodes), state.shape[-1])
        common = {"x": read_only(nodes.T[..., None]), READING: reading_at(nodes, np.asarray, "nodes")}
        for random, function in self._functions.items():
            values = function({slot: next(draws) for slot in random.slots} | common, shape)
            for field, entry in enumerate(self._statement.initial):
                if entry is random:
                    state[field] = self._space.from_nodes(np.broadcast_to(values[self._place(field)], shape))
            if not np.isfinite(state).all():
                raise InputError(f"The {function} returned NaN or infinity. Make it finite for every draw.")
        self._space.impose_boundary_values(state)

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
