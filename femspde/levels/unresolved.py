"""What the cells of a mesh could hide from the quantities, judged by the values of the user's functions.

A mesh reads a function only at its nodes. Between them the fields pass through other values, and if the function
does something there, levels can agree and all be wrong. So each node's values are moved across those of its cells:

- Where the fields are resolved, the result should be a polynomial. A threshold leaves a staircase instead.
- Where they are not, the mesh has seen only single values. Whatever departs from a chord across those is hidden.
"""

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from functools import partial

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Floats, Indices
from femspde.draws import using
from femspde.errors import InputError
from femspde.levels.discretization import Discretization
from femspde.levels.paths import Path
from femspde.levels.readings import steps_around
from femspde.problem.quantities.base import Measurement, Quantity
from femspde.scheme.views import Tick

# The shares of the way across a cell at which the functions are tried, and the samples that are looked at.
_SHARES, _SAMPLES = np.linspace(0, 1, 13), 8
# The times at which a path is looked at, for the run as a whole, and at most for the quantities' own times.
_TIMES = 4
# A node is unresolved if the next coarser mesh misses its value by this share of the field's range. A sine with
# twelve nodes to a period just passes.
_UNRESOLVED = 0.07
# The usual integrands are polynomials up to this degree.
_DEGREE = 4


class Unresolved:
    """Watches a path. `measures` has the measurement of each innermost quantity, by its key."""

    def __init__(
        self,
        discretization: Discretization,
        quantities: Mapping[str, Quantity],
        measures: Mapping[Hashable, Measurement],
        path: Path,
        count: int,
    ) -> None:
        self._samples = min(count, _SAMPLES)
        self._with_draws = partial(using, path.draws and path.draws.first(self._samples))
        solver, ladder = path.solver, discretization.ladder
        statement, resolution = solver.statement, solver.plan.resolution
        self._quantities, self._measures, self._path = list(quantities.values()), measures, path
        functions = {each.instant.key: each.functions(statement) for each in self._quantities if each.keeps_units}
        # Moving single nodes says nothing of a gradient.
        self._own = [key for key, own in functions.items() if own and not any(each.uses("grad") for each in own)]
        drift = solver.step.increment.drift
        self._drift = drift if drift and drift.uses(*statement.fields) else None
        self._hidden: dict[int, dict[Hashable, float]] = {}
        self._sources: list[Floats] = []
        if not (ladder.nodal and resolution > ladder.coarsest and (self._own or self._drift)):
            return
        self._parents, self._weights = _parents(lift := ladder.lift(resolution - 1, resolution))
        self._lift, self._coarse_nodes = lift, _coarse_nodes(lift)
        even = {steps_around(solver, solver.end_time * (n + 1) / _TIMES)[-1][0] for n in range(_TIMES)}
        self._even = even if self._drift or any(each.reads_every_step for each in self._quantities) else set()
        times = np.unique([time for each in self._quantities for time in each.times(solver.end_time)])
        chosen = times[np.linspace(0, len(times) - 1, _TIMES).round().astype(int)]
        self._read = {steps_around(solver, time)[-1][0] for time in chosen.tolist()}
        path.watch(self._with_draws()(self._look), self._even | self._read)

    def errors(self) -> Floats:
        """(quantities,), once the path has ended. It is 0 for one in other units than its innermost quantity."""
        solver, errors = self._path.solver, np.zeros(len(self._quantities))
        with self._with_draws():
            through_drift = self._through_drift()
        for number, quantity in enumerate(self._quantities):
            key, time = quantity.instant.key, quantity.times(solver.end_time)[-1]
            if not (self._hidden and quantity.keeps_units):
                continue
            nearest = min(self._read, key=lambda step: abs(solver.time(step) - time))
            steps = self._even if quantity.reads_every_step else [nearest]
            direct = np.mean([self._hidden[step].get(key, 0.0) for step in steps])
            errors[number] = direct + through_drift.get(key, 0.0) * time / solver.end_time
        return errors

    def _look(self, path: Path) -> None:
        state = path.state[..., : self._samples]
        first, second = (
            weights[:, None] * state[:, nodes] for nodes, weights in zip(self._parents, self._weights, strict=True)
        )
        missed = np.array([field - self._lift @ field[self._coarse_nodes] for field in state])
        ranges = np.maximum(np.ptp(state, axis=1, keepdims=True), 1e-6 * np.abs(state).max()) + 1e-300
        unresolved = (np.abs(missed) > _UNRESOLVED * ranges).any(axis=0)
        farther = (np.abs(first - state) / ranges).sum(axis=0) > (np.abs(second - state) / ranges).sum(axis=0)
        # The true field may go further than the mesh shows, as at a peak that it smears.
        step = unresolved * (np.where(farther, first, second) - state)
        span = state - step, state + 2 * step
        self._hidden[path.step] = found = {}
        for key in self._own:

            def measure(values: Floats, key: Hashable = key) -> Floats:
                return self._measures[key](values, path.time)

            found[key] = _size(_departure(measure, first, second, _DEGREE))
            if unresolved.any():
                found[key] = max(found[key], _size(_departure(measure, *span, 1)))
        if self._drift and path.step in self._even:
            self._sources.append(self._hidden_source(state, span) if unresolved.any() else np.zeros(len(state)))

    def _hidden_source(self, state: Floats, span: tuple[Floats, Floats]) -> Floats:
        """(fields,) the mean over the domain of the drift that the unresolved cells could hide."""
        solver, drift = self._path.solver, self._drift
        assert drift is not None
        local = solver.step.increment.nodal.localized(drift, list(state), Tick(state.shape[-1], self._path.time))[1]
        weights = solver.space.node_weights / solver.space.node_weights.sum()

        def mean_drift(values: Floats) -> Floats:
            return np.array([weights @ np.broadcast_to(part, values.shape[1:]) for part in local(list(values))])

        departures = _departure(mean_drift, *span, 1)
        return np.array([_size(departures[:, field]) for field in range(departures.shape[1])] or np.zeros(len(state)))

    def _through_drift(self) -> dict[Hashable, float]:
        """How far each innermost quantity moves if that drift acts all through the run."""
        if not np.any(self._sources):
            return {}
        solver, state = self._path.solver, self._path.state[..., : self._samples]
        shifts = np.diag(solver.end_time * np.mean(self._sources, axis=0))[..., None, None]
        found: dict[Hashable, float] = {}
        for key, measure in self._measures.items():
            with suppress(InputError):
                usual = np.array(measure(state, solver.end_time))
                moved = [
                    [measure(state + side * shift, solver.end_time) - usual for side in (1, -1)] for shift in shifts
                ]
                found[key] = float(np.nan_to_num(np.abs(np.mean(moved, axis=-1)), posinf=0).max(axis=1).sum())
        return found


