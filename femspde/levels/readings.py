"""Reading the quantities off a path."""

from collections.abc import Callable, Collection, Mapping

import numpy as np

from femspde.arrays import Floats
from femspde.kernels.blocks import LANES
from femspde.levels.discretization import Discretization
from femspde.levels.paths import Path
from femspde.once import Once
from femspde.problem.quantities.base import Instant, Measurement, Quantity
from femspde.scheme.solver import Solver

Listener = Callable[[int, Floats], None]


class Readings:
    """Each quantity gives one number for each sample."""

    def __init__(self, discretization: Discretization, quantities: Mapping[str, Quantity]) -> None:
        self._statement, self._quantities, self._cache = discretization.statement, quantities, Once()

    def prepare(self, solver: Solver) -> dict[int, Measurement]:
        """The measurement of each innermost quantity, by its `id`."""

        def build() -> dict[int, Measurement]:
            instants = {id(quantity.instant): quantity.instant for quantity in self._quantities.values()}
            measures = {key: each.measurement(self._statement, solver.space) for key, each in instants.items()}
            # This compiles and caches what they need, so that it does not count as sampling.
            with np.errstate(all="ignore"):
                for measure in measures.values():
                    measure(np.repeat(solver.start.fixed, LANES, axis=-1), solver.end_time)
            return measures

        return self._cache.get(solver.plan.resolution, build)

    def reader(self, path: Path) -> Callable[[], Floats]:
        """What gives the path's (quantities, samples) values once it has ended."""
        tape = _Tape(path, self.prepare(path.solver))
        readers = [quantity.reader(tape) for quantity in self._quantities.values()]
        tape.start()

        def read() -> Floats:
            tape.tell(path)
            return np.array([reader() for reader in readers])

        return read


class _Tape:
    """Measures each innermost quantity once at each step that anybody follows."""

    def __init__(self, path: Path, measures: Mapping[int, Measurement]) -> None:
        self._path, self._measures = path, measures
        self.steps, self.samples = path.solver.steps, path.state.shape[-1]
        # By step, with None for every step.
        self._listeners: dict[int | None, list[tuple[int, Listener]]] = {}

    def follow(self, quantity: Instant, listener: Listener, steps: Collection[int] | None = None) -> None:
        for step in [None] if steps is None else steps:
            self._listeners.setdefault(step, []).append((id(quantity), listener))

    def start(self) -> None:
        if set(self._listeners) != {self.steps}:
            self._path.watch(lambda path: self.tell(path) if path.step < self.steps else None)

    def tell(self, path: Path) -> None:
        values: dict[int, Floats] = {}
        for key, listener in (*self._listeners.get(None, ()), *self._listeners.get(path.step, ())):
            if key not in values:
                values[key] = self._measures[key](path.state, path.time)
            listener(path.step, values[key])
