"""What a function gets at the nodes of a space, beside the fields and the time."""

from functools import cache
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.draws import READING, reading_at
from femspde.functions import read_only
from femspde.kernels.expressions import times
from femspde.kernels.sparse import Rows
from femspde.kernels.tracing import Traced
from femspde.problem.coefficients import SPACE
from femspde.problem.problem import Statement
from femspde.space.protocol import Space


def nodal_arguments(statement: Statement, space: Space) -> dict[str, Any]:
    @cache
    def gradient() -> list[Rows]:
        return [Rows.of(matrix) for matrix in space.derivatives().gradient]

    def grad(values: Any) -> Any:
        parts = np.empty(len(gradient()), object)
        for axis, matrix in enumerate(gradient()):
            parts[axis] = times(matrix, values)
        return read_only(parts if isinstance(values, Traced) else np.stack(list(parts)))

    def integral(values: Any) -> Floats:
        values = np.asarray(values)
        shape = np.broadcast_shapes(values.shape, (len(space.nodes), 1))
        return space.node_weights[None] @ np.broadcast_to(values, shape)

    arguments = {"x": read_only(np.ascontiguousarray(space.nodes.T)[..., None]), "integral": integral, SPACE: space}
    arguments[READING] = reading_at(space.nodes, np.asarray, "nodes")
    return arguments if "grad" in statement.fields else arguments | {"grad": grad}
