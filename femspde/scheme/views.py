"""The forms in which a term sees the state: as values at the nodes, or as coefficients of modes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.draws import READING, reading_at
from femspde.functions import read_only
from femspde.kernels.expressions import times
from femspde.kernels.sparse import Rows
from femspde.problem.at_nodes import nodal_arguments
from femspde.problem.coefficients import Coefficient, Values
from femspde.problem.problem import Statement
from femspde.scheme.arithmetic import is_number, product, total
from femspde.scheme.positivity import without_residue
from femspde.space.protocol import Eigenpairs, Space

# Each field's drift at each node, from the fields at that node alone.
LocalFunction = Callable[[Values], Values]


@dataclass(frozen=True)
class Tick:
    """What a step knows beside the state and the noise. `accuracy` is the relative error allowed to a stiff drift."""

    samples: int
    time: Any
    dt: Any = 0.0
    accuracy: Any = 0.0


class View:
    """`read` takes a state's fields into this form, and `write` takes a term's values back.

    `forced` is (fields, nodes, 1), with 0 where an increment is left out, or None.
    """

    def __init__(self, statement: Statement, rows: int, constants: dict[str, Any], forced: Floats | None) -> None:
        self.fields, self.rows, self._constants, self._forced = statement.fields, rows, constants, forced
        self.fields_read: set[str] = set()
        self.zero: Values = [0.0] * len(self.fields)

    def call(self, coefficient: Coefficient, state: Values, tick: Tick, **others: Any) -> Values:
        return coefficient(self.arguments(state, tick.time) | others, (self.rows, tick.samples))

    def arguments(self, state: Values, time: Any) -> dict[str, Any]:
        return self._constants | {"t": time} | dict(zip(self.fields, map(read_only, state), strict=True))

    def read(self, state: Values) -> Values:
        return [
            self._read(field) if name in self.fields_read and not is_number(field, 0) else 0.0
            for name, field in zip(self.fields, state, strict=True)
        ]

    def change(self, values: Values) -> Values:
        """What a term's values add to the fields, in the form that `read` gives."""
        return values

    def write(self, change: Values) -> Values:
        written = [0.0 if is_number(value, 0) else self._write(value) for value in change]
        return written if self._forced is None else [*map(product, self._forced, written)]

    def _full(self, value: Any) -> Floats:
        return np.full((self.rows, 1), value) if isinstance(value, float) else value

    def _read(self, field: Any) -> Any:
        raise NotImplementedError

    def _write(self, value: Any) -> Any:
        raise NotImplementedError


class NodalView(View):
    def __init__(self, statement: Statement, space: Space, forced: Floats | None) -> None:
        self.space, self._statement = space, statement
        self.positive = [statement.fields.index(name) for name in statement.positive]
        super().__init__(statement, len(space.nodes), nodal_arguments(statement, space), forced)

    def call(self, coefficient: Coefficient, state: Values, tick: Tick, **others: Any) -> Values:
        results = super().call(coefficient, state, tick, **others)
        used = [state[field] for field in self.positive if coefficient.uses(self.fields[field])]
        return without_residue(results, used) if used else results

    def arguments(self, state: Values, time: Any) -> dict[str, Any]:
        return super().arguments([*map(self._statement.admissible, self.fields, state)], time)

    def localized(self, coefficient: Coefficient, state: Values, tick: Tick) -> tuple[Values, LocalFunction]:
        """Its values, and the coefficient with every integral and gradient held at what it is in this state."""
        held: list[Any] = []

        def recording(name: str) -> Callable[[Any], Any]:
            def record(values: Any) -> Any:
                held.append(self._constants[name](values))
                return held[-1]

            return record

        def local(state: Values) -> Values:
            replay = iter(held)
            return self.call(coefficient, state, tick, **dict.fromkeys(names, lambda _: next(replay)))

        names = [name for name in ("integral", "grad") if name in self._constants]
        return self.call(coefficient, state, tick, **{name: recording(name) for name in names}), local

    def as_rates(self, sources: Values, state: Values, tick: Tick) -> Values:
        """Over the capacity."""
        capacity = self._statement.capacity
        return (
            capacity.divided(sources, self.arguments(state, tick.time), (self.rows, tick.samples))
            if capacity
            else sources
        )

    def outflow(self, flux: Values) -> Values:
        """Each field's divergence of a flux."""
        fields = len(self.fields)
        return [divergence(rows, flux[field::fields])[0] for field, rows in enumerate(self._divergences)]

    @cached_property
    def _divergences(self) -> list[list[Rows]]:
        plain, each = self.space.derivatives().gradient, map(self.space.divergence, range(len(self.fields)))
        return [self.gradient if matrices is plain else [*map(Rows.of, matrices)] for matrices in each]

    @cached_property
    def gradient(self) -> list[Rows]:
        return [Rows.of(matrix) for matrix in self.space.derivatives().gradient]

    def grad(self, values: Any) -> Any:
        return self._constants["grad"](values)

    def _read(self, field: Any) -> Any:
        return self.space.to_nodes(field)

    def _write(self, value: Any) -> Any:
        return value if self.space.nodal else self.space.from_nodes(self._full(value))


class FluxView(NodalView):
    """Terms give a flux at the nodes: all fields along the first coordinate, then along the second, and so on."""

    def __init__(self, statement: Statement, space: Space, forced: Floats | None) -> None:
        super().__init__(statement, space, forced)
        self.matrices = [-matrix for matrix in space.derivatives().sealed_divergence]
        self._rows = [Rows.of(matrix) for matrix in self.matrices]
        self.zero = self.zero * len(self.matrices)

    def change(self, values: Values) -> Values:
        return self.as_rates(divergence(self._rows, values), self.zero[: len(self.fields)], Tick(1, 0.0))


def divergence(matrices: Sequence[Rows], flux: Values) -> Values:
    """For each field, the sum of each coordinate's matrix times that part of its flux."""
    fields = len(flux) // len(matrices)
    return [
        total(times(*pair) for pair in zip(matrices, flux[field::fields], strict=True) if not is_number(pair[1], 0))
        for field in range(fields)
    ]


class ModalView(View):
    def __init__(self, statement: Statement, modes: Eigenpairs, forced: Floats | None) -> None:
        self._modes, count = modes, len(modes.values)
        numbers = read_only(np.arange(1.0, count + 1)[:, None])
        # A function of the modes takes no x, and so no random field.
        super().__init__(statement, count, {"k": numbers, READING: reading_at(numbers, np.asarray)}, forced)

    def _read(self, field: Any) -> Any:
        return self._modes.coefficients(field)

    def _write(self, value: Any) -> Any:
        return self._modes.combine(self._full(value))