def _parents(lift: sp.csr_array) -> tuple[Indices, Floats]:
    """For each node, two that it lies between, and 1 for each, or 0 for one that is left out on the boundary."""
    own, counts = _coarse_nodes(lift), np.diff(lift.indptr)
    order = np.lexsort((-lift.data, np.repeat(np.arange(len(counts)), counts)))
    places = np.minimum(lift.indptr[:-1] + np.array([[0], [1]]) * (counts > 1), len(order) - 1)
    whole = np.isclose(lift.sum(axis=1), 1)
    return own[lift.indices[order][places]], np.array([counts > 0, (counts > 1) | whole], float)


def _coarse_nodes(lift: sp.csr_array) -> Indices:
    """Where each node of the coarser space lies among those of the finer."""
    return np.asarray(lift.argmax(axis=0))


def _departure(function: Callable[[Floats], Floats], start: Floats, end: Floats, degree: int) -> Floats:
    """(shares, ..., samples): its values on the way between two states, less the chord or the best polynomial."""
    try:
        values = np.array([np.array(function(start + share * (end - start))) for share in _SHARES])
    except InputError:
        return np.zeros((1, 0, 1))  # The states are made up.
    powers = np.vander(_SHARES, degree + 1)
    fitted = _SHARES[:, None] * [-1, 1] + [1, 0] if degree == 1 else powers @ np.linalg.pinv(powers)
    return np.nan_to_num(
        values - np.tensordot(fitted, values[[0, -1]] if degree == 1 else values, 1), posinf=0, neginf=0
    )


def _size(departures: Floats) -> float:
    """The root mean square over the shares, of the mean over the samples. What chance alone would give is left out."""
    if not departures.size:
        return 0.0
    squares = departures.mean(axis=-1) ** 2 - 2 * departures.var(axis=-1) / departures.shape[-1]
    return float(np.sqrt(max(squares.mean(), 0)))
