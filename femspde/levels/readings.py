"""Reading the quantities off a path."""

from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Collection, Hashable, Mapping
from functools import cache, partial
from typing import Any, cast

import numpy as np

from femspde.arrays import Floats
from femspde.draws import using
from femspde.errors import InputError
from femspde.kernels.lane_arrays import LANES
from femspde.levels.discretization import Discretization
from femspde.levels.paths import Path
from femspde.once import Once
from femspde.problem.quantities import observed_shares
from femspde.problem.quantities.base import Instant, Listener, Measurement, Quantity, RateMeasurement, Shared
from femspde.scheme.plan import Plan
from femspde.scheme.solver import Solver

# A time grid keeps its lengths in single precision, so a step meets a time only to about this share of the run.
_SAME_TIME = 3e-7
# Nanoseconds for one sample: its share of the Python calls of one look, each value that is read, and each column.
_LOOK, _VALUE, _COLUMN, _FREE_COLUMNS = 120.0, 1.0, 10.0, 8


class Readings:
    """Each quantity gives one number for each sample."""

    def __init__(self, discretization: Discretization, quantities: Mapping[str, Quantity]) -> None:
        self._discretization, self._quantities, self._cache = discretization, quantities, Once()

    def prepare(self, solver: Solver) -> dict[Hashable, Measurement]:
        """The measurement of each innermost quantity, by its key."""

        def build() -> dict[Hashable, Measurement]:
            instants = {quantity.instant.key: quantity.instant for quantity in self._quantities.values()}
            statement, measured = self._discretization.statement, self._discretization.stand_ins.measured
            measures = {key: q.measurement(statement, measured(solver.space, q)) for key, q in instants.items()}
            # This compiles and caches what they need, so that it does not count as sampling.
            with np.errstate(all="ignore"), using(None):
                for measure in measures.values():
                    measure(np.repeat(solver.start.fixed, LANES, axis=-1), solver.end_time)
            return measures

        return self._cache.get(solver.plan.resolution, build)

    def work(self, plan: Plan) -> float:
        """Counted work for one sample, beyond that of a few plain quantities at the end time."""
        statement, quantities = self._discretization.statement, self._quantities.values()
        followed = {quantity.instant.key for quantity in quantities if quantity.reads_every_step}
        looks = self._cache.get("looks", lambda: len(observed_shares(quantities, statement.problem.end_time)))
        values = len(statement.fields) * self._discretization.ladder.footprint(plan.resolution).dofs
        looks = max(looks, len(followed) * plan.steps)
        return looks * (_LOOK + _VALUE * values) + _COLUMN * max(0, len(quantities) - _FREE_COLUMNS)

    def reader(self, path: Path) -> Callable[[], Floats]:
        """What gives the path's (quantities, samples) values once it has ended."""
        around = self._cache.get(path.solver.plan, lambda: cache(partial(steps_around, path.solver)))
        tape = _Tape(path, self.prepare(path.solver), around)
        readers = [quantity.reader(tape, tape.steps) for quantity in self._quantities.values()]
        if listed := [name for name, quantity in self._quantities.items() if quantity.instant.axis]:
            raise InputError(f"{listed[0]} is not one number. Use it in estimate or simulate, or give one point here.")
        tape.start()

        def read() -> Floats:
            tape.tell(path)
            values = np.array([reader() for reader in readers])
            return values if path.weights is None else values * path.weights

        return read


def steps_around(solver: Solver, time: float) -> list[tuple[int, float]]:
    """The step that ends at this time with the weight 1, or else two with the weights of a straight line."""
    after = min(max(1, bisect_left(range(solver.steps), time, key=solver.time)), solver.steps)
    start, end = solver.time(after - 1), solver.time(after)
    share = (time - start) / (end - start)
    if min(abs(share), abs(1 - share)) <= min(0.01, _SAME_TIME * solver.end_time / (end - start)):
        return [(after - (share < 0.5), 1.0)]
    return [(after - 1, 1 - share), (after, share)]


class _Tape:
    """Measures each innermost quantity once at each step that anybody follows."""

    def __init__(self, path: Path, measures: Mapping[Hashable, Measurement], around: Callable[[float], Any]) -> None:
        self._path, self._measures, solver = path, measures, path.solver
        self.steps, self.samples, self.end_time = solver.steps, path.state.shape[-1], solver.end_time
        self.is_smooth = not solver.statement.terms
        self.time, self._around, self.variants = solver.time, around, path.variants
        # By step, with None for every step.
        self._listeners: dict[int | None, dict[Measurement, list[Listener]]] = {}
        self._shared: dict[Hashable, Any] = {}
        # The steps whose states a later reading needs, and the last of those states.
        self._remembered: set[int | None] = set()
        self._recent: deque[Floats] = deque(maxlen=3)

    def share(self, step: int) -> float:
        runs = self._path.solver.plan.grid.runs
        if not 0 < step <= self.steps:
            return 0.0
        return runs[0][1] if len(runs) == 1 else (self.time(step) - self.time(step - 1)) / self.end_time

    def around(self, time: float) -> list[tuple[int, float]]:
        return self._around(time)

    def follow(self, quantity: Instant, listener: Listener, steps: Collection[int] | None = None) -> None:
        measure = self._measures[quantity.key]
        if quantity.is_rate:
            # It feels the shortest waves most.
            measure = self.shared(("calmed", quantity.key), partial(self._calmed, measure))
            self._remembered |= {None} if steps is None else {max(0, s - back) for s in steps for back in range(3)}
        for step in [None] if steps is None else steps:
            self._listeners.setdefault(step, {}).setdefault(measure, []).append(listener)

    def _calmed(self, measure: Measurement) -> Measurement:
        return lambda _, time: measure(self._path.solver.without_ringing(self._recent, self._path.step), time)

    def follow_amounts(self, quantity: Instant, listener: Listener) -> None:
        path, rate = self._path, cast(RateMeasurement, self._measures[quantity.key])
        before = path.state.copy()

        def measure(state: Floats, _: float) -> Floats:
            stages = path.solver.stages(before, state, path.step - 1) if path.step else []
            amounts = sum(
                (rate.amount(*stage) for stage in stages), np.full(self.samples, rate.at_start * (path.step == 1))
            )
            before[:] = state
            return amounts

        self._listeners.setdefault(None, {})[measure] = [
            lambda step, amounts: listener(step, amounts) if step else None
        ]

    def shared(self, key: Hashable, build: Callable[[], Shared]) -> Shared:
        if key not in self._shared:
            self._shared[key] = build()
        return self._shared[key]

    def start(self) -> None:
        if (steps := {*self._listeners, *self._remembered}) != {self.steps}:
            stops = None if None in steps else [step for step in steps if step is not None]
            self._path.watch(lambda path: self.tell(path) if path.step < self.steps else None, stops)

    def tell(self, path: Path) -> None:
        values: dict[Measurement, Floats] = {}
        if self._remembered & {None, path.step}:
            self._recent.append(path.state.copy())
        for step in (None, path.step):
            for measure, listeners in self._listeners.get(step, {}).items():
                if measure not in values:
                    # A user's function may return a view of the state, which the next step overwrites.
                    with using(path.draws):
                        values[measure] = np.array(measure(path.state, path.time))
                for listener in listeners:
                    listener(path.step, values[measure])
