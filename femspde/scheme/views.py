"""The two forms in which a term sees the state: as values at the nodes, or as coefficients of modes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.functions import read_only
from femspde.problem.coefficients import FieldCoefficient, Values
from femspde.scheme.arithmetic import is_number, product
from femspde.space.protocol import Modes, Space


class View:
    """`read` takes a state's fields into this form, and `write` takes them back."""

    def __init__(self, fields: Sequence[str], rows: int, constants: dict[str, Any]) -> None:
        self.fields, self.rows, self._constants = fields, rows, constants
        self.fields_read: set[str] = set()

    def call(self, coefficient: FieldCoefficient, state: Values, samples: int, time: Any, **others: Any) -> Values:
        return coefficient(self.arguments(state, time) | others, (self.rows, samples))

    def arguments(self, state: Values, time: Any) -> dict[str, Any]:
        return self._constants | {"t": time} | dict(zip(self.fields, map(read_only, state), strict=True))

    def read(self, state: Values) -> Values:
        return [
            self._read(field) if name in self.fields_read and not is_number(field, 0) else 0.0
            for name, field in zip(self.fields, state, strict=True)
        ]

    def write(self, values: Values) -> Values:
        return [0.0 if is_number(value, 0) else self._write(value, field) for field, value in enumerate(values)]

    def _full(self, value: Any) -> Floats:
        return np.full((self.rows, 1), value) if isinstance(value, float) else value

    def _read(self, field: Any) -> Any:
        raise NotImplementedError

    def _write(self, value: Any, field: int) -> Any:
        raise NotImplementedError


class NodalView(View):
    def __init__(self, space: Space, fields: Sequence[str]) -> None:
        self._space = space
        positions = read_only(np.ascontiguousarray(space.nodes.T)[..., None])
        super().__init__(fields, len(space.nodes), {"x": positions, "integral": self._integral})

    def _integral(self, values: Any) -> Floats:
        values = np.asarray(values)
        return self._space.node_weights[None] @ np.broadcast_to(
            values, np.broadcast_shapes(values.shape, (self.rows, 1))
        )

    def _read(self, field: Any) -> Any:
        return self._space.to_nodes(field)

    def _write(self, value: Any, field: int) -> Any:
        if not self._space.nodal:
            return self._space.from_nodes(self._full(value))
        return value if self._space.movable is None else product(self._space.movable[field], value)


class ModalView(View):
    def __init__(self, space: Space, modes: Modes, fields: Sequence[str]) -> None:
        self._modes, self._movable = modes, space.movable
        count = len(modes.values)
        super().__init__(fields, count, {"k": read_only(np.arange(1.0, count + 1)[:, None])})

    def _read(self, field: Any) -> Any:
        return self._modes.coefficients(field)

    def _write(self, value: Any, field: int) -> Any:
        combined = self._modes.combine(self._full(value))
        return combined if self._movable is None else self._movable[field] * combined
